package connection

import (
	"slices"
	"time"

	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/server/session"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/relay"
	"github.com/troupe-zk/troupe/netio/report"
)

type (
	// claimLocal asks for a new local session, or to resume one.
	claimLocal struct {
		from  *chain.Client
		hello jute.ConnectRequest
	}
	// localClaim answers claimLocal. Its Session is zero if there is no such local
	// session, or the password is wrong.
	localClaim chain.Opened
	// releaseLocal says that a local session is closed, or is becoming global.
	releaseLocal struct {
		from    *chain.Client
		session jute.SessionID
	}
	// sweepLocals holds the time at which it was due.
	sweepLocals stage.Instant
)

// ListLocalSessions asks `clients` for its local sessions. Reply must have room.
type ListLocalSessions struct{ Reply chan<- []report.Session }

// locals are the sessions that only this server knows. They own nothing in the
// tree, so they open, expire and close without the leader.
type locals struct {
	shared   *chain.Shared
	sessions map[jute.SessionID]*local
	sweeping bool
}

type local struct {
	password session.Password
	timeout  time.Duration
	deadline stage.Instant
	owner    *chain.Client
}

func newLocals(shared *chain.Shared) *locals {
	return &locals{shared: shared, sessions: map[jute.SessionID]*local{}}
}

func (l *locals) receive(ctx *stage.Context, msg stage.Message, serving bool) {
	switch msg := msg.(type) {
	case claimLocal:
		ctx.Send(msg.from.Ref, l.claim(ctx, msg))
	case relay.Touch:
		if s := l.sessions[msg.Session]; s != nil {
			s.deadline = ctx.Now().Add(s.timeout)
		}
	case releaseLocal:
		if s := l.sessions[msg.session]; s != nil && s.owner != msg.from {
			s.owner.Dismiss(chain.Routine("an earlier connection ended its local session"))
		}
		delete(l.sessions, msg.session)
	case sweepLocals:
		l.sweeping = false
		if !serving || session.WasPaused(ctx.Now().Sub(stage.Instant(msg)), l.shared.Tick) {
			l.renewAll(ctx)
		}
		l.expire(ctx)
	case ListLocalSessions:
		list := make([]report.Session, 0, len(l.sessions))
		for id, s := range l.sessions {
			list = append(list, report.Session{ID: report.SessionID(id), Timeout: s.timeout, Expires: ctx.Wall().Add(s.deadline.Sub(ctx.Now()))})
		}
		msg.Reply <- list
	default:
		ctx.Unhandled(msg)
	}
	if !l.sweeping && len(l.sessions) > 0 {
		l.sweeping = true
		ctx.After(l.shared.Tick, sweepLocals(ctx.Now().Add(l.shared.Tick)))
	}
}

func (l *locals) claim(ctx *stage.Context, claim claimLocal) localClaim {
	id := claim.hello.Session
	s := l.sessions[id]
	switch {
	case id == 0:
		s = new(local)
		id, s.password = session.Mint(ctx.Rand(), l.shared.Self, func(id jute.SessionID) bool { return l.sessions[id] != nil })
		l.sessions[id] = s
	case s == nil || !session.Proves(claim.hello.Password, s.password):
		return localClaim{}
	default:
		// The leader knows no owner of a local session. So the earlier connection is shut
		// out here, and whatever it has had admitted is ahead of this handshake.
		s.owner.Dismiss(chain.ResumedElsewhere)
	}
	s.owner, s.timeout = claim.from, time.Duration(claim.hello.TimeoutMillis)*time.Millisecond
	s.deadline = ctx.Now().Add(s.timeout)
	return localClaim{id, s.password}
}

// renewAll grants full timeouts, after a time in which no client could be heard.
func (l *locals) renewAll(ctx *stage.Context) {
	now := ctx.Now()
	for _, s := range l.sessions {
		s.deadline = now.Add(s.timeout)
	}
}

func (l *locals) expire(ctx *stage.Context) {
	now := ctx.Now()
	var expired []jute.SessionID
	for id, s := range l.sessions {
		if s.deadline < now {
			expired = append(expired, id)
		}
	}
	slices.Sort(expired)
	for _, id := range expired {
		l.sessions[id].owner.Dismiss(chain.Notable("its local session has expired"))
		delete(l.sessions, id)
	}
}
