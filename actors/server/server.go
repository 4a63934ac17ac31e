// Package server assembles one member of a ZooKeeper ensemble: the service's
// actors on top of a Zab member. It does no I/O of its own, so the simulator runs
// it as it is. It is not for use outside Troupe.
package server

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/troupe-zk/troupe/actors/connection"
	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/internal/chain"
	"github.com/troupe-zk/troupe/actors/internal/hosted"
	"github.com/troupe-zk/troupe/actors/member"
	"github.com/troupe-zk/troupe/actors/processor"
	"github.com/troupe-zk/troupe/actors/replica"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio"
	"github.com/troupe-zk/troupe/persistence/tree"
)

// Settings are the service's own settings.
type Settings = chain.Settings

// Listener is a bound client port.
type Listener = connection.Listener

// Options describe a server.
type Options struct {
	Member member.Options
	Settings
	// Listeners pass to the server, which closes them in Stop, or if Start fails.
	Listeners []Listener
	// Network, if set, binds the plain client port anew when a reconfig moves it.
	Network netio.Network
	// Word answers a four-letter word, and may block. Nil closes the socket.
	Word       func(request []byte) []byte
	Processors []extend.Processor
}

// Server is a running server. Its methods may be called from any goroutine.
type Server struct {
	*member.Member

	stage   *stage.Stage
	board   *replica.Board
	service *service
	quit    func()
}

// Start opens the store and binds the peer ports, and then runs the server.
func Start(st *stage.Stage, opts Options) (*Server, error) {
	var own zab.Member
	if opts.Member.Config != nil {
		own, _ = opts.Member.Config.Member(opts.Member.Self)
	}
	ports := connection.NewPorts(opts.Listeners, opts.Network, own)
	if err := checkProcessors(opts.Processors); err != nil {
		ports.Close()
		return nil, err
	}
	shared := &chain.Service{
		Settings: opts.WithDefaults(opts.Member.Timing.Tick), Tree: tree.New(),
		Self: opts.Member.Self, Tick: opts.Member.Timing.Tick, Reconfig: opts.Member.Reconfig,
	}
	quit := make(chan struct{})
	opts.Member.Board = cmp.Or(opts.Member.Board, new(replica.Board))
	s := &Server{stage: st, board: opts.Member.Board, quit: sync.OnceFunc(func() { close(quit) }), service: &service{
		Machine: shared.Tree, shared: shared, users: opts.Processors,
		host:       hosted.Host{Clock: st.Clock(), Quit: quit, MaxRequest: shared.MaxBuffer},
		clients:    connection.Options{Service: shared, Ports: ports, Meter: new(connection.Meter), Word: opts.Word},
		processors: processor.Options{Service: shared},
	}}
	var err error
	if s.Member, err = member.Start(st, opts.Member, s.service); err != nil {
		ports.Close()
		return nil, err
	}
	s.audit("serverStart")
	return s, nil
}

func checkProcessors(processors []extend.Processor) error {
	named := map[string]bool{}
	for _, p := range processors {
		if err := p.Validate(); err != nil {
			return err
		}
		if named[p.Name] {
			return fmt.Errorf("two processors are named %q", p.Name)
		}
		named[p.Name] = true
	}
	return nil
}

// Stop frees the client ports and begins a planned stop. It is needed after a
// failure too, and may be called again.
func (s *Server) Stop() {
	s.service.clients.Ports.Close()
	s.quit()
	s.Member.Stop()
}

func (s *Server) audit(operation string) {
	if s.service.shared.Audit {
		s.stage.Log().Info().Str("operation", operation).Str("result", "success").Msg("audit")
	}
}

// Addrs returns the client ports as they are bound now.
func (s *Server) Addrs() []netip.AddrPort { return s.service.clients.Ports.Addrs() }

// Board is where the member posts its status.
func (s *Server) Board() *replica.Board { return s.board }

// Tree is the replicated state. Only final may change it.
func (s *Server) Tree() *tree.Tree { return s.service.shared.Tree }

// Serving reports whether the server is in a term that has begun to serve.
func (s *Server) Serving() bool {
	term := s.service.term.Load()
	return term != nil && term.Open() && term.Announced()
}

// service implements replica.Service.
type service struct {
	replica.Machine
	shared     *chain.Service
	users      []extend.Processor
	host       hosted.Host
	clients    connection.Options
	processors processor.Options

	// These are atomic for the sake of those who inspect the server.
	booted atomic.Bool
	term   atomic.Pointer[chain.Term]
}

func (s *service) Boot(ctx *stage.Context) []*stage.Ref {
	// Each screen is given the one behind it, so they are spawned last first.
	for _, p := range slices.Backward(s.users) {
		switch {
		case p.OnRequest != nil:
			s.shared.OnRequest = ctx.Spawn(hosted.Screen(s.host, p, s.shared.OnRequest))
		case p.BeforeProposal != nil:
			s.shared.BeforeProposal = ctx.Spawn(hosted.Screen(s.host, p, s.shared.BeforeProposal))
		default:
			s.processors.Feeds = append(s.processors.Feeds, hosted.StartFeed(ctx, s.host, p))
		}
	}
	s.shared.Clients = ctx.Spawn(connection.Clients(&s.clients))
	s.booted.Store(true)
	return []*stage.Ref{s.shared.Clients}
}

func (s *service) Begin(ctx *stage.Context, role replica.Term) replica.Chain {
	term := processor.Begin(ctx, &s.processors, role)
	s.term.Store(term)
	return replica.Chain{Commits: term.Commit, Requests: term.Requests}
}

func (s *service) End(ctx *stage.Context) {
	term := s.term.Load()
	term.Close()
	ctx.Send(s.shared.Clients, chain.Ended{Term: term})
}
