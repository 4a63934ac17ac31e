package processor

import (
	"time"

	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/server/internal/prepare"
	"github.com/troupe-zk/troupe/actors/server/session"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/relay"
	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/messages/zab"
)

// preparedSession is a session as prep sees it: from its open being prepared until its
// close is.
type preparedSession struct {
	password session.Password
	// server and conn are the only connection that may write.
	server zab.ServerID
	conn   uint64
	lease  uint64
}

func helloOf(r *relay.Request) (hello jute.ConnectRequest) {
	hello.Decode(jute.NewReader(r.Body)) // a server wrote it
	return hello
}

func timeoutOf(hello jute.ConnectRequest) time.Duration {
	return time.Duration(hello.TimeoutMillis) * time.Millisecond
}

// connect judges a handshake. Expiry is reported only once a quorum has confirmed
// this leader, since a deposed one does not know what its successor has done.
func (p *prep) connect(ctx *stage.Context, origin txn.Origin, local bool, r *relay.Request) {
	hello := helloOf(r)
	switch known := p.sessions[hello.Session]; {
	case hello.LastZxidSeen > p.sequence.Last():
		p.notify(ctx, origin, verdictFromTheFuture, true)
	case local:
		p.notify(ctx, origin, jute.OK, false)
	case hello.Session == 0:
		id, password := session.Mint(ctx.Rand(), origin.Server, func(id jute.SessionID) bool { return p.sessions[id] != nil })
		if _, ok := p.begin(ctx, origin, id); ok {
			p.open(ctx, password, timeoutOf(hello))
			p.issue(nil)
		}
	case known == nil || !session.Proves(hello.Password, known.password):
		p.notify(ctx, origin, jute.SessionExpired, true)
	default:
		p.grant(ctx, hello.Session, origin, timeoutOf(hello))
		p.notify(ctx, origin, jute.OK, false)
	}
}

// verdictFromTheFuture answers a client that has seen a zxid beyond the history.
const verdictFromTheFuture = jute.DataInconsistency

// upgrade makes a local session a global one.
func (p *prep) upgrade(ctx *stage.Context, r *relay.Request) {
	hello := helloOf(r)
	if !p.shared.LocalSessions || p.sessions[p.txn.Session] != nil || len(hello.Password) != jute.PasswordSize {
		prepare.Fail(&p.txn, jute.SessionExpired)
		return
	}
	p.open(ctx, session.Password(hello.Password), timeoutOf(hello))
}

func (p *prep) open(ctx *stage.Context, password session.Password, timeout time.Duration) {
	p.txn.Kind, p.txn.Password, p.txn.Timeout = txn.OpenSession, password, timeout
	p.sessions[p.txn.Session] = &preparedSession{password: password}
	p.grant(ctx, p.txn.Session, p.txn.Origin, timeout)
}

// grant gives a session to a connection, for a full timeout.
func (p *prep) grant(ctx *stage.Context, id jute.SessionID, owner txn.Origin, timeout time.Duration) {
	p.leases++
	s := p.sessions[id]
	s.server, s.conn, s.lease = owner.Server, owner.Conn, p.leases
	ctx.Send(p.tenure.Tracker, session.Track{Lease: session.Lease{Session: id, Number: s.lease}, Timeout: timeout})
}

func (p *prep) checkSession(batch *chain.Batch) jute.Code {
	switch s := p.sessions[batch.Session]; {
	case s == nil && batch.Local && p.shared.LocalSessions:
		return jute.OK
	case s == nil:
		return jute.SessionExpired
	case s.conn != batch.Conn || s.server != batch.Server:
		return jute.SessionMoved
	}
	return jute.OK
}

// close refuses the session's later writes in the step that lists its ephemerals.
func (p *prep) close(request prepare.Request) {
	delete(p.sessions, p.txn.Session)
	p.preparer.Close(request)
}

func (p *prep) expire(ctx *stage.Context, leases []session.Lease) {
	for _, lease := range leases {
		if s := p.sessions[lease.Session]; s == nil || s.lease != lease.Number {
			continue // closed or resumed meanwhile
		}
		if request, ok := p.begin(ctx, txn.Origin{Server: zab.NoServer}, lease.Session); ok {
			p.close(request)
			p.issue(nil)
			ctx.Log().Info().Stringer("session", lease.Session).Int("ephemerals", len(p.txn.Changes)).Msg("expiring a session")
		}
	}
}
