package processor

import (
	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/actors/server/internal/answer"
	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/server/session"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/relay"
	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/messages/zab"
)

// maxReadFrames times jute.maxbuffer, or times a megabyte, is how much final makes
// for one connection at a time. A connection sends it only reads that it expects to
// be small, so this is reached only if nodes have grown while those were on their way.
const maxReadFrames = 16

var (
	sessionExpired = chain.Notable("its session has expired")
	outcomeUnknown = chain.Notable("the outcome of its requests was lost with the leader")
)

// answer replies to a request. Its record, if it has one, has just been applied.
func (f *final) answer(ctx *stage.Context, s step) {
	r, c := s.request(), s.batch.Client
	c.Next = r.Seq + 1
	switch {
	case c.Gone():
	case s.verdict == verdictAbandoned:
		f.hangUp(c, outcomeUnknown)
	case r.Op == relay.OpConnect:
		f.admit(ctx, s)
	case s.record != nil:
		f.answerWrite(c, r)
	case s.reads():
		f.answerRead(ctx, s)
	default:
		out := f.output(c)
		out.Answered++
		answer.Other(&out.Frames, r, f.tree.Applied())
	}
}

func (f *final) answerWrite(c *chain.Client, r *relay.Request) {
	switch failed := f.txn.Kind == txn.Failed; {
	case failed && f.txn.Code == jute.SessionMoved:
		// Apache sends no reply either, and clients recover from a lost connection.
		f.hangUp(c, chain.ResumedElsewhere)
	case failed && r.Op == jute.OpCreateSession:
		f.hangUp(c, chain.Fault("its local session could not be made a global one; set localSessionsEnabled alike on all members"))
	case r.Op == jute.OpCreateSession: // the client did not ask for its upgrade
		f.output(c).Answered++
	default:
		out := f.output(c)
		out.Answered++
		answer.Write(&out.Frames, f.tree, r, &f.txn, f.effects)
	}
}

// answerRead answers a read that lies between its client's own writes.
func (f *final) answerRead(ctx *stage.Context, s step) {
	c := s.batch.Client
	out, reader := f.output(c), f.opts.Reader(c, s.batch.Session, s.batch.Identities)
	if limit := maxReadFrames * max(f.opts.MaxBuffer, 1<<20); out.Frames.Len() > limit {
		f.hangUp(c, chain.Fault("over %d MiB of replies and events came due for it at once", limit>>20))
		return
	}
	outcome := reader.Read(&out.Frames, s.request())
	out.Answered++
	out.Events += reader.Events
	if why := f.opts.Conclude(ctx, &reader, outcome); why != (chain.Reason{}) {
		f.hangUp(c, why)
	}
}

// admit answers a handshake.
func (f *final) admit(ctx *stage.Context, s step) {
	c, hello := s.batch.Client, helloOf(s.request())
	opened := chain.Opened{Session: hello.Session}
	copy(opened.Password[:], hello.Password)
	if s.record != nil && f.txn.Kind == txn.OpenSession {
		opened = chain.Opened{Session: f.txn.Session, Password: f.txn.Password}
	}
	stored, known := f.tree.Session(opened.Session)
	switch {
	case s.verdict == verdictFromTheFuture:
		f.opts.Throttle.Log(ctx, zerolog.ErrorLevel, "from the future", hello.Session.String()).
			Stringer("session", hello.Session).Stringer("seen", hello.LastZxidSeen).Stringer("zxid", f.tree.Applied()).
			Msg("a client has seen a zxid that this ensemble never committed, so data was wiped or restored; telling it that its session expired")
		opened = chain.Opened{}
	case s.verdict != jute.OK:
		opened = chain.Opened{}
	case hello.LastZxidSeen > f.tree.Applied():
		f.hangUp(c, chain.Notable("it has seen more than this server has"))
		return
	case !s.batch.Local && (!known || !session.Proves(opened.Password[:], stored.Password)):
		opened = chain.Opened{} // it was closed right behind the verdict
	default:
		f.hangUp(f.opts.Registry.Holder(opened.Session), chain.ResumedElsewhere)
		c.Enter(opened.Session)
	}
	ctx.Send(c.Ref, opened)
}

// releaseSession closes the connection that the transaction just applied has taken
// a session from.
func (f *final) releaseSession() {
	switch f.txn.Kind {
	case txn.CloseSession:
		why := chain.Routine("its session is closed")
		if f.txn.Server == zab.NoServer {
			why = sessionExpired
		}
		f.hangUp(f.opts.Registry.Holder(f.txn.Session), why)
	case txn.ClosingSession:
		if holder := f.opts.Registry.Holder(f.txn.Session); holder != nil && holder.ID != f.txn.Conn {
			f.hangUp(holder, sessionExpired)
		}
	case txn.ResumeSession:
		if holder := f.opts.Registry.Holder(f.txn.Session); holder != nil && holder.ID != f.txn.Conn {
			f.hangUp(holder, chain.ResumedElsewhere)
		}
	default:
	}
}

func (f *final) output(c *chain.Client) *chain.Output {
	if c.Out == nil {
		c.Out, f.addressed = chain.NewOutput(), append(f.addressed, c)
	}
	return c.Out
}

// hangUp closes a connection behind what it has been sent. Nil is fine.
func (f *final) hangUp(c *chain.Client, why chain.Reason) {
	if c != nil && !c.Gone() {
		c.DismissBehind(f.output(c), why)
		f.urgent = true
	}
}

// post sends all the output that waits.
func (f *final) post(ctx *stage.Context) {
	for _, c := range f.addressed {
		ctx.Send(c.Ref, c.Out)
		c.Out = nil
	}
	clear(f.addressed)
	f.addressed, f.urgent = f.addressed[:0], false
}
