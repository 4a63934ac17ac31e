package quorum

import (
	"fmt"

	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/store"
)

func (p *peerActor) open() error {
	if p.standalone() {
		return p.load()
	}
	own, listed := p.config.Member(p.opts.Self)
	p.observer = own.Observer
	if err := p.load(); err != nil {
		return err
	}
	if _, stored := p.config.Member(p.opts.Self); !listed && !stored && !p.opts.Reconfig {
		return fmt.Errorf("myid is %d, but there is no server.%d line: add one, or correct myid", p.opts.Self, p.opts.Self)
	}
	p.own = own
	return p.bind()
}

func (p *peerActor) standalone() bool { return p.opts.Config == nil }

func (p *peerActor) diskless() bool { return p.opts.Diskless && p.observer }

// load takes the state from the disk, at the start and after a failure.
func (p *peerActor) load() (err error) {
	p.unsnapped = role.LogGrowth{}
	if p.store == nil && p.diskless() {
		return p.service.Restore(0, nil)
	}
	if p.store != nil {
		disk := p.store
		p.store = nil
		if err := disk.Close(); err != nil {
			return err
		}
	}
	if p.store, err = store.Open(p.opts.Store, p.service.Restore); err != nil {
		return err
	}
	if damage := p.store.Damage(); damage != nil {
		if p.standalone() {
			return damage
		}
		p.log.Error().Err(damage).Msg("this member's files are damaged: it will not vote until an established leader has repaired it")
	}
	if stored := p.store.Meta().Config; !p.standalone() && stored != nil && stored.Version > p.config.Version {
		p.log.Info().Stringer("version", stored.Version).Msg("using the stored membership, which is newer than the configured one")
		p.config = stored
	}
	return nil
}

func (p *peerActor) close() error {
	p.unbind()
	if p.store == nil {
		return nil
	}
	return p.store.Close()
}

// settle makes all that the last role left durable, draws the conclusions, and
// returns the env for the next. No vote may be cast before.
func (p *peerActor) settle() (*role.Env, error) {
	promoted := p.promoted
	p.promoted = false
	if p.store == nil && (promoted || !role.IsObserver(p.opts.Self, zab.Quorums{Active: p.config}, p.observer)) {
		p.observer = false // promoted, so it needs a disk
		if err := p.load(); err != nil {
			return nil, err
		}
	}
	env := &role.Env{
		Self: p.opts.Self, Timing: p.opts.Timing, Limits: p.opts.Limits, Service: p.service, Network: p.opts.Network,
		Published: p.opts.Published, Reconfig: p.opts.Reconfig, TrustBlank: p.opts.TrustBlank,
		Store: p.store, Quorums: zab.Quorums{Active: p.config}, Unsnapped: &p.unsnapped,
	}
	if p.store != nil {
		if err := p.settleStore(env); err != nil {
			return nil, err
		}
	}
	if !p.standalone() {
		p.observer = !promoted && role.IsObserver(p.opts.Self, env.Quorums, p.observer)
		env.Observer = p.observer
	}
	return env, nil
}

func (p *peerActor) settleStore(env *role.Env) error {
	stored := p.store.Meta()
	meta := stored
	var logged []*zab.Membership
	if !env.Damaged() {
		if err := p.store.Sync(p.service.Applied()); err != nil {
			return err
		}
		// A record of some epoch comes only behind that epoch's whole starting
		// history, so a sync was cut short between its history and its epoch.
		meta.CurrentEpoch = max(meta.CurrentEpoch, p.store.History().Last().Epoch())
		meta.AcceptedEpoch = max(meta.AcceptedEpoch, meta.CurrentEpoch)
		logged = p.store.Configs()
	}
	if !p.standalone() {
		env.Quorums = inForce(newer(p.config, meta.Config), logged)
		if active := env.Quorums.Active; active.Version > 0 {
			meta.Config = newer(meta.Config, active)
		}
	}
	env.Meta = meta
	if meta.CurrentEpoch == stored.CurrentEpoch && meta.AcceptedEpoch == stored.AcceptedEpoch && meta.Config == stored.Config {
		return nil
	}
	return p.store.SetMeta(meta)
}

// inForce finds the memberships that a log's changes leave in force. Only one
// change is ever pending, so each proves that the one before was committed.
func inForce(active *zab.Membership, logged []*zab.Membership) zab.Quorums {
	quorums := zab.Quorums{Active: active}
	for _, config := range logged {
		if config.Version > active.Version {
			quorums = zab.Quorums{Active: newer(quorums.Active, quorums.Pending), Pending: config}
		}
	}
	return quorums
}

// newer prefers a on a tie. Either may be nil.
func newer(a, b *zab.Membership) *zab.Membership {
	if a == nil || b != nil && b.Version > a.Version {
		return b
	}
	return a
}
