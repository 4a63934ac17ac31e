// Package admin is a server's HTTP port: Apache's /commands, the live actor
// tree, Prometheus metrics, health probes and a web page. It is not for use
// outside Troupe.
package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"sync"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/net/netutil"

	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio"
	"github.com/troupe-zk/troupe/netio/report"
)

// Source is the server that the port shows.
type Source interface {
	report.Source
	Tracer
	// Browse reads a node as an ordinary client on this machine would.
	Browse(ctx context.Context, visit report.Visit) (report.Node, error)
	// Actors is the whole supervision tree, unfolded. It must not be changed.
	Actors() report.Actor
	// Actor describes one live actor in detail.
	Actor(id uint64) (detail report.ActorDetail, found bool)
	// Kinds sums the actors up by kind, of which there are few.
	Kinds() map[string]report.Kind
	// Events lists recent elections, changes of role and failures, oldest first.
	Events() []report.Event
	// Authorize returns nil if the credential holds every right on the root
	// node, ErrNotAuthorized if it holds less, and another error if it is no good.
	// For x509 the credential is the subject of a certificate that has been checked.
	Authorize(scheme string, credential []byte, from netip.Addr) error
	// Snapshot writes a snapshot into the data directory and opens it.
	Snapshot() (Snapshot, error)
}

// Snapshot is an open snapshot file.
type Snapshot struct {
	Zxid zab.Zxid
	Size int64
	io.ReadCloser
}

// ErrNotAuthorized is Source.Authorize's answer to a credential with too few rights.
var ErrNotAuthorized = errors.New("not authorized")

// DefaultPort is Apache's.
const DefaultPort = 8080

// Options say where the port is and what it serves.
type Options struct {
	// Host is the address to bind; "" is loopback.
	Host string
	// Port zero is any free one.
	Port int
	// Optional makes a port that cannot be bound a warning and not an error.
	Optional bool
	// CommandURL is the path of Apache's commands; "" is /commands.
	CommandURL string
	// Pprof serves Go's profiles under /debug/pprof/.
	Pprof bool
	// BrowseNodes lets the page read nodes.
	BrowseNodes bool
	// NoSnapshot turns the snapshot command off, and SnapshotInterval is the least
	// time between two of them.
	NoSnapshot       bool
	SnapshotInterval time.Duration
	// MetricsOnly serves nothing but /metrics.
	MetricsOnly bool
	HTTPS       HTTPS
	Log         zerolog.Logger
}

const (
	// maxConnections keeps this port from using up the clients' descriptors.
	maxConnections = 128
	maxHeaderBytes = 16 << 10
	readTimeout    = 10 * time.Second
	writeTimeout   = 30 * time.Second
	idleTimeout    = time.Minute
)

// Server is a running admin port. A nil one is a port that is not served.
type Server struct {
	http     *http.Server
	listener net.Listener
	cancel   context.CancelFunc
	scheme   string
	// running counts the accept loop and the open connections.
	running sync.WaitGroup
}

// Start binds the port and serves it. With Options.Optional it may return nil
// and no error.
func Start(src Source, opts Options) (*Server, error) {
	handler, err := newHandler(src, opts)
	if err != nil {
		return nil, err
	}
	addr := net.JoinHostPort(cmp.Or(opts.Host, "127.0.0.1"), strconv.Itoa(opts.Port))
	listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", addr)
	if err != nil && opts.Optional {
		opts.Log.Warn().Err(err).Msg("serving without the admin port: set admin.serverPort to a free one")
		return nil, nil
	}
	if err != nil {
		return nil, fmt.Errorf("cannot open the admin port: %w", err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	s := &Server{listener: listener, cancel: cancel, scheme: "http"}
	if opts.HTTPS.Credentials != nil && !opts.HTTPS.AlsoPlain {
		s.scheme = "https"
	}
	s.http = &http.Server{
		Handler:        handler,
		ReadTimeout:    readTimeout,
		WriteTimeout:   writeTimeout,
		IdleTimeout:    idleTimeout,
		MaxHeaderBytes: maxHeaderBytes,
		ErrorLog:       log.New(opts.Log, "", 0),
		BaseContext:    func(net.Listener) context.Context { return ctx },
		ConnContext:    withConn,
		ConnState:      s.track,
	}
	s.running.Go(func() {
		if err := s.http.Serve(opts.HTTPS.wrap(netutil.LimitListener(netio.ForAdmin(listener, opts.Log), maxConnections), opts.Log)); !errors.Is(err, http.ErrServerClosed) {
			opts.Log.Error().Err(err).Msg("the admin port has stopped")
		}
	})
	return s, nil
}

func (s *Server) track(_ net.Conn, state http.ConnState) {
	switch state {
	case http.StateNew:
		s.running.Add(1)
	case http.StateClosed:
		s.running.Done()
	default:
	}
}

// Addr is the bound host and port, or "".
func (s *Server) Addr() string {
	if s == nil {
		return ""
	}
	return s.listener.Addr().String()
}

// URL is Addr with its scheme, or "".
func (s *Server) URL() string {
	if s == nil {
		return ""
	}
	return s.scheme + "://" + s.Addr()
}

// Close frees the port, cuts the connections and waits for their handlers.
func (s *Server) Close() {
	if s == nil {
		return
	}
	s.cancel()
	_ = s.http.Close() // its only error is the listener's, which is gone either way
	s.running.Wait()
}
