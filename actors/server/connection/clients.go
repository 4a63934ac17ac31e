// Package connection holds the actors that face clients: `clients`, which accepts
// sockets and keeps local sessions, and one `connection-N` for each socket. It is
// not for use outside Troupe.
package connection

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/troupe-zk/troupe/actors/server/extension"
	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio"
	"github.com/troupe-zk/troupe/netio/metrics"
)

// Options are what `clients` and its connections are given.
type Options struct {
	*chain.Shared
	Ports *Ports
	Meter *Meter
	Users *extension.Processors
	// Word answers a four-letter word, and may block. Nil closes the socket.
	Word func(request []byte) []byte
	// WordLength says how long the word is that opens with four bytes, or zero.
	WordLength func(first []byte) int
	// LargeReads is how many large reads may run at a time.
	LargeReads int
}

// Clients describes the `clients` actor. Its restart closes every connection.
func Clients(opts *Options) stage.Spec {
	return stage.Spec{Name: "clients", OnFailure: stage.Restart, New: func() stage.Actor {
		return &clients{
			opts: opts, open: map[*stage.Ref]socket{}, perHost: map[netip.Addr]int{}, locals: newLocals(opts.Shared),
			unread: &unread{maxBuffer: opts.MaxBuffer, memoryLimit: opts.MemoryLimit}, turns: turns[*stage.Ref]{most: opts.LargeReads},
		}
	}}
}

// Drain has every connection answer what it has taken in, and close. Done is called
// once all have, or at once if the member is not serving.
type Drain struct{ Done func() }

// leaderlessLimit is how long connections are kept while the member does not serve.
// After that their clients are better off elsewhere, and a minority must serve nobody.
const leaderlessLimit = 2 * time.Second

// accepted is a new socket.
type accepted struct {
	conn   netio.Conn
	secure bool
}

func (a accepted) Discard() { a.conn.Abort() }

// socket is what `clients` remembers of a connection.
type socket struct {
	number uint64
	host   netip.Addr
}

// refusalLogInterval keeps a storm of refused sockets from flooding the log.
const refusalLogInterval = time.Second

type clients struct {
	opts    *Options
	tenure  *chain.Tenure // nil while nothing is served
	open    map[*stage.Ref]socket
	perHost map[netip.Addr]int
	locals  *locals
	// patience runs from the end of a tenure until the next one serves.
	patience *stage.Timer
	drained  func()

	unread     *unread
	turns      turns[*stage.Ref]
	turnsTimer *stage.Timer

	accepted, refused uint64
	quietUntil        stage.Instant
}

func (c *clients) Receive(ctx *stage.Context, msg stage.Message) error {
	switch m := msg.(type) {
	case stage.Started:
		c.opts.Ports.acceptFor(ctx.Self())
	case accepted:
		c.accept(ctx, m)
	case stage.Terminated:
		c.forget(m.Child)
	case chain.Serving:
		// A tenure's processors stop after it ends, so this may come behind its Ended.
		if m.Tenure.Open() {
			c.tenure = m.Tenure
			c.patience.Stop()
			c.locals.renewAll(ctx)
			c.broadcast(ctx, msg)
		}
	case chain.Ended:
		if c.tenure == m.Tenure {
			c.tenure, c.patience = nil, ctx.After(leaderlessLimit, leaderless{})
			c.broadcast(ctx, msg)
		}
	case leaderless:
		if kept := c.opts.Registry.Len(); kept > 0 {
			ctx.Log().Warn().Int("connections", kept).Msgf("no leader for %v: closing all connections, so that their clients try other members", leaderlessLimit)
		}
		c.broadcast(ctx, msg)
	case Drain:
		c.drained = m.Done
		c.broadcast(ctx, finish{})
	case wantTurn:
		// One from before a restart of this actor is gone, and would never give its turn back.
		if _, open := c.open[m.from]; open {
			c.turns.ask(m.from)
		}
	case turnOver:
		c.turns.end(m.from)
	case turnsDue:
		c.turnsTimer = nil
	case chain.Reconfigured:
		c.reconfigure(ctx, m.Config)
	default:
		c.locals.receive(ctx, msg, c.tenure != nil)
		c.opts.Meter.localSessions.Store(int64(len(c.locals.sessions)))
	}
	return nil
}

