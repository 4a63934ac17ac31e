package acl

import "github.com/troupe-zk/troupe/messages/jute"

// longList is the length from which a list's verdict is worth remembering.
const longList = 16

// Verdicts remembers what long lists allow one caller. A request may name a node
// with thousands of entries thousands of times, and would otherwise take seconds.
// The lists must not change. The zero value is ready.
type Verdicts struct{ known map[question]bool }

type question struct {
	list *jute.ACL
	perm jute.Perm
}

// May is Caller.May, and also says how many entries it may have had to check.
func (v *Verdicts) May(caller Caller, perm jute.Perm, list []jute.ACL) (allowed bool, checked int) {
	if len(list) < longList {
		return caller.May(perm, list), len(list)
	}
	asked := question{&list[0], perm}
	if allowed, known := v.known[asked]; known {
		return allowed, 0
	}
	if v.known == nil {
		v.known = map[question]bool{}
	}
	allowed = caller.May(perm, list)
	v.known[asked] = allowed
	return allowed, len(list)
}
