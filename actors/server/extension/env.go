package extension

import (
	"context"
	"log/slog"
	"net"
	"sync"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/actors/client"
	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/messages/acl"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/netio/metrics"
)

// ownScheme marks a processor's own client. No client can log in under it.
const ownScheme = "processor"

func (k *keeper) newEnv(s *session) *extend.Env {
	opts := &k.all.opts
	return &extend.Env{
		Log: slog.New(zerolog.NewSlogHandler(k.log)), Settings: k.settings,
		MemberID: int(opts.Shared.Self), Role: func() string { return opts.Role().String() },
		Client:  s.client,
		Count:   func(name string, value float64) { k.figures.record(metrics.KindCounter, name, value) },
		Gauge:   func(name string, value float64) { k.figures.record(metrics.KindGauge, name, value) },
		Observe: func(name string, value float64) { k.figures.record(metrics.KindSummary, name, value) },
	}
}

func (k *keeper) identity() jute.ID { return jute.ID{Scheme: ownScheme, ID: k.Name} }

// session is an instance's own client, which is opened when first asked for.
type session struct {
	keeper *keeper
	life   context.Context
	cancel context.CancelFunc
	// turn guards open, and unlike a mutex can be waited for under a context.
	turn   chan struct{}
	open   *client.Client
	ending sync.Once
	ended  chan struct{}
}

func newSession(k *keeper) *session {
	s := &session{keeper: k, turn: make(chan struct{}, 1), ended: make(chan struct{})}
	s.life, s.cancel = context.WithCancel(context.Background())
	return s
}

func (s *session) client(ctx context.Context) (_ *client.Client, err error) {
	select {
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	case <-s.life.Done():
	}
	if s.life.Err() != nil {
		return nil, client.ErrClosed
	}
	if s.open != nil && s.open.Err() == nil {
		return s.open, nil
	}
	s.close()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.life, cancel)()
	largest := max(s.keeper.all.opts.Shared.MaxBuffer, 1<<20)
	s.open, err = client.Connect(ctx, "this-server", client.WithDialer(s.dial), client.WithSizeLimits(largest, max(largest, 64<<20)))
	return s.open, err
}

func (s *session) dial(context.Context, string, string) (net.Conn, error) {
	if s.keeper.all.gone.Load() {
		return nil, client.ErrSessionExpired // which ends the client, rather than have it try again
	}
	return s.keeper.all.opts.Dial([]jute.ID{s.keeper.identity(), {Scheme: acl.Super}})
}

func (s *session) close() {
	if s.open != nil {
		_ = s.open.Close() // a session that could not be closed expires
	}
}

// end closes the client for good, and returns a channel that says when that is done.
func (s *session) end() <-chan struct{} {
	s.ending.Do(func() {
		s.cancel()
		go func() {
			s.turn <- struct{}{}
			s.close()
			close(s.ended)
		}()
	})
	return s.ended
}
