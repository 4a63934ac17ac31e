package election

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/troupe-zk/troupe/actors/quorum/internal/link"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

// What the election tells its manager.
type (
	// connectTo names the memberships whose voters are to be dialled.
	connectTo struct{ quorums zab.Quorums }
	tell      struct {
		to           zab.ServerID
		notification zab.Notification
	}
	tellAll struct{ notification zab.Notification }
	// hush forgets the last notification, so that a new link does not repeat it.
	hush struct{}
	// renew replaces a link that may be dead.
	renew struct{ id zab.ServerID }
)

// What the election is told.
type (
	received struct {
		from         zab.ServerID
		notification zab.Notification
	}
	linkUp   struct{ id zab.ServerID }
	linkDown struct{ id zab.ServerID }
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
	since      stage.Instant
}

type redialDue struct{ remote *remote }

func managerSpec(opts Options) stage.Spec {
	return stage.Spec{Name: "quorum-cnx-manager", OnFailure: stage.Escalate, New: func() stage.Actor {
		return &manager{opts: opts, greeter: link.Greeter{Timeout: opts.DialTimeout}, remotes: map[zab.ServerID]*remote{}}
	}}
}

func (m *manager) Receive(ctx *stage.Context, msg stage.Message) error {
	if greeted, ok := m.greeter.Receive(ctx, msg); ok {
		if err := m.admit(ctx, greeted); err != nil {
			m.greeter.Refuse(ctx, greeted.Link, err)
		}
	}
	switch msg := msg.(type) {
	case connectTo:
		m.connectTo(ctx, msg.quorums)
	case tell:
		if p := m.remotes[msg.to]; p != nil && p.link != nil {
			ctx.Send(p.send, &msg.notification)
		}
	case tellAll:
		m.notification = &msg.notification
		for _, p := range m.sortedRemotes() {
			if p.link != nil {
				ctx.Send(p.send, m.notification)
			}
		}
	case hush:
		m.notification = nil
	case renew:
		if p := m.remotes[msg.id]; p != nil && p.link != nil && p.addr != "" {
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
	}
	return nil
}

func (m *manager) connectTo(ctx *stage.Context, quorums zab.Quorums) {
	m.quorums = quorums
	for _, p := range m.sortedRemotes() {
		if p.link != nil && p.up && m.verify(p.id, p.link) != nil {
			m.lose(ctx, p, true)
		}
		if !quorums.IsVoter(p.id) {
			if p.addr = ""; p.link == nil {
				m.lose(ctx, p, false)
			}
		}
	}
	for _, id := range quorums.Voters() {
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
			dialer:  link.Dialer{Network: m.opts.Network, Timeout: m.opts.DialTimeout},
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
	p.dialer.Dial(ctx, p.addr)
}

func (m *manager) dialed(ctx *stage.Context, msg link.Dialed) {
	for _, p := range m.sortedRemotes() {
		if !p.dialer.Made(msg) {
			continue
		}
		if msg.Err != nil {
			p.complain(ctx, msg.Err)
			m.lose(ctx, p, true)
		} else {
			m.attach(ctx, p, link.New(msg.Conn, nil))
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
		m.dial(ctx, p)
		return nil
	}
	m.attach(ctx, p, greeted.Link)
	m.confirm(ctx, p)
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

func (m *manager) attach(ctx *stage.Context, p *remote, l *link.Link) {
	m.hangUp(ctx, p)
	p.link, p.since = l, ctx.Now()
	l.Send(&zab.Hello{From: m.opts.Self})
	p.send = ctx.Spawn(sendWorkerSpec(p.id, l))
	p.recv = ctx.Spawn(recvWorkerSpec(p.id, l, p.send))
	if m.notification != nil {
		ctx.Send(p.send, m.notification)
	}
}

func (m *manager) confirm(ctx *stage.Context, p *remote) {
	p.up, p.complained = true, false
	ctx.Send(ctx.Parent(), linkUp{p.id})
}

func (m *manager) arrived(ctx *stage.Context, msg arrived) {
	p := m.remotes[msg.from]
	if p == nil || p.link != msg.link {
		return
	}
	if n, ok := msg.message.(*zab.Notification); ok && p.up {
		ctx.Send(ctx.Parent(), received{p.id, *n})
	} else if hello, ok := msg.message.(*zab.Hello); ok && hello.From == p.id {
		m.confirm(ctx, p)
	} else {
		p.complain(ctx, errors.New("another server answers at its address: check the server lines and the myid files"))
		m.lose(ctx, p, true)
	}
}

func (m *manager) workerStopped(ctx *stage.Context, worker *stage.Ref) {
	for _, p := range m.sortedRemotes() {
		if worker == p.send || worker == p.recv {
			// An announcement is mostly hung up on, by a peer that is alive.
			m.lose(ctx, p, p.up || p.id < m.opts.Self)
		}
	}
}

// lose gives up a link or an attempt, and plans the next.
func (m *manager) lose(ctx *stage.Context, p *remote, down bool) {
	if p.up && ctx.Now().Sub(p.since) >= steadyLink {
		p.backoff.Reset()
	}
	m.hangUp(ctx, p)
	if down {
		ctx.Send(ctx.Parent(), linkDown{p.id})
	}
	if p.addr == "" {
		delete(m.remotes, p.id)
		return
	}
	p.redial = ctx.After(p.backoff.Next(), redialDue{p})
}

func (m *manager) hangUp(ctx *stage.Context, p *remote) {
	p.dialer.Cancel()
	p.redial.Stop()
	if p.link != nil {
		p.link.Abort()
		ctx.Stop(p.send)
		ctx.Stop(p.recv)
	}
	p.link, p.send, p.recv, p.up = nil, nil, nil, false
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
