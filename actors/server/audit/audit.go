// Package audit writes the lines that audit.enable asks for, under the names that
// Apache ZooKeeper gives their fields and values. It is not for use outside Troupe.
package audit

import (
	"strings"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/messages/acl"
	"github.com/troupe-zk/troupe/messages/jute"
)

// Result is how an operation ended.
type Result string

// The results.
const (
	Success Result = "success"
	Failure Result = "failure"
	// Invoked is for an operation whose end the server does not live to see.
	Invoked Result = "invoked"
)

// The operations that are no client's request.
const (
	ServerStart   = "serverStart"
	ServerStop    = "serverStop"
	DropEphemeral = "ephemeralZNodeDeletionOnSessionCloseOrExpire"
)

// Event is one line. Fields that are empty are left out.
type Event struct {
	Session                             jute.SessionID
	User, IP, Operation, Node, NodeType string
	ACL                                 []jute.ACL
	Result                              Result
}

// Write logs the event where log writes, but through a logger of its own, which no
// level and no sampling can silence. To zerolog the line has no level, and that is
// how a writer tells it from the others.
func (e Event) Write(log *zerolog.Logger) {
	own := log.Level(zerolog.NoLevel).Sample(nil)
	line := own.Log().Str(zerolog.LevelFieldName, zerolog.LevelInfoValue)
	if e.Session != 0 {
		line.Stringer("session", e.Session)
	}
	for _, field := range [...][2]string{
		{"user", e.User}, {"ip", e.IP}, {"operation", e.Operation}, {"znode", e.Node},
		{"znode_type", e.NodeType}, {"acl", spell(e.ACL)}, {"result", string(e.Result)},
	} {
		if field[1] != "" {
			line.Str(field[0], field[1])
		}
	}
	line.Msg("audit")
}

// By returns the start of an event that a connection with these identities caused.
func By(session jute.SessionID, ids []jute.ID) Event {
	e := Event{Session: session}
	var users []string
	for _, id := range ids {
		if id.Scheme == acl.IP {
			e.IP = id.ID
		}
		if id.Scheme != acl.Super {
			users = append(users, acl.User(id))
		}
	}
	e.User = strings.Join(users, ",")
	return e
}

var nodeTypes = [...]string{
	"persistent", "ephemeral", "persistent_sequential", "ephemeral_sequential",
	"container", "persistent_with_ttl", "persistent_sequential_with_ttl",
}

// Of fills in what an operation asks for.
func (e Event) Of(op jute.Op, result Result) Event {
	e.Operation, e.Node, e.Result = op.Type.String(), op.Path, result
	switch {
	case op.Type.IsCreate():
		if e.Operation = "create"; op.Mode.Valid() {
			e.NodeType = nodeTypes[op.Mode]
		}
	case op.Type == jute.OpSetACL:
		e.Operation, e.ACL = "setAcl", op.ACL
	case op.Type == jute.OpMulti:
		e.Operation = "multiOperation"
	}
	return e
}

// spell hides digests, which are as good as passwords to a guesser.
func spell(list []jute.ACL) string {
	var entries []string
	for _, entry := range acl.Masked(list) {
		entries = append(entries, entry.ID.Scheme+":"+entry.ID.ID+":"+entry.Perms.String())
	}
	return strings.Join(entries, ",")
}
