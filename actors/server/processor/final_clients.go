package processor

import (
	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/server/session"
	"github.com/troupe-zk/troupe/actors/server/watch"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
)

// client is a connection that holds a session, as final sees it.
type client struct {
	watch.Watcher[*client]
	ref     *stage.Ref
	conn    uint64
	session jute.SessionID
	ids     []jute.ID
	// out is nil while nothing waits to be sent.
	out *chain.Output
}

func (f *final) output(c *client) *chain.Output {
	if c.out == nil {
		c.out, f.addressed = chain.NewOutput(), append(f.addressed, c)
	}
	return c.out
}

// admit answers a handshake.
func (f *final) admit(ctx *stage.Context, s step) {
	c := &client{ref: s.batch.From, conn: s.batch.Conn, ids: s.batch.Identities}
	hello := helloOf(s.request())
	opened := chain.Opened{Session: hello.Session}
	copy(opened.Password[:], hello.Password)
	if s.record != nil {
		opened = chain.Opened{Session: f.txn.Session, Password: f.txn.Password}
	}
	stored, known := f.tree.Session(opened.Session)
	proven := s.batch.Local || known && session.Proves(opened.Password[:], stored.Password)
	switch {
	case s.verdict == verdictFromTheFuture:
		ctx.Log().Error().Stringer("session", hello.Session).Stringer("seen", hello.LastZxidSeen).Stringer("zxid", f.tree.Applied()).
			Msg("a client has seen a zxid that this ensemble never committed, so data was wiped or restored; telling it that its session expired")
		opened = chain.Opened{}
	case s.verdict != jute.OK:
		opened = chain.Opened{}
	case hello.LastZxidSeen > f.tree.Applied():
		f.output(c).HangUp = "it has seen more than this server has"
		return
	case !proven && f.tenure.Role == zab.ReadOnly:
		f.output(c).HangUp = "only a leader can open its session, or say that it expired"
		return
	case !proven:
		opened = chain.Opened{} // it was closed right behind the verdict
	default:
		f.hangUp(f.bySession[opened.Session], "its session was resumed on another connection")
		c.Owner, c.session = c, opened.Session
		f.clients[c.conn], f.bySession[c.session] = c, c
	}
	ctx.Send(c.ref, opened)
}

// hangUp closes a connection behind what it has been sent. Nil is fine.
func (f *final) hangUp(c *client, reason string) {
	if c != nil {
		f.output(c).HangUp = reason
		f.forget(c)
	}
}

func (f *final) forget(c *client) {
	f.watches.Forget(&c.Watcher)
	delete(f.clients, c.conn)
	if f.bySession[c.session] == c {
		delete(f.bySession, c.session)
	}
}
