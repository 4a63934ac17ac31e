package processor

import (
	"slices"
	"time"

	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/server/internal/prepare"
	"github.com/troupe-zk/troupe/actors/server/session"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/acl"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/relay"
	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/metrics"
)

// preparedSession is a session as prep sees it: from its open being prepared until its
// close is.
type preparedSession struct {
	password session.Password
	owner    owner
	lease    uint64
	// seen says where the client is while the session has no owner. It gives no right.
	seen presence
}

// presence is a kept connection's word that its client is at a member.
type presence struct {
	relay.Presence
	server zab.ServerID
}

// owner is the only connection that may write for a session. Its server is
// zab.NoServer while no connection has spoken for the session in this epoch.
type owner struct {
	server zab.ServerID
	conn   uint64
	// host is the client's address, for the log.
	host string
}

func ownerOf(batch *chain.Batch) owner {
	o := owner{server: batch.Server, conn: batch.Conn}
	if i := slices.IndexFunc(batch.Identities, func(id jute.ID) bool { return id.Scheme == acl.IP }); i >= 0 {
		o.host = batch.Identities[i].ID
	}
	return o
}

func helloOf(r *relay.Request) (hello jute.ConnectRequest) {
	hello.Decode(jute.NewReader(r.Body)) // a server wrote it
	return hello
}

func timeoutOf(hello jute.ConnectRequest) time.Duration {
	return time.Duration(hello.TimeoutMillis) * time.Millisecond
}

// adopt takes over the sessions of the tree. Nobody knows when their clients were last
// heard from, so each gets a full timeout.
func (p *prep) adopt(ctx *stage.Context) {
	for _, stored := range p.shared.Tree.Sessions() {
		if stored.Timeout == 0 {
			p.startClosing(ctx, closing{stored.ID, txn.Origin{Server: zab.NoServer}, p.preparer.Ephemerals(stored.ID)})
			continue
		}
		p.sessions[stored.ID] = &preparedSession{password: stored.Password}
		p.grant(ctx, stored.ID, owner{server: zab.NoServer}, stored.Timeout)
	}
}

// connect judges a handshake. Expiry is reported only once a quorum has confirmed
// this leader, since a deposed one does not know what its successor has done.
func (p *prep) connect(ctx *stage.Context, origin txn.Origin, batch *chain.Batch, r *relay.Request) {
	hello := helloOf(r)
	if hello.Session != 0 && !batch.Local && batch.Server != p.tenure.Self {
		metrics.Revalidates.Inc(ctx.Metrics())
	}
	switch known := p.sessions[hello.Session]; {
	case hello.LastZxidSeen > p.sequence.Last():
		p.notify(ctx, origin, verdictFromTheFuture, true)
	case batch.Local:
		p.notify(ctx, origin, jute.OK, false)
	case hello.Session == 0:
		id, password := session.Mint(ctx.Rand(), origin.Server, func(id jute.SessionID) bool { return p.sessions[id] != nil })
		if _, ok := p.begin(ctx, origin, id); ok {
			p.open(ctx, batch, password, timeoutOf(hello))
			p.issue(nil)
		}
	case known == nil || !session.Proves(hello.Password, known.password):
		p.notify(ctx, origin, jute.SessionExpired, true)
	case p.tenure.Failover:
		p.resume(ctx, origin, batch, hello)
	default:
		p.grant(ctx, hello.Session, ownerOf(batch), timeoutOf(hello))
		p.notify(ctx, origin, jute.OK, false)
	}
}

// resume makes a record of a resume, which is committed before the client hears of it.
//
// Owners live only in a leader's memory. Without the record, a member that kept a
// connection which its client has long given up could send that connection's writes
// to the next leader, after the client had read that they did not happen. With it,
// the member closes the connection while it catches up. The record also tells the
// next leader the timeout that the client now counts on.
func (p *prep) resume(ctx *stage.Context, origin txn.Origin, batch *chain.Batch, hello jute.ConnectRequest) {
	if _, ok := p.begin(ctx, origin, hello.Session); ok {
		p.txn.Kind, p.txn.Timeout = txn.ResumeSession, timeoutOf(hello)
		p.grant(ctx, hello.Session, ownerOf(batch), p.txn.Timeout)
		p.issue(nil)
	}
}

// verdictFromTheFuture answers a client that has seen a zxid beyond the history.
const verdictFromTheFuture = jute.DataInconsistency

// upgrade makes a local session a global one.
func (p *prep) upgrade(ctx *stage.Context, batch *chain.Batch, r *relay.Request) {
	hello := helloOf(r)
	closing := slices.ContainsFunc(p.closings, func(c closing) bool { return c.session == p.txn.Session })
	if !p.shared.LocalSessions || p.sessions[p.txn.Session] != nil || closing || len(hello.Password) != jute.PasswordSize {
		prepare.Fail(&p.txn, jute.SessionExpired)
		return
	}
	p.open(ctx, batch, session.Password(hello.Password), timeoutOf(hello))
}

func (p *prep) open(ctx *stage.Context, batch *chain.Batch, password session.Password, timeout time.Duration) {
	p.txn.Kind, p.txn.Password, p.txn.Timeout = txn.OpenSession, password, timeout
	p.sessions[p.txn.Session] = &preparedSession{password: password}
	p.grant(ctx, p.txn.Session, ownerOf(batch), timeout)
}

// grant gives a session to a connection, for a full timeout.
func (p *prep) grant(ctx *stage.Context, id jute.SessionID, to owner, timeout time.Duration) {
	p.leases++
	s := p.sessions[id]
	s.owner, s.lease = to, p.leases
	ctx.Send(p.tenure.Tracker, session.Track{Lease: session.Lease{Session: id, Number: s.lease}, Timeout: timeout})
}

func (p *prep) checkSession(batch *chain.Batch) jute.Code {
	switch s := p.sessions[batch.Session]; {
	case s == nil && batch.Local && p.shared.LocalSessions:
		return jute.OK
	case s == nil:
		return jute.SessionExpired
	case s.owner.server == zab.NoServer && p.tenure.Failover && !batch.Local:
		// This connection was kept from an earlier epoch. Its member has applied every
		// resume of those epochs without closing it, and there has been none in this one.
		s.owner = ownerOf(batch)
	case s.owner.conn != batch.Conn || s.owner.server != batch.Server:
		return jute.SessionMoved
	}
	return jute.OK
}

func (p *prep) expire(ctx *stage.Context, lapses []session.Lapse) {
	for _, lapse := range lapses {
		s := p.sessions[lapse.Session]
		if s == nil || s.lease != lapse.Number {
			continue // closed or resumed meanwhile
		}
		if request, ok := p.begin(ctx, txn.Origin{Server: zab.NoServer}, lapse.Session); ok {
			ephemerals := p.close(ctx, request)
			p.issue(nil)
			logExpiry(ctx, lapse, s, ephemerals)
			metrics.SessionsExpired.Inc(ctx.Metrics())
		}
	}
}

func logExpiry(ctx *stage.Context, lapse session.Lapse, s *preparedSession, ephemerals int) {
	line := ctx.Log().Info().Stringer("session", lapse.Session).Stringer("timeout", lapse.Timeout).
		Stringer("silent", ctx.Now().Sub(lapse.Heard).Round(time.Millisecond)).Int("ephemerals", ephemerals)
	if s.owner.server != zab.NoServer {
		line.Str("client", s.owner.host).Stringer("member", s.owner.server)
	} else if s.seen.Host != "" {
		line.Str("client", s.seen.Host).Stringer("member", s.seen.server)
	}
	line.Msg("expiring a session")
}
