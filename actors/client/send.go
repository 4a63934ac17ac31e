package client

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
)

// begin tells the send actor that the other actors are there.
type begin struct{}

// sender is the send actor. It owns the session, the link and the queues.
type sender struct {
	client   *Client
	greeting greeting
	link     *link
	// open is set once the link has had the session's watches, and takes calls.
	open      bool
	closing   bool
	downSince time.Time
	heartbeat heartbeat

	lastXid  jute.Xid
	outgoing []*call // waiting for an open link
	pending  []*call // sent, in order
	auths    []*call // sent; Apache answers these ahead of their turn

	settled delivery // for the watch manager, at the end of this message
}

func (s *sender) Receive(ctx *stage.Context, msg stage.Message) error {
	switch msg := msg.(type) {
	case *call:
		s.onCall(msg)
	case received:
		s.onReceived(ctx, msg)
	case begin:
		s.onBegin(ctx)
	case *link:
		s.onLink(ctx, msg)
	case replay:
		s.onReplay(msg)
	case broken:
		if msg.link == s.link {
			s.drop(ctx, msg.err)
		}
	case dialFailed:
		s.onDialFailed(ctx, msg.err)
	case pingDue:
		s.onPingDue(ctx)
	case leaseDue:
		s.client.status.revokeLease(ErrConnectionLost)
	case quorumFound:
		if s.link != nil && s.link.reply.ReadOnly {
			s.drop(ctx, errors.New("moving to a server with a quorum"))
		}
	case stage.Stopping:
		s.onStopping()
	default:
		ctx.Unhandled(msg)
	}
	s.forward(ctx)
	return nil
}

func (s *sender) forward(ctx *stage.Context) {
	if s.settled.link != nil || len(s.settled.items) > 0 {
		settled := s.settled
		s.settled = delivery{}
		ctx.Send(s.client.cast.watches, &settled)
	}
}

func (s *sender) settle(k *call, err error) {
	k.err = err
	s.settled.items = append(s.settled.items, item{call: k})
}

func (s *sender) onBegin(ctx *stage.Context) {
	c := s.client
	s.greeting = greeting{sasl: c.sasl, credentials: c.credentials, connect: jute.ConnectRequest{
		TimeoutMillis: int32(c.timeout.Milliseconds()), Password: make([]byte, jute.PasswordSize),
		ReadOnly: c.readOnly, HasReadOnly: true,
	}}
	s.redial(ctx)
}

func (s *sender) redial(ctx *stage.Context) {
	if s.client.Err() == nil {
		ctx.Send(s.client.cast.hosts, dial{greeting: s.greeting})
	}
}

func (s *sender) onCall(k *call) {
	if s.closing {
		s.settle(k, ErrClosed)
		return
	}
	if k.op == jute.OpCloseSession {
		// Whoever relies on an ephemeral node hears of it before the node goes.
		s.closing = true
		s.client.status.revokeLease(ErrClosed)
	}
	if s.open {
		s.transmit(k)
	} else {
		s.outgoing = append(s.outgoing, k)
	}
}

func (s *sender) transmit(k *call) {
	if k.ctx.Err() != nil || !k.progress.CompareAndSwap(queued, sent) {
		s.settle(k, k.ctx.Err())
		return
	}
	switch k.op {
	case jute.OpAuth:
		k.xid, s.auths = jute.XidAuth, append(s.auths, k)
	case jute.OpSetWatches, jute.OpSetWatches2:
		k.xid, s.pending = jute.XidSetWatches, append(s.pending, k)
	default:
		s.lastXid = s.lastXid%math.MaxInt32 + 1
		k.xid, s.pending = s.lastXid, append(s.pending, k)
	}
	k.frame.SetInt32(prefixSize, int32(k.xid))
	k.frame.EndFrame(0)
	s.link.send(k.frame.Bytes())
}

func (s *sender) onLink(ctx *stage.Context, l *link) {
	c, state := s.client, Connected
	if l.reply.ReadOnly {
		// A session that such a server opens is known to no other and can own
		// nothing, so it is not worth resuming.
		state = ReadOnly
	} else {
		s.greeting.connect.Session, s.greeting.connect.Password = l.reply.Session, l.reply.Password[:]
	}
	s.link = l
	l.start(c)
	s.startHeartbeat(ctx)
	ctx.Send(c.cast.watches, replayWanted{l, s.greeting.connect.LastZxidSeen})
	c.log.Info("connected", "server", l.server, "session", l.reply.Session.String(), "timeout", l.timeout(), "state", state.String())
	c.status.connected(state, Session{ID: int64(l.reply.Session), Timeout: l.timeout(), Server: l.server})
}

func (s *sender) onReplay(msg replay) {
	if msg.link != s.link {
		return
	}
	for _, k := range slices.Concat(msg.calls, s.outgoing) {
		s.transmit(k)
	}
	s.open, s.outgoing = true, nil
}

// drop gives up the link, and settles or requeues what was sent on it.
func (s *sender) drop(ctx *stage.Context, cause error) {
	s.client.log.Warn("connection lost", "server", s.link.server, "error", cause)
	s.client.status.disconnected(cause)
	s.link.close()
	s.link, s.open, s.downSince = nil, false, time.Now()
	s.heartbeat.ping.Stop()
	var again []*call
	for _, k := range slices.Concat(s.auths, s.pending) {
		if k.resends == 0 {
			s.settle(k, k.unanswered(ErrConnectionLost))
			continue
		}
		k.resends--
		k.progress.Store(queued)
		again = append(again, k)
	}
	s.outgoing, s.pending, s.auths = append(again, s.outgoing...), nil, nil
	s.redial(ctx)
}

func (s *sender) onDialFailed(ctx *stage.Context, err error) {
	c := s.client
	if errors.Is(err, ErrSessionExpired) || errors.Is(err, ErrAuthFailed) {
		s.end(ctx, err)
		return
	}
	c.log.Debug("cannot connect", "error", err)
	c.status.disconnected(err)
	// Only a server can say that the session has expired, since an ensemble that
	// was down resumes its sessions. But callers do not wait for ever.
	if timeout := c.Session().Timeout; len(s.outgoing) > 0 && time.Since(s.downSince) > timeout {
		err = c.status.unreachable(fmt.Errorf("%w for over %v", ErrConnectionLost, timeout))
		for _, k := range s.outgoing {
			s.settle(k, err)
		}
		s.outgoing = nil
	}
	s.redial(ctx)
}

func (s *sender) end(ctx *stage.Context, cause error) {
	if s.closing {
		cause = ErrClosed
	} else {
		s.client.log.Warn("session over", "error", cause)
	}
	_ = s.client.status.end(cause) // an earlier cause stands
	s.open = false
	ctx.Stop(ctx.Parent())
}

func (s *sender) onStopping() {
	if s.link != nil {
		s.link.close()
	}
	for _, k := range slices.Concat(s.auths, s.pending, s.outgoing) {
		k.Discard()
	}
}
