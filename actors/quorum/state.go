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
	p.own, p.observer = own, own.Observer
	// A closed port tells empty members that nobody is here, and loading can take long.
	// An error may be that of a line which the disk replaces, so the second bind reports it.
	_ = p.bind()
	if err := p.load(); err != nil {
		return err
	}
	if p.store != nil {
		p.chooseMembership(p.store.Meta())
	}
	if _, stored := p.config.Member(p.opts.Self); !listed && !stored && !p.opts.Reconfig {
		return fmt.Errorf("myid is %d, but there is no server.%d line: add one, or correct myid", p.opts.Self, p.opts.Self)
	}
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
// returns what the next is lent. No vote may be cast before.
func (p *peerActor) settle() (*role.Env, error) {
	promoted := p.promoted
	p.promoted = false
	if p.store == nil && (promoted || !role.IsObserver(p.opts.Self, zab.Quorums{Active: p.config}, p.opts.Policy, p.observer)) {
		p.observer = false // it will follow, so it needs a disk
		if err := p.load(); err != nil {
			return nil, err
		}
	}
	start := role.Start{
		Self: p.opts.Self, Timing: p.opts.Timing, Limits: p.opts.Limits, Policy: p.opts.Policy,
		Quorums: zab.Quorums{Active: p.config}, Applied: p.service.Applied(), Diskless: p.store == nil, Diverged: p.diverged,
	}
	if p.store != nil {
		if err := p.settleStore(&start); err != nil {
			return nil, err
		}
	}
	if !p.standalone() {
		p.observer = !promoted && role.IsObserver(p.opts.Self, start.Quorums, p.opts.Policy, p.observer)
		start.Observer = p.observer
	}
	return &role.Env{
		Start: start, Service: p.service, Network: p.opts.Network, Published: p.opts.Published,
		Store: p.store, Election: p.election, Unsnapped: p.unsnapped,
	}, nil
}

func (p *peerActor) settleStore(start *role.Start) error {
	stored := p.store.Meta()
	start.Meta, start.Damaged = stored, p.store.Damage() != nil
	var logged []*zab.Membership
	if !start.Damaged {
		if err := p.store.Sync(start.Applied); err != nil {
			return err
		}
		start.Log, start.Committed, logged = p.store.History(), p.store.Committed(), p.store.Configs()
		// A record of some epoch comes only behind that epoch's whole starting
		// history, so a sync was cut short between its history and its epoch.
		start.Meta.CurrentEpoch = max(stored.CurrentEpoch, start.Log.Last().Epoch())
		start.Meta.AcceptedEpoch = max(stored.AcceptedEpoch, start.Meta.CurrentEpoch)
	}
	if !p.standalone() {
		p.settleMembership(start, logged)
	}
	if start.Meta == stored {
		return nil
	}
	return p.store.SetMeta(start.Meta)
}

func (p *peerActor) settleMembership(start *role.Start, logged []*zab.Membership) {
	stored := start.Meta.Config
	start.File, start.Quorums = writtenByHand(p.opts.Config, start.Meta), p.quorumsOnDisk(stored, logged)
	if active := start.Quorums.Active; active.Version > 0 && (stored == nil || active.Version > stored.Version) {
		served := start.Meta.Served
		if start.Meta = start.Activated(start.Meta, active); !active.Reconfigured() {
			start.Meta.Served = served // an edit of the lines stays one until a leader has served under them
		}
	}
	if meta, changed := reidentify(start); changed {
		start.Meta = meta
		p.log.Warn().Msg("this member has been made its ensemble's only voter by an edit of the server lines, or has company again after that; " +
			"its data counts as that of a standalone server, and will be set aside if it joins the ensemble that it came from")
	}
}
