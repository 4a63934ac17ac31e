// Package snapshotter is the actor that writes snapshots while the service goes on.
package snapshotter

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/quorum/status"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/metrics"
	"github.com/troupe-zk/troupe/persistence/store"
)

// Take asks for a snapshot. Taken follows.
type Take struct{}

// Taken says that a snapshot is durable.
type Taken struct{ At zab.Zxid }

type writeChunk struct{}

// The pauses between attempts at one snapshot.
const (
	firstPause   = time.Second
	longestPause = time.Minute
)

// snapshotter writes an image one chunk per message, so that a role can end
// without waiting for a large one.
type snapshotter struct {
	env *role.Env

	at      zab.Zxid
	image   io.ReadCloser
	file    *store.SnapshotWriter
	chunk   []byte
	written int64
	began   stage.Instant
	pause   time.Duration
}

// Spec describes a role's snapshotter.
func Spec(env *role.Env) stage.Spec {
	return stage.Spec{Name: "snapshotter", OnFailure: stage.Escalate, Blocking: true, New: stage.Instance(&snapshotter{env: env})}
}

func (s *snapshotter) Receive(ctx *stage.Context, msg stage.Message) error {
	switch msg.(type) {
	case Take:
		return s.retryLater(ctx, s.begin(ctx))
	case writeChunk:
		return s.retryLater(ctx, s.write(ctx))
	case stage.Stopping:
		s.release()
	default:
		ctx.Unhandled(msg)
	}
	return nil
}

// retryLater outlasts a lack of space or of descriptors. The log holds everything
// meanwhile.
func (s *snapshotter) retryLater(ctx *stage.Context, err error) error {
	if !errors.Is(err, store.ErrPostponed) {
		return err
	}
	s.release()
	metrics.SnapshotErrors.Inc(ctx.Metrics())
	s.pause = min(max(2*s.pause, firstPause), longestPause)
	ctx.Log().Warn().Err(err).Stringer("retryIn", s.pause).Msg("cannot write a snapshot now, and the log grows until there is one")
	ctx.After(s.pause, Take{})
	return nil
}

func (s *snapshotter) begin(ctx *stage.Context) (err error) {
	if s.at, s.image, err = s.env.Service.Capture(); err != nil {
		return err
	}
	if last, _ := s.env.Store.LastSnapshot(); s.at == last {
		s.finish(ctx)
		return nil
	}
	if s.file, err = s.env.Store.NewSnapshot(s.at); err != nil {
		return err
	}
	s.chunk, s.written, s.began = make([]byte, s.env.Limits.ChunkBytes), 0, ctx.Now()
	ctx.Send(ctx.Self(), writeChunk{})
	return nil
}

func (s *snapshotter) write(ctx *stage.Context) error {
	data, end, err := ReadChunk(s.image, s.chunk)
	if err != nil {
		return err
	}
	if _, err := s.file.Write(data); err != nil {
		return err
	}
	if s.written += int64(len(data)); !end {
		ctx.Send(ctx.Self(), writeChunk{})
		return nil
	}
	file := s.file
	s.file = nil
	if err := file.Commit(); err != nil {
		return err
	}
	ctx.Log().Info().Stringer("zxid", s.at).Int64("bytes", s.written).Stringer("took", ctx.Now().Sub(s.began)).Msg("wrote a snapshot")
	metrics.SnapshotTime.Observe(ctx.Metrics(), metrics.Millis(ctx.Now().Sub(s.began)))
	s.env.Published.Update(func(s *status.Status) { s.Snapshots++ })
	err = s.env.Store.Purge()
	s.finish(ctx)
	return err
}

func (s *snapshotter) finish(ctx *stage.Context) {
	s.release()
	s.pause = 0
	ctx.Send(ctx.Parent(), Taken{s.at})
}

func (s *snapshotter) release() {
	if s.file != nil {
		s.file.Abort()
	}
	if s.image != nil {
		_ = s.image.Close() // only releases memory
	}
	s.file, s.image, s.chunk = nil, nil, nil
}

func (s *snapshotter) Describe() string {
	if s.file != nil {
		return fmt.Sprintf("writing %v, %d bytes so far", s.at, s.written)
	}
	at, size := s.env.Store.LastSnapshot()
	if at == 0 {
		return "no snapshot yet"
	}
	return fmt.Sprintf("last at %v, %d bytes", at, size)
}

// ReadChunk fills buf from an image, and reports whether the image has ended.
// Only io.EOF ends it: an image that was cut short is an error.
func ReadChunk(image io.Reader, buf []byte) (data []byte, end bool, err error) {
	filled := 0
	for filled < len(buf) && err == nil {
		var n int
		n, err = image.Read(buf[filled:])
		filled += n
	}
	if errors.Is(err, io.EOF) {
		return buf[:filled], true, nil
	}
	return buf[:filled], false, err
}
