package server

import (
	"slices"

	"github.com/troupe-zk/troupe/messages/acl"
	"github.com/troupe-zk/troupe/messages/jute"
)

// MayAdminister reports whether a caller of the admin port has every right on the
// root, and so may have the whole tree with its sessions' passwords.
//
// A server that requires a login is often left with an open root, since no stranger
// gets as far as its ACLs. But anyone has an address and can make up a digest. So a
// caller whom the client ports would turn away counts only if it is a super user, or
// if the root names its very credential.
func (s *Server) MayAdminister(id jute.ID) bool {
	shared := s.service.shared
	caller := s.Caller(id)
	shared.Tree.RLock()
	defer shared.Tree.RUnlock()
	root, _ := shared.Tree.Find("/")
	list := root.ACL()

	lacksScheme := len(shared.RequiredSchemes) > 0 && !slices.Contains(shared.RequiredSchemes, id.Scheme)
	if lacksScheme || shared.CertificatesOnly && id.Scheme != acl.X509 {
		caller.Unchecked = false
		list = slices.DeleteFunc(slices.Clone(acl.Spelt(list)), func(entry jute.ACL) bool { return entry.ID != id || id.Scheme == acl.IP })
	}
	for perm := jute.PermRead; perm <= jute.PermAdmin; perm <<= 1 {
		if !caller.May(perm, list) {
			return false
		}
	}
	return true
}