func (c *clients) Flush(ctx *stage.Context) error {
	if c.drained != nil && (len(c.open) == 0 || c.tenure == nil) {
		c.drained()
		c.drained = nil
	}
	for !c.unread.tight() {
		next, ok := c.turns.next()
		if !ok {
			return nil
		}
		// Post gives it a goroutine of its own. This one may be lent by a socket's reader.
		next.Post(yourTurn{})
	}
	if len(c.turns.waiting) > 0 && c.turnsTimer == nil {
		c.turnsTimer = ctx.After(turnsRetry, turnsDue{})
	}
	return nil
}

func (c *clients) accept(ctx *stage.Context, a accepted) {
	host := a.conn.RemoteAddr().Addr().Unmap()
	switch own := isOwn(a.conn); {
	case !own && c.opts.MaxClientCnxns > 0 && c.perHost[host] >= c.opts.MaxClientCnxns:
		c.refuse(ctx, a, "maxClientCnxns", c.opts.MaxClientCnxns)
	case !own && c.opts.MaxCnxns > 0 && len(c.open) >= c.opts.MaxCnxns:
		c.refuse(ctx, a, "maxCnxns", c.opts.MaxCnxns)
	default:
		c.accepted++
		c.perHost[host]++
		c.open[ctx.Spawn(stage.Spec{
			Name: "connection-" + strconv.FormatUint(c.accepted, 10), Kind: "connection", OnFailure: stage.Stop,
			New: stage.Instance(&connection{opts: c.opts, conn: a.conn, secure: a.secure, tenure: c.tenure, backlog: backlog{all: c.unread}}),
		})] = socket{c.accepted, host}
	}
}

func (c *clients) refuse(ctx *stage.Context, a accepted, setting string, limit int) {
	c.refused++
	metrics.ConnectionsRejected.Inc(ctx.Metrics())
	if now := ctx.Now(); now >= c.quietUntil {
		c.quietUntil = now.Add(refusalLogInterval)
		ctx.Log().Warn().Stringer("client", a.conn.RemoteAddr()).Uint64("refused", c.refused).
			Msgf("too many connections: %s is %d", setting, limit)
	}
	a.conn.Close()
}

func (c *clients) forget(child *stage.Ref) {
	s, known := c.open[child]
	if !known {
		return
	}
	delete(c.open, child)
	c.turns.forget(child)
	if c.perHost[s.host]--; c.perHost[s.host] == 0 {
		delete(c.perHost, s.host)
	}
}

func (c *clients) broadcast(ctx *stage.Context, msg stage.Message) {
	byAge := func(a, b *stage.Ref) int { return cmp.Compare(c.open[a].number, c.open[b].number) }
	for _, child := range slices.SortedFunc(maps.Keys(c.open), byAge) {
		ctx.Send(child, msg)
	}
}

func (c *clients) reconfigure(ctx *stage.Context, config *zab.Membership) {
	own, _ := config.Member(c.opts.Self)
	switch moved, err := c.opts.Ports.move(own); {
	case err != nil:
		ctx.Log().Error().Err(err).Msg("could not move the client port to the address in the new membership")
	case moved:
		ctx.Log().Info().Str("address", own.ClientAddr()).Msg("moved the client port")
	}
}

func (c *clients) Describe() string {
	line := fmt.Sprintf("connections: %d, refused: %d, local sessions: %d", len(c.open), c.refused, len(c.locals.sessions))
	if c.tenure == nil {
		return "not serving, " + line
	}
	return line
}
