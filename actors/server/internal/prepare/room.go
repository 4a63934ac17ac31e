package prepare

import (
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/txn"
)

// smallACL is the size up to which a list may be set however full the server is,
// so that a node can always be protected.
const smallACL = 256

func aclBytes(list []jute.ACL) (bytes int) {
	for _, entry := range list {
		bytes += len(entry.ID.Scheme) + len(entry.ID.ID)
	}
	return bytes
}

// lacksRoom reports whether memory or the disk is too full for a node to grow to a size.
func (p *Preparer) lacksRoom(path string, bytes int, kind txn.NodeKind) bool {
	return p.opts.MayGrow != nil && !p.opts.MayGrow(path, bytes, kind == txn.Ephemeral)
}
