package quorum

import (
	"cmp"
	"context"
	"fmt"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/status"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio"
	"github.com/troupe-zk/troupe/netio/metrics"
	"github.com/troupe-zk/troupe/persistence/store"
)

// Options describe a member.
type Options struct {
	Self zab.ServerID
	// Config is the membership as configured, or nil for a standalone server. A
	// newer one in the store takes its place.
	Config *zab.Membership
	Timing contract.Timing
	Limits contract.Limits
	Store  store.Options
	// Network carries the peer and election ports.
	Network netio.Network
	// Listen, if set, maps one of the member's own addresses to the one to bind.
	Listen func(addr string) string
	// Diskless makes an observer keep nothing on disk. A voter ignores it.
	Diskless bool
	contract.Policy
	// ReadOnlyMode is readonlymode.enabled.
	ReadOnlyMode bool
	// OnConfig, if set, is called once a membership newer than Config is stored.
	// It may block. Its error is logged.
	OnConfig func(*zab.Membership) error
	// Published, if set, gets the member's status.
	Published *status.Published
}

// Peer is a handle on a running root actor.
type Peer struct {
	ref  *stage.Ref
	done chan struct{}
	err  error
}

// Start opens the store and binds the member's ports, and then runs it.
func Start(st *stage.Stage, opts Options, service contract.Service) (*Peer, error) {
	opts.Limits = opts.Limits.WithDefaults()
	opts.Timing = opts.Timing.WithDefaults()
	opts.Published = cmp.Or(opts.Published, new(status.Published))
	p := newPeer(opts, service, st.Log())
	began := st.Clock().Now()
	if err := p.open(); err != nil {
		_ = p.close() // the first error is the one to report
		return nil, err
	}
	metrics.DBInitTime.Observe(st.Metrics(), metrics.Millis(st.Clock().Now().Sub(began)))
	m := &Peer{done: make(chan struct{})}
	// The store closes only once every actor that could write to it has stopped.
	m.ref = st.Spawn(stage.Spec{Name: "peer", OnFailure: stage.Stop, Blocking: true, New: stage.Instance(p)}, func(err error) {
		m.err = cmp.Or(err, p.close())
		close(m.done)
	})
	return m, nil
}

// Stop begins a planned stop, in which a leader hands over first.
func (m *Peer) Stop() { m.ref.Post(stopRequested{}) }

// Done is closed when the member has stopped and released its ports and files.
func (m *Peer) Done() <-chan struct{} { return m.done }

// Err is what stopped the member: nil after Stop, and while it runs.
func (m *Peer) Err() error {
	select {
	case <-m.done:
		return m.err
	default:
		return nil
	}
}

// Snapshot writes a snapshot now, and returns its zxid. A member that is not
// serving from a disk lets ctx run out.
func (m *Peer) Snapshot(ctx context.Context) (zab.Zxid, error) {
	done := make(chan zab.Zxid, 1)
	m.ref.Post(contract.SnapshotRequest{Done: done})
	select {
	case at := <-done:
		return at, nil
	case <-ctx.Done():
		return 0, fmt.Errorf("waiting for a snapshot: %w", ctx.Err())
	}
}

// Ref is the root actor.
func (m *Peer) Ref() *stage.Ref { return m.ref }
