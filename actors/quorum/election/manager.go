package election

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/troupe-zk/troupe/actors/quorum/internal/link"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio"
)

// What the election tells its manager.
type (
	// connectTo names the memberships whose voters are to be dialled, and with
	// observers set their other members too.
	connectTo struct {
		quorums   zab.Quorums
		observers bool
	}
	tell struct {
		to      zab.ServerID
		message zab.Message
	}
	tellAll struct{ message zab.Message }
	// hush forgets the last notification, so that a new link does not repeat it.
	hush struct{}
	// renew replaces a link that may be dead.
	renew struct{ id zab.ServerID }
)

// What the election is told.
type (
	received struct {
		from    zab.ServerID
		message zab.Message
	}
	// portOpen says that a dial has connected, and linkUp that the member has answered.
	portOpen struct{ id zab.ServerID }
	linkUp   struct{ id zab.ServerID }
	linkDown struct{ id zab.ServerID }
	// portSilent says that a dial has connected, and then timed out in TLS or a login.
	portSilent struct{ id zab.ServerID }
)

// A pair keeps the link that the larger id dialled. The smaller dials only to
// announce itself, and less eagerly, since each announcement costs a link.
const (
	firstRedial   = 2 * time.Millisecond
	firstAnnounce = 50 * time.Millisecond
	lastRedial    = time.Second
	// steadyLink is how long a link must have lasted for redials to start afresh.
	steadyLink = 2 * time.Second
)

// manager is the quorum-cnx-manager: it keeps one link to each peer.
type manager struct {
	opts         Options
	quorums      zab.Quorums
	greeter      link.Greeter
	remotes      map[zab.ServerID]*remote
	notification *zab.Notification
}

// remote is a voter that the manager dials, or a non-voter that dialled it.
type remote struct {
	id   zab.ServerID
	addr string // empty for a non-voter

	dialer     link.Dialer
	backoff    stage.Backoff
	redial     *stage.Timer
	complained bool

	link       *link.Link
	send, recv *stage.Ref
	up         bool // the other side has said that it keeps the link
	speaks     zab.Protocol
	// since is when the link was attached or the dial began, and sought when the first
	// dial since the last working link did.
	since, sought stage.Instant
	dialling      bool
}

type redialDue struct{ remote *remote }

func managerSpec(opts Options) stage.Spec {
	return stage.Spec{Name: "quorum-cnx-manager", OnFailure: stage.Escalate, New: func() stage.Actor {
		return &manager{opts: opts, greeter: link.Greeter{Timeout: opts.Timing.Dial}, remotes: map[zab.ServerID]*remote{}}
	}}
}

func (m *manager) Receive(ctx *stage.Context, msg stage.Message) error {
	if m.greeter.Receive(ctx, msg, func(greeted link.Greeted) error { return m.admit(ctx, greeted) }) {
		return nil
	}
	switch msg := msg.(type) {
	case connectTo:
		m.connectTo(ctx, msg)
	case tell:
		if p := m.remotes[msg.to]; p != nil {
			p.tell(ctx, msg.message)
		}
	case tellAll:
		if n, ok := msg.message.(*zab.Notification); ok {
			m.notification = n
		}
		for _, p := range m.sortedRemotes() {
			p.tell(ctx, msg.message)
		}
	case hush:
		m.notification = nil
	case renew:
		if p := m.remotes[msg.id]; p != nil && p.link != nil && p.addr != "" && !m.underWay(ctx, p) {
			m.dial(ctx, p)
		}
	case redialDue:
		m.dial(ctx, msg.remote)
	case link.Dialed:
		m.dialed(ctx, msg)
	case arrived:
		m.arrived(ctx, msg)
	case stage.Terminated:
		m.workerStopped(ctx, msg.Child)
	case stage.Stopping:
		for _, p := range m.sortedRemotes() {
			m.hangUp(ctx, p)
		}
	default:
		ctx.Unhandled(msg)
	}
	return nil
}

// tell drops a message if there is no link, or the other side would not know it.
func (p *remote) tell(ctx *stage.Context, message zab.Message) {
	if _, known := message.(*zab.Notification); p.link != nil && (known || p.up && p.speaks >= zab.FailoverProtocol) {
		ctx.Send(p.send, message)
	}
}

