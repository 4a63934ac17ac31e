package client

import (
	"time"

	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
)

// pingsPerTimeout leaves a ping's reply five twelfths of the session timeout to
// arrive before the lease runs out.
const pingsPerTimeout = 4

// The send actor's timers.
type (
	pingDue  struct{}
	leaseDue struct{}
)

// heartbeat is the send actor's pings, and the lease that their replies renew.
type heartbeat struct {
	ping, lease *stage.Timer
	sentAt      time.Time // zero unless a ping awaits its reply
	leaseEnds   time.Time
}

func (s *sender) startHeartbeat(ctx *stage.Context) {
	s.heartbeat.sentAt = time.Time{}
	s.heartbeat.ping = ctx.After(time.Until(s.link.began.Add(s.link.timeout()/pingsPerTimeout)), pingDue{})
	s.renewLease(ctx, s.link.began)
}

func (s *sender) onPingDue(ctx *stage.Context) {
	h := &s.heartbeat
	h.ping = ctx.After(s.link.timeout()/pingsPerTimeout, pingDue{})
	if s.link.reply.ReadOnly {
		ctx.Send(s.client.cast.hosts, seekQuorum{})
	}
	if h.sentAt.IsZero() {
		h.sentAt = time.Now()
		var w jute.Writer
		w.EndFrame(w.BeginRequest(jute.XidPing, jute.OpPing))
		s.link.send(w.Bytes())
	}
}

func (s *sender) onPong(ctx *stage.Context, code jute.Code) error {
	if code != jute.OK {
		return code
	}
	if sentAt := s.heartbeat.sentAt; !sentAt.IsZero() {
		s.heartbeat.sentAt = time.Time{}
		s.renewLease(ctx, sentAt)
	}
	return nil
}

// renewLease counts from when the answered message was sent, since the ensemble
// cannot have heard it earlier. A server without a quorum proves nothing.
func (s *sender) renewLease(ctx *stage.Context, sentAt time.Time) {
	if s.link.reply.ReadOnly || s.closing {
		return
	}
	h, now := &s.heartbeat, time.Now()
	h.lease.Stop()
	if now.After(h.leaseEnds) {
		// After the process was paused, this reply can overtake the timer.
		s.client.status.revokeLease(ErrConnectionLost)
	}
	if h.leaseEnds = sentAt.Add(s.link.patience()); h.leaseEnds.After(now) {
		s.client.status.grantLease()
	}
	h.lease = ctx.After(h.leaseEnds.Sub(now), leaseDue{})
}
