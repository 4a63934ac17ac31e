package shell

import (
	"context"
	"fmt"
	"strings"

	"github.com/troupe-zk/troupe/actors/client"
)

type aclJSON struct {
	Scheme string `json:"scheme"`
	ID     string `json:"id"`
	Perms  string `json:"perms"`
}

var permLetters = map[rune]client.Perm{
	'c': client.PermCreate, 'd': client.PermDelete, 'r': client.PermRead, 'w': client.PermWrite, 'a': client.PermAdmin,
}

// parseACL reads SCHEME:ID:PERMS,... An id may hold colons, and an x509 one commas.
func parseACL(text string) (acl []client.ACL, err error) {
	for parts := strings.Split(text, ","); len(parts) > 0; {
		entry := parts[0]
		for parts = parts[1:]; strings.HasPrefix(entry, "x509:") && strings.Count(entry, ":") < 2 && len(parts) > 0; parts = parts[1:] {
			entry += "," + parts[0]
		}
		first, last := strings.Index(entry, ":"), strings.LastIndex(entry, ":")
		if first == last {
			return nil, fmt.Errorf("%q is not an ACL of the form SCHEME:ID:PERMS", entry)
		}
		a := client.ACL{Scheme: entry[:first], ID: entry[first+1 : last]}
		for _, letter := range entry[last+1:] {
			perm, ok := permLetters[letter]
			if !ok {
				return nil, fmt.Errorf("%q is not one of the rights c, d, r, w and a", letter)
			}
			a.Perms |= perm
		}
		acl = append(acl, a)
	}
	return acl, nil
}

func (s *Shell) getACL(ctx context.Context, in input) error {
	acl, stat, err := s.zk.GetACL(ctx, in.path())
	if err != nil {
		return err
	}
	var entries []string
	node := nodeJSON{Path: in.path()}
	for _, a := range acl {
		entries = append(entries, s.aclText(a))
		node.ACL = append(node.ACL, aclJSON{a.Scheme, a.ID, a.Perms.String()})
	}
	s.printNode(in, lines(entries), node, stat)
	return nil
}

func (s *Shell) setACL(ctx context.Context, in input) error {
	acl, err := parseACL(in.args[1])
	if err != nil {
		return in.misuse("%v", err)
	}
	version, err := in.version()
	if err != nil {
		return err
	}
	set := func(n *visited) error {
		stat, err := s.zk.SetACL(ctx, n.path, acl, version)
		if err == nil {
			s.printNode(in, "", nodeJSON{Path: n.path}, stat)
		}
		return err
	}
	if in.has("-R") {
		return s.walk(ctx, in.path(), walk{depth: unlimited, visit: set})
	}
	return set(&visited{path: in.path()})
}

func (s *Shell) addAuth(ctx context.Context, in input) error {
	if in.args[0] == "digest" && !strings.Contains(in.arg(1, ""), ":") {
		return in.misuse("a digest credential is USER:PASSWORD")
	}
	if err := s.zk.AddAuth(ctx, in.args[0], []byte(in.arg(1, ""))); err != nil {
		return err
	}
	s.print("", struct{}{})
	return nil
}

func (s *Shell) whoAmI(ctx context.Context, _ input) error {
	identities, err := s.zk.WhoAmI(ctx)
	if err != nil {
		return err
	}
	type identityJSON struct {
		Scheme string `json:"scheme"`
		User   string `json:"user"`
	}
	var text []string
	var shown struct {
		Identities []identityJSON `json:"identities"`
	}
	for _, id := range identities {
		text, shown.Identities = append(text, id.Scheme+": "+id.User), append(shown.Identities, identityJSON(id))
	}
	s.print(lines(text), shown)
	return nil
}