func (m *manager) connectTo(ctx *stage.Context, to connectTo) {
	quorums, wanted := to.quorums, linked(to.quorums, to.observers)
	m.quorums = quorums
	for _, p := range m.sortedRemotes() {
		if p.link != nil && p.up && m.verify(p.id, p.link) != nil {
			m.lose(ctx, p, true)
		}
		if !slices.Contains(wanted, p.id) {
			if p.addr = ""; p.link == nil {
				m.lose(ctx, p, false)
			}
		}
	}
	for _, id := range wanted {
		member, _ := quorums.Member(id)
		if id == m.opts.Self {
			continue
		}
		p := m.remote(id)
		moved := p.addr != member.ElectionAddr()
		if p.addr = member.ElectionAddr(); moved && p.link == nil {
			m.dial(ctx, p)
		}
	}
}

func (m *manager) remote(id zab.ServerID) *remote {
	p := m.remotes[id]
	if p == nil {
		p = &remote{
			id:      id,
			dialer:  link.Dialer{Network: m.opts.Network, Timeout: m.opts.Timing.Dial},
			backoff: stage.Backoff{First: firstRedial, Most: lastRedial},
		}
		if id > m.opts.Self {
			p.backoff.First = firstAnnounce
		}
		m.remotes[id] = p
	}
	return p
}

func (m *manager) dial(ctx *stage.Context, p *remote) {
	m.hangUp(ctx, p)
	p.dialling, p.since, p.sought = true, ctx.Now(), cmp.Or(p.sought, ctx.Now())
	p.dialer.Dial(ctx, p.addr)
}

// underWay reports whether an attempt to link may yet succeed. Starting afresh would
// undo it, and with a slow name server or proxy no attempt would ever finish.
func (m *manager) underWay(ctx *stage.Context, p *remote) bool {
	return (p.dialling || p.link != nil && !p.up) && ctx.Now().Sub(p.since) < m.opts.Timing.Dial
}

func (m *manager) dialed(ctx *stage.Context, msg link.Dialed) {
	for _, p := range m.sortedRemotes() {
		if !p.dialer.Made(msg) {
			continue
		}
		if msg.Err != nil {
			p.complain(ctx, msg.Err)
			silent := errors.Is(msg.Err, netio.ErrUnanswered)
			if m.lose(ctx, p, !silent); silent {
				ctx.Send(ctx.Parent(), portSilent{p.id})
			}
		} else {
			m.attach(ctx, p, link.New(msg.Conn, nil))
			ctx.Send(ctx.Parent(), portOpen{p.id})
		}
		return
	}
	msg.Discard()
}

// admit decides on a link that another member dialled.
func (m *manager) admit(ctx *stage.Context, greeted link.Greeted) error {
	hello, ok := greeted.First.(*zab.Hello)
	switch {
	case !ok:
		return errors.New("this is the election port, and it spoke as to the peer port")
	case hello.From == m.opts.Self || hello.From < 0:
		return fmt.Errorf("it claims server id %d: check the myid files", hello.From)
	case m.quorums.Active == nil:
		greeted.Discard() // not yet looking; it will dial again
		return nil
	case m.remotes[hello.From] == nil && len(m.remotes) >= 2*zab.MaxMembers:
		return errors.New("too many servers are connected")
	}
	if err := m.verify(hello.From, greeted.Link); err != nil {
		return err
	}
	p := m.remote(hello.From)
	// An announcement is kept if dialling has failed: the member may have been
	// given another address while it was away, and only a link can tell it so.
	if unreachable := p.link == nil && p.complained; p.id < m.opts.Self && p.addr != "" && !unreachable {
		greeted.Discard()
		if !m.underWay(ctx, p) {
			m.dial(ctx, p)
		}
		return nil
	}
	m.attach(ctx, p, greeted.Link)
	m.confirm(ctx, p, hello)
	return nil
}

// verify ties a certificate to the member that its holder claims to be.
func (m *manager) verify(id zab.ServerID, l *link.Link) error {
	if member, listed := m.quorums.Member(id); listed {
		if err := l.VerifyHost(member.Host); err != nil {
			return fmt.Errorf("it claims to be server %d: %w", id, err)
		}
	}
	return nil
}

