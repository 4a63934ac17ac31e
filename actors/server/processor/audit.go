package processor

import (
	"strings"

	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/acl"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/persistence/tree"
)

// audit logs a write of one of this member's clients, under Apache's field names.
func (f *final) audit(ctx *stage.Context, s step) {
	var users []string
	var ip string
	for _, id := range s.batch.Identities {
		if id.Scheme == acl.IP {
			ip = id.ID
		}
		if id.Scheme != acl.Super {
			users = append(users, acl.User(id))
		}
	}
	log := func(operation, result string, change txn.Change) {
		event := ctx.Log().Info().Stringer("session", f.txn.Session).Str("user", strings.Join(users, ",")).Str("ip", ip).Str("operation", operation)
		if change.Path != "" {
			event.Str("znode", change.Path)
		}
		if change.Op.IsCreate() {
			event.Stringer("znode_type", change.Node)
		} else if change.Op == jute.OpSetACL {
			event.Str("acl", spellACL(change.ACL))
		}
		event.Str("result", result).Msg("audit")
	}
	switch r := s.request(); {
	case f.txn.Kind == txn.Reconfig:
		log(auditName(r.Op), "success", txn.Change{Path: tree.ConfigPath})
	case f.txn.Kind == txn.Failed && r.Op != jute.OpCreateSession && r.Op != jute.OpCloseSession:
		var path string
		if r.Op != jute.OpMulti && r.Op != jute.OpReconfig {
			path = jute.NewReader(r.Body).Text()
		}
		log(auditName(r.Op), "failure", txn.Change{Path: path})
	}
	for _, change := range f.txn.Changes {
		if f.txn.Kind == txn.CloseSession {
			log("ephemeralZNodeDeletionOnSessionCloseOrExpire", "success", change)
		} else if change.Op != jute.OpCheck {
			log(auditName(change.Op), "success", change)
		}
	}
}

func auditName(op jute.OpCode) string {
	switch {
	case op.IsCreate():
		return "create"
	case op == jute.OpSetACL:
		return "setAcl"
	case op == jute.OpMulti:
		return "multiOperation"
	}
	return op.String()
}

// spellACL hides digests, which are as good as passwords to a guesser.
func spellACL(list []jute.ACL) string {
	var entries []string
	for _, entry := range acl.Masked(acl.Spelt(list)) {
		entries = append(entries, entry.ID.Scheme+":"+entry.ID.ID+":"+entry.Perms.String())
	}
	return strings.Join(entries, ",")
}
