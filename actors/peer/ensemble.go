package peer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strconv"
	"sync"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/host"
	"github.com/troupe-zk/troupe/messages/zab"
)

// EnsembleOptions describe an ensemble on free loopback ports. The zero value
// is three silent voters whose data goes when they stop.
type EnsembleOptions struct {
	// Members are numbered from 1, voters first. Zero Voters means three.
	Voters, Observers int
	// Dir gets a directory per member, named by its number. If it is empty, a
	// temporary one is used.
	Dir string
	// Settings are keys of zoo.cfg for every member.
	Settings map[string]string
	// Processors run on every member. Each spawns an actor of its own from Props,
	// but all share a function, and may call it at the same time.
	Processors []extend.Processor
	// Configure, if set, may change a member's options each time it starts.
	Configure func(id int, opts *Options)
	Log       zerolog.Logger
}

// Ensemble is a set of servers in this process. Its methods are safe for
// concurrent use.
type Ensemble struct {
	opts    EnsembleOptions
	tempDir string

	mu    sync.Mutex
	lines []zab.Member
	peers []*Peer // the latest of each member, running or not
}

// StartEnsemble returns once every member serves.
func StartEnsemble(opts EnsembleOptions) (*Ensemble, error) {
	e := &Ensemble{opts: opts}
	var err error
	if e.lines, err = host.LoopbackMembers(cmp.Or(opts.Voters, 3), opts.Observers); err != nil {
		return nil, err
	}
	e.peers = make([]*Peer, len(e.lines))
	if opts.Dir == "" {
		if e.tempDir, err = os.MkdirTemp("", "troupe-"); err != nil {
			return nil, err
		}
	}
	for id := 1; id <= len(e.lines) && err == nil; id++ {
		err = e.StartPeer(id)
	}
	if err == nil {
		ctx, cancel := context.WithTimeout(context.Background(), startLimit)
		defer cancel()
		_, err = e.AwaitLeader(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, e.Stop())
	}
	return e, nil
}

// Addrs lists every member's client address, in order, whether it runs or not.
func (e *Ensemble) Addrs() []string {
	e.mu.Lock()
	defer e.mu.Unlock()
	addrs := make([]string, len(e.lines))
	for i, line := range e.lines {
		addrs[i] = line.ClientAddr()
	}
	return addrs
}

// Peer returns a member, which may have stopped, or nil if there is no such id.
// StartPeer replaces it with a new one.
func (e *Ensemble) Peer(id int) *Peer {
	e.mu.Lock()
	defer e.mu.Unlock()
	if id < 1 || id > len(e.peers) {
		return nil
	}
	return e.peers[id-1]
}

// StopPeer stops one member, as Peer.Stop does. Its data and ports stay its own.
func (e *Ensemble) StopPeer(id int) error {
	p := e.Peer(id)
	if p == nil {
		return errNoMember(id)
	}
	return p.Stop()
}

func errNoMember(id int) error { return fmt.Errorf("the ensemble has no member %d", id) }

// StartPeer starts a stopped member again. It does not wait for it to serve.
func (e *Ensemble) StartPeer(id int) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.start(id)
}

func (e *Ensemble) start(id int) error {
	if id < 1 || id > len(e.peers) {
		return errNoMember(id)
	}
	if p := e.peers[id-1]; p != nil && p.Role() != Stopped {
		return fmt.Errorf("member %d is running", id)
	}
	opts := Options{
		Dir:        filepath.Join(cmp.Or(e.opts.Dir, e.tempDir), strconv.Itoa(id)),
		Settings:   map[string]string{"myid": strconv.Itoa(id), "standaloneEnabled": "false"},
		Processors: e.opts.Processors,
		Log:        e.opts.Log.With().Int("peer", id).Logger(),
	}
	for _, line := range e.lines {
		opts.Settings["server."+line.ID.String()] = line.String()
	}
	maps.Copy(opts.Settings, e.opts.Settings)
	if e.opts.Configure != nil {
		e.opts.Configure(id, &opts)
	}
	p, err := Start(opts)
	if err != nil {
		return fmt.Errorf("member %d: %w", id, err)
	}
	e.peers[id-1] = p
	return nil
}

// AddPeer starts one more server, which syncs without a vote. It returns the
// server, and the line that makes it a voter when a client passes it to
// reconfig. That needs the setting reconfigEnabled.
func (e *Ensemble) AddPeer() (p *Peer, serverLine string, err error) {
	fresh, err := host.LoopbackMembers(1, 0)
	if err != nil {
		return nil, "", err
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	n, line := len(e.lines), fresh[0]
	line.ID = zab.ServerID(n + 1)
	serverLine = fmt.Sprintf("server.%d=%v", line.ID, line)
	line.Observer = true
	e.lines, e.peers = append(e.lines, line), append(e.peers, nil)
	if err := e.start(n + 1); err != nil {
		e.lines, e.peers = e.lines[:n], e.peers[:n]
		return nil, "", err
	}
	return e.peers[n], serverLine, nil
}

// AwaitLeader waits until one member leads and all others that run serve under
// it, and returns that one.
func (e *Ensemble) AwaitLeader(ctx context.Context) (*Peer, error) {
	var leader *Peer
	if err := await(ctx, func() bool { leader = e.settledLeader(); return leader != nil }); err != nil {
		var roles []Role
		for _, p := range e.started() {
			roles = append(roles, p.Role())
		}
		return nil, fmt.Errorf("the members have not settled on a leader, and are %v: %w", roles, err)
	}
	return leader, nil
}

func (e *Ensemble) settledLeader() (leader *Peer) {
	epochs := map[zab.Epoch]bool{}
	for _, p := range e.started() {
		switch p.Role() {
		case Stopped:
			continue
		case Leader:
			leader = p
		case Follower, Observer:
		case Looking, ReadOnly, Standalone:
			return nil
		}
		epochs[p.host.Status().Epoch] = true
	}
	if len(epochs) != 1 {
		return nil
	}
	return leader
}

func (e *Ensemble) started() (peers []*Peer) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, p := range e.peers {
		if p != nil {
			peers = append(peers, p)
		}
	}
	return peers
}

// Stop stops every member, and returns the failures of any that had failed.
func (e *Ensemble) Stop() error {
	peers := e.started()
	// All at once, so that nobody is elected only to be stopped.
	for _, p := range peers {
		p.host.Stop()
	}
	var failures []error
	for _, p := range peers {
		failures = append(failures, p.Stop())
	}
	return errors.Join(append(failures, os.RemoveAll(e.tempDir))...)
}