// believable cuts a notification down to the question of who leads, if it comes from
// an unlisted server that the leader would refuse. Such a server must not hand out a
// membership, in which it could give itself any line and any vote. It is still
// answered, so that it finds the leader and is told why it may not join.
func (m *manager) believable(p *remote, message zab.Message) zab.Message {
	n, isNotification := message.(*zab.Notification)
	if _, listed := m.quorums.Member(p.id); listed || !isNotification ||
		!m.opts.RefuseUnlisted && p.link.VerifyHost(p.link.RemoteAddr().Addr().String()) == nil {
		return message
	}
	question := *n
	question.Quorums, question.Abstains, question.Established = zab.Quorums{Active: m.quorums.Active}, true, false
	return &question
}

func (m *manager) attach(ctx *stage.Context, p *remote, l *link.Link) {
	m.hangUp(ctx, p)
	p.link, p.since = l, ctx.Now()
	l.Send(&zab.Hello{From: m.opts.Self, Speaks: zab.NewestProtocol})
	p.send = ctx.Spawn(sendWorkerSpec(p.id, l))
	p.recv = ctx.Spawn(recvWorkerSpec(p.id, l, p.send))
	if m.notification != nil {
		ctx.Send(p.send, m.notification)
	}
}

func (m *manager) confirm(ctx *stage.Context, p *remote, hello *zab.Hello) {
	p.up, p.speaks, p.complained, p.sought = true, hello.Speaks, false, 0
	ctx.Send(ctx.Parent(), linkUp{p.id})
}

func (m *manager) arrived(ctx *stage.Context, msg arrived) {
	p := m.remotes[msg.from]
	if p == nil || p.link != msg.link {
		return
	}
	if hello, ok := msg.message.(*zab.Hello); !ok && p.up {
		ctx.Send(ctx.Parent(), received{p.id, m.believable(p, msg.message)})
	} else if ok && hello.From == p.id {
		m.confirm(ctx, p, hello)
	} else {
		p.complain(ctx, errors.New("another server answers at its address: check the server lines and the myid files"))
		m.lose(ctx, p, true)
	}
}

func (m *manager) workerStopped(ctx *stage.Context, worker *stage.Ref) {
	for _, p := range m.sortedRemotes() {
		if worker == p.send || worker == p.recv {
			// An announcement is mostly hung up on, by a member that is alive and
			// will dial back. A proxy with nothing behind it hangs up too, and never does.
			m.lose(ctx, p, p.up || p.id < m.opts.Self || ctx.Now().Sub(p.sought) > m.opts.Timing.Dial)
		}
	}
}

// lose gives up a link or an attempt, and plans the next.
func (m *manager) lose(ctx *stage.Context, p *remote, down bool) {
	if p.up && ctx.Now().Sub(p.since) >= steadyLink {
		p.backoff.Reset()
	}
	wait := p.backoff.Next()
	if p.up {
		// It may carry heartbeats, and must be back before a healthy leader is suspected.
		wait = min(wait, m.opts.Timing.Suspicion/4)
	}
	m.hangUp(ctx, p)
	if down {
		ctx.Send(ctx.Parent(), linkDown{p.id})
	}
	if p.addr == "" {
		delete(m.remotes, p.id)
		return
	}
	p.redial = ctx.After(wait, redialDue{p})
}

func (m *manager) hangUp(ctx *stage.Context, p *remote) {
	p.dialer.Cancel()
	p.redial.Stop()
	if p.link != nil {
		p.link.Abort()
		ctx.Stop(p.send)
		ctx.Stop(p.recv)
	}
	p.link, p.send, p.recv, p.up, p.dialling = nil, nil, nil, false, false
}

// complain logs once for each outage.
func (p *remote) complain(ctx *stage.Context, err error) {
	if !p.complained {
		p.complained = true
		ctx.Log().Info().Stringer("server", p.id).Str("address", p.addr).Err(err).Msg("cannot reach a peer; will keep trying")
	}
}

func (m *manager) sortedRemotes() []*remote {
	remotes := make([]*remote, 0, len(m.remotes))
	for _, id := range slices.Sorted(maps.Keys(m.remotes)) {
		remotes = append(remotes, m.remotes[id])
	}
	return remotes
}

func (m *manager) Describe() string {
	var up, down []zab.ServerID
	for _, p := range m.sortedRemotes() {
		if p.up {
			up = append(up, p.id)
		} else {
			down = append(down, p.id)
		}
	}
	if len(down) == 0 {
		return fmt.Sprintf("linked to %v", up)
	}
	return fmt.Sprintf("linked to %v, dialling %v", up, down)
}
