// Package extension runs users' processors. It is not for use outside Troupe.
//
// Each processor is two actors. The one that bears its name is Troupe's: it holds
// the work that waits, keeps the time, and never runs a user's code, so it can
// answer for a processor that hangs. Below it is the user's own actor (see package
// guest), or one that calls the user's function.
//
//	OnRequest       connection → interceptors → connection, by way of a Passage
//	BeforeProposal  leader-request → interceptors → prep
//	AfterCommit     final → subscriber
//	beside them     final, the role → companion
package extension

import (
	"fmt"
	"maps"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/server/internal/guest"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
)

const (
	// stopLimit bounds each wait for users' actors to stop. A function without OnStop
	// has nothing to finish, and gets briefStopLimit, as does the close of a session.
	stopLimit      = 5 * time.Second
	briefStopLimit = 500 * time.Millisecond
)

// Options are what processors get from the server.
type Options struct {
	Stage  *stage.Stage
	Shared *chain.Shared
	// Settings holds NAME.KEY and VALUE for each processor.NAME.KEY=VALUE.
	Settings map[string]string
	// Role is Looking while no client is served.
	Role func() zab.Role
	// Dial connects to this server from within, with those identities.
	Dial func(ids []jute.ID) (net.Conn, error)
}

// Processors are one server's.
type Processors struct {
	opts    Options
	keepers []*keeper
	system  *guest.System

	// These are filled in by Boot.
	atEntry     []*interceptor
	subscribers []*subscriber
	onLeader    []*stage.Ref

	// stopping says that actors which stop were told to, and gone that Dial will
	// never work again.
	stopping, gone atomic.Bool
}

// New checks the processors and their settings.
func New(processors []extend.Processor, opts Options) (*Processors, error) {
	ps, unclaimed := &Processors{opts: opts}, maps.Clone(opts.Settings)
	for i, p := range processors {
		if err := p.Validate(); err != nil {
			return nil, err
		}
		if slices.ContainsFunc(processors[:i], func(other extend.Processor) bool { return other.Name == p.Name }) {
			return nil, fmt.Errorf("two processors are named %q", p.Name)
		}
		settings := map[string]string{}
		for full, value := range opts.Settings {
			if key, own := strings.CutPrefix(full, p.Name+"."); own {
				settings[key] = value
				delete(unclaimed, full)
			}
		}
		if p.CheckSettings != nil {
			if err := p.CheckSettings(settings); err != nil {
				return nil, fmt.Errorf("the settings processor.%s.*: %w", p.Name, err)
			}
		}
		ps.keepers = append(ps.keepers, newKeeper(ps, p, settings))
	}
	for _, key := range slices.Sorted(maps.Keys(unclaimed)) {
		opts.Stage.Log().Warn().Str("setting", "processor."+key).Msg("this program has no processor of that name, so the setting is ignored")
	}
	return ps, nil
}

// Boot spawns the processors as children of the peer.
func (ps *Processors) Boot(ctx *stage.Context) {
	if len(ps.keepers) == 0 {
		return
	}
	ps.system = guest.NewSystem(ps.opts.Stage)
	var beforeProposal []*interceptor
	for _, k := range ps.keepers {
		switch k.Place {
		case extend.OnRequest:
			ps.atEntry = addInterceptor(ctx, ps.atEntry, k)
		case extend.BeforeProposal:
			beforeProposal = addInterceptor(ctx, beforeProposal, k)
			ps.opts.Shared.BeforeProposal = beforeProposal[0].self
		case extend.AfterCommit:
			ps.subscribers = append(ps.subscribers, subscribe(ctx, k))
		case extend.OnLeader:
			k.spawn(ctx, &companion{keeper: k})
			ps.onLeader = append(ps.onLeader, k.self)
		case extend.OnEveryMember:
			k.spawn(ctx, &companion{keeper: k})
		}
	}
	// All have their names before any begins, so that they can message each other.
	var registered []*instance
	for _, k := range ps.keepers {
		if k.Place == extend.OnLeader {
			continue
		}
		if inst, err := k.register(); err != nil {
			ctx.Send(k.self, unstartable{err})
		} else {
			registered = append(registered, inst)
		}
	}
	for _, inst := range registered {
		inst.actor.Begin()
	}
}

// Reach says where a tenure starts from. After a snapshot was loaded, that is beyond
// what the processors have seen.
func (ps *Processors) Reach(ctx *stage.Context, at zab.Zxid) {
	for _, s := range ps.subscribers {
		ctx.Send(s.self, applied{{Prev: at}})
	}
}

// Offer hands over records that the tree has applied. It never waits.
func (ps *Processors) Offer(ctx *stage.Context, runs [][]zab.Record) {
	for _, s := range ps.subscribers {
		for _, records := range runs {
			s.offer(ctx, records)
		}
	}
}

// Announce says that a tenure has begun to serve, or, once it is closed, has ended.
func (ps *Processors) Announce(ctx *stage.Context, tenure *chain.Tenure) {
	if tenure.Role == zab.Leading || tenure.Role == zab.Standalone {
		for _, ref := range ps.onLeader {
			ctx.Send(ref, leading{tenure})
		}
	}
}

// HasActors reports whether Dismiss can have anything to do.
func (ps *Processors) HasActors() bool {
	return slices.ContainsFunc(ps.keepers, func(k *keeper) bool { return !k.isFunction })
}

// Dismiss comes before a planned stop, while the server still serves. It stops the
// actors beside the chain, whose last words may be writes, and ends the processors'
// own sessions, so that their ephemeral nodes go at once. It blocks for a bounded time.
func (ps *Processors) Dismiss() {
	ps.stopping.Store(true)
	var beside []*keeper
	for _, k := range ps.keepers {
		if inst := k.current.Load(); inst != nil && (k.Place == extend.OnLeader || k.Place == extend.OnEveryMember) {
			inst.actor.Stop()
			beside = append(beside, k)
		}
	}
	awaitStop(beside)
	ps.endSessions()
}

// Wait follows the peer's stop. It waits, for a bounded time, until the users'
// actors have stopped too.
func (ps *Processors) Wait() {
	ps.gone.Store(true)
	awaitStop(ps.keepers)
	ps.endSessions()
}

func awaitStop(keepers []*keeper) {
	began := time.Now()
	for _, k := range keepers {
		inst, limit := k.current.Load(), stopLimit
		if inst == nil || inst.givenUp.Load() {
			continue
		}
		if k.isFunction && k.OnStop == nil {
			limit = briefStopLimit
		}
		if !closesWithin(inst.stopped, max(briefStopLimit, limit-time.Since(began))) {
			inst.givenUp.Store(true)
			k.log.Warn().Msg("the processor has not stopped in time, and is left running")
		}
	}
}

func (ps *Processors) endSessions() {
	var ending sync.WaitGroup
	for _, k := range ps.keepers {
		if inst := k.current.Load(); inst != nil {
			ending.Go(func() { closesWithin(inst.session.end(), briefStopLimit) })
		}
	}
	ending.Wait()
}

func closesWithin(done <-chan struct{}, limit time.Duration) bool {
	timer := time.NewTimer(limit)
	defer timer.Stop()
	select {
	case <-done:
		return true
	case <-timer.C:
		return false
	}
}
