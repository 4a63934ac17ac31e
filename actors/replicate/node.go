// Package replicate is Zab as a library. It replicates a state machine of yours
// with the election, sync, log and broadcast actors that Troupe itself runs on.
//
// Start a Node on each member. A command submitted to any of them is logged on a
// majority, and then applied on all of them in the same order.
package replicate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/sync/semaphore"

	"github.com/troupe-zk/troupe/actors/quorum"
	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/status"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio"
	"github.com/troupe-zk/troupe/persistence/store"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

// StateMachine is the state to replicate. A Node calls its methods one at a
// time, but from other goroutines than yours, so your own reads need a lock. It
// must be in its initial state when given to Start.
type StateMachine interface {
	// Apply carries out a committed command. The result goes to the Submit that
	// sent it. Every member must reach the same state, so Apply may not consult
	// a clock or chance. It must copy what it keeps of command.
	Apply(command []byte) (result []byte)
	// Snapshot writes the whole state. Nothing is applied meanwhile.
	Snapshot(w io.Writer) error
	// Restore replaces the whole state with what Snapshot wrote.
	Restore(r io.Reader) error
}

// Config describes one member.
type Config struct {
	// ID is this member's key in Members.
	ID int
	// Members is the same on every member. Each value has the form
	// "host:peerPort:electionPort", with ":observer" added for one without a vote.
	Members map[int]string
	// Dir holds the log and the snapshots. It is made if need be.
	Dir string
	// Tick is the unit of time: a peer that is silent for five is given up.
	// The default is 500 ms.
	Tick time.Duration
	// SnapshotEvery is about how many commands lie between snapshots. The default
	// is 100,000.
	SnapshotEvery int
	// Log gets the member's log lines. The zero value drops them.
	Log zerolog.Logger
}

// MaxCommand is the size of the largest command.
const MaxCommand = 4 << 20

const (
	defaultTick          = 500 * time.Millisecond
	initTicks, syncTicks = 20, 5
	keptSnapshots        = 3
	// A node has at most creditBytes of commands unanswered, each counting for at
	// least callBytes. Further calls wait.
	creditBytes = 8 << 20
	callBytes   = 1 << 10
)

var (
	// ErrOutcomeUnknown says that the leader changed, or the caller gave up, while
	// a command was on its way. It may or may not be applied, and is never resent.
	ErrOutcomeUnknown = errors.New("replicate: the command may or may not have been applied")
	// ErrStopped says that the node has stopped, and the command was not sent.
	ErrStopped = errors.New("replicate: the node has stopped")
)

// Node is a running member. Its methods are safe for concurrent use.
type Node struct {
	member    *quorum.Peer
	network   *netio.TCP
	service   *service
	published status.Published
	credit    *semaphore.Weighted
}

// Start restores machine from cfg.Dir and joins the ensemble. It returns before a
// leader is elected.
func Start(cfg Config, machine StateMachine) (*Node, error) {
	lines := map[string]string{}
	for id, value := range cfg.Members {
		lines["server."+strconv.Itoa(id)] = value
	}
	members, err := zab.ParseMembership(0, lines)
	switch _, listed := cfg.Members[cfg.ID]; {
	case err != nil:
		return nil, fmt.Errorf("replicate: Config.Members: %w", err)
	case !listed:
		return nil, fmt.Errorf("replicate: Config.Members has no entry for the ID %d", cfg.ID)
	case cfg.Dir == "":
		return nil, errors.New("replicate: Config.Dir is empty")
	case cfg.Tick < 0 || cfg.SnapshotEvery < 0:
		return nil, errors.New("replicate: Config.Tick and Config.SnapshotEvery may not be negative")
	}
	service, err := newService(machine)
	if err != nil {
		return nil, fmt.Errorf("replicate: %w", err)
	}
	n := &Node{network: netio.NewTCP(cfg.Log), service: service, credit: semaphore.NewWeighted(creditBytes)}
	tick := cmp.Or(cfg.Tick, defaultTick)
	n.member, err = quorum.Start(stage.New(stage.Env{Log: cfg.Log}), quorum.Options{
		Self: zab.ServerID(cfg.ID), Config: members, Network: n.network, Published: &n.published,
		Timing: contract.Timing{Tick: tick, Init: initTicks * tick, Sync: syncTicks * tick},
		Limits: contract.Limits{SnapCount: cfg.SnapshotEvery},
		Store:  store.Options{FS: vfs.OS{}, DataDir: cfg.Dir, LogDir: cfg.Dir, Retain: keptSnapshots, Log: cfg.Log},
	}, service)
	if err != nil {
		n.network.Close()
		return nil, fmt.Errorf("replicate: %w", err)
	}
	return n, nil
}

// Submit has command applied on every member, and returns what this member's
// Apply returned. It waits for there to be a leader. Unless an error is
// ErrOutcomeUnknown, the command was not sent.
func (n *Node) Submit(ctx context.Context, command []byte) ([]byte, error) {
	if len(command) > MaxCommand {
		return nil, fmt.Errorf("replicate: a command of %d bytes is over the limit of %d", len(command), MaxCommand)
	}
	// A copy, since the call can outlive a caller that gives up; never nil, which
	// would make it a barrier.
	return n.call(ctx, append([]byte{}, command...))
}

// Sync returns once this member has applied every command that was answered,
// anywhere, before the call. Read the state machine after it for a linearizable read.
func (n *Node) Sync(ctx context.Context) error {
	for {
		_, err := n.call(ctx, nil)
		switch {
		case !errors.Is(err, ErrOutcomeUnknown):
			return err
		case ctx.Err() != nil:
			return ctx.Err()
		}
	}
}

func (n *Node) call(ctx context.Context, command []byte) ([]byte, error) {
	for {
		requests, changed := n.service.current()
		if requests != nil {
			result, err := n.send(ctx, requests, command)
			if !errors.Is(err, errNotSent) {
				return result, err
			}
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-n.member.Done():
			return nil, errors.Join(ErrStopped, n.member.Err())
		}
	}
}

func (n *Node) send(ctx context.Context, requests *stage.Ref, command []byte) ([]byte, error) {
	weight := int64(max(len(command), callBytes))
	if err := n.credit.Acquire(ctx, weight); err != nil {
		return nil, err
	}
	c := &call{command: command, done: make(chan outcome, 1), release: func() { n.credit.Release(weight) }}
	requests.Tell(c)
	select {
	case out := <-c.done:
		return out.result, out.err
	case <-ctx.Done():
		return nil, errors.Join(ErrOutcomeUnknown, ctx.Err())
	}
}

// Leader returns the leader's ID, or false while this member has none.
func (n *Node) Leader() (id int, ok bool) {
	status := n.published.Get()
	return int(status.Leader), status.Role != zab.Looking
}

// Done is closed once the node has stopped, by Stop or because its disk failed.
func (n *Node) Done() <-chan struct{} { return n.member.Done() }

// Stop stops the node, handing over first if it leads. It returns the failure
// that had already stopped it, if any.
func (n *Node) Stop() error {
	n.member.Stop()
	<-n.member.Done()
	n.network.Close()
	return n.member.Err()
}
