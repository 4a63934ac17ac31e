package server

import (
	"cmp"
	"io"
	"net/netip"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/quorum"
	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/status"
	"github.com/troupe-zk/troupe/actors/server/connection"
	"github.com/troupe-zk/troupe/actors/server/extension"
	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/server/processor"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio"
	"github.com/troupe-zk/troupe/netio/words"
	"github.com/troupe-zk/troupe/persistence/tree"
)

// Settings are the service's own settings.
type Settings = chain.Settings

// Listener is a bound client port.
type Listener = connection.Listener

// Options describe a server.
type Options struct {
	Member quorum.Options
	Settings
	// Imported, if set, is the tree from which the store's snapshot was just written.
	Imported *tree.Tree
	// Listeners pass to the server, which closes them in Stop, or if Start fails.
	Listeners []Listener
	// Network, if set, binds the plain client port anew when a reconfig moves it.
	Network netio.Network
	// Word answers a four-letter word, and may block. Nil closes the socket.
	Word func(request []byte) []byte
	// WordLength says how many bytes Word needs. Nil is words.Length.
	WordLength func(first []byte) int
	Processors []extend.Processor
	// ProcessorSettings holds NAME.KEY and VALUE for each processor.NAME.KEY=VALUE.
	ProcessorSettings map[string]string
}

// Server is a running server. Its methods may be called from any goroutine.
type Server struct {
	*quorum.Peer

	stage     *stage.Stage
	published *status.Published
	service   *service
	stopping  sync.Once
}

// Start opens the store and binds the peer ports, and then runs the server.
func Start(st *stage.Stage, opts Options) (*Server, error) {
	if opts.WordLength == nil {
		opts.WordLength = words.Length
	}
	var own zab.Member
	if opts.Member.Config != nil {
		own, _ = opts.Member.Config.Member(opts.Member.Self)
	}
	ports := connection.NewPorts(opts.Listeners, opts.Network, own)
	opts.Member.Timing = opts.Member.Timing.WithDefaults()
	shared := &chain.Shared{
		Settings: opts.WithDefaults(opts.Member.Timing.Tick), Tree: tree.New(),
		Self: opts.Member.Self, Tick: opts.Member.Timing.Tick, Suspicion: opts.Member.Timing.Suspicion, Reconfig: opts.Member.Reconfig,
	}
	shared.Tree.Preload(opts.Imported)
	opts.Imported = nil // or it would outlive a SNAP
	opts.Member.Published = cmp.Or(opts.Member.Published, new(status.Published))
	s := &Server{stage: st, published: opts.Member.Published}
	users, err := extension.New(opts.Processors, extension.Options{
		Stage: st, Shared: shared, Settings: opts.ProcessorSettings, Role: s.role, Dial: s.dialOwn,
	})
	if err != nil {
		ports.Close()
		return nil, err
	}
	s.service = &service{
		Machine: shared.Tree, shared: shared, users: users,
		clients: connection.Options{
			Shared: shared, Ports: ports, Meter: new(connection.Meter), Users: users, Word: opts.Word, WordLength: opts.WordLength,
			LargeReads: max(1, runtime.GOMAXPROCS(0)/2),
		},
		processors: processor.Options{Shared: shared, Users: users},
	}
	if s.Peer, err = quorum.Start(st, opts.Member, s.service); err != nil {
		ports.Close()
		return nil, err
	}
	return s, nil
}

// drainLimit bounds how long a planned stop waits for its clients' last replies.
const drainLimit = time.Second

// Stop frees the client ports and begins a planned stop, in which the server first
// answers the requests that it has taken in. It is needed after a failure too, and
// may be called again.
func (s *Server) Stop() {
	s.service.clients.Ports.Close()
	s.stopping.Do(func() {
		stop := s.Peer.Stop
		if !s.Serving() {
			stop()
			return
		}
		cancel := s.stage.Clock().AfterFunc(min(drainLimit, s.service.shared.Tick), stop)
		s.service.shared.Clients.Post(connection.Drain{Done: func() {
			cancel()
			stop()
		}})
	})
}

// Addrs returns the client ports as they are bound now.
func (s *Server) Addrs() []netip.AddrPort { return s.service.clients.Ports.Addrs() }

// Published is where the member posts its status.
func (s *Server) Published() *status.Published { return s.published }

// Tree is the replicated state. Only final may change it.
func (s *Server) Tree() *tree.Tree { return s.service.shared.Tree }

// Serving reports whether the server is in a tenure that has begun to serve.
func (s *Server) Serving() bool {
	tenure := s.service.tenure.Load()
	return tenure != nil && tenure.Open() && tenure.Announced()
}

// service implements contract.Service.
type service struct {
	contract.Machine
	shared     *chain.Shared
	users      *extension.Processors
	clients    connection.Options
	processors processor.Options

	// These are atomic for the sake of those who inspect the server.
	booted atomic.Bool
	tenure atomic.Pointer[chain.Tenure]
}

func (s *service) Boot(ctx *stage.Context) []*stage.Ref {
	s.users.Boot(ctx)
	s.shared.Clients = ctx.Spawn(connection.Clients(&s.clients))
	s.booted.Store(true)
	return []*stage.Ref{s.shared.Clients}
}

// Restore closes every connection first. A tree that is replaced fires no watches,
// and does not say which requests it has carried out.
func (s *service) Restore(at zab.Zxid, image io.Reader) error {
	s.shared.Registry.DismissAll(chain.Notable("the server is loading a snapshot"))
	return s.Machine.Restore(at, image)
}

// imageBytesPerNode is roughly what a node takes in an image beside its path and value.
const imageBytesPerNode = 48

func (s *service) ImageBytes() int64 {
	s.shared.Tree.RLock()
	defer s.shared.Tree.RUnlock()
	counts := s.shared.Tree.Counts()
	return counts.Bytes + int64(counts.Nodes+counts.Sessions)*imageBytesPerNode
}

func (s *service) Begin(ctx *stage.Context, role contract.Tenure) contract.Chain {
	tenure := processor.Begin(ctx, &s.processors, role)
	s.tenure.Store(tenure)
	return contract.Chain{Commits: tenure.Commit, Requests: tenure.Requests, Urgent: tenure.Tracker}
}

func (s *service) End(ctx *stage.Context) {
	tenure := s.tenure.Load()
	tenure.Close()
	ctx.Send(s.shared.Clients, chain.Ended{Tenure: tenure})
	s.users.Announce(ctx, tenure)
}
