package logwriter

import (
	"time"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

const (
	// The files and the free space are looked at every tendEvery, and the space
	// also after each tendBytes of log.
	tendEvery = time.Second
	tendBytes = 256 << 10
	// A log that waits for room looks again every roomEvery. It gives up if no
	// snapshot has been under way for roomPatience, as during a catch-up.
	roomEvery    = 10 * time.Millisecond
	roomPatience = time.Second
)

type (
	tendDue struct{}
	roomDue struct{}
)

// tending is how the sync actor keeps the data directory fit for use.
type tending struct {
	untended int
	// asked gets the zxid of the snapshot that was asked for last.
	asked chan zab.Zxid
	// While waiting for room, held has the changes that came. The role bounds them,
	// as it does behind a slow disk.
	waiting  bool
	held     []stage.Message
	deadline stage.Instant
	// inVain says that a wait brought nothing. None follows until a snapshot comes.
	inVain bool
}

func (s *syncer) tend(ctx *stage.Context) error {
	ctx.After(tendEvery, tendDue{})
	if s.staging != nil {
		return nil
	}
	if err := s.env.Store.Mend(); err != nil {
		return err
	}
	if len(s.asked) == 0 {
		s.asked = nil // a role that does not serve yet has ignored it
	}
	return s.checkRoom(ctx)
}

func (s *syncer) checkRoom(ctx *stage.Context) error {
	s.untended = 0
	wait, err := s.askStore(ctx)
	if wait && !s.waiting {
		s.waiting, s.deadline = true, ctx.Now().Add(roomPatience)
		ctx.After(roomEvery, roomDue{})
	}
	return err
}

// askStore has a snapshot taken if the store needs one.
func (s *syncer) askStore(ctx *stage.Context) (wait bool, err error) {
	if len(s.asked) > 0 {
		s.asked, s.inVain = nil, false
	}
	var stateBytes func() int64
	if sized, ok := s.env.Service.(contract.Sized); ok {
		stateBytes = sized.ImageBytes
	}
	needs, err := s.env.Store.Needs(s.env.Service.Applied(), stateBytes)
	if needs.Snapshot && s.asked == nil {
		s.asked = make(chan zab.Zxid, 1)
		ctx.Send(ctx.Parent(), contract.SnapshotRequest{Done: s.asked})
	}
	return needs.Wait && !s.inVain, err
}

func (s *syncer) awaitRoom(ctx *stage.Context) error {
	wait, err := s.askStore(ctx)
	if s.env.Store.Snapshotting() {
		s.deadline = ctx.Now().Add(roomPatience)
	}
	if wait && ctx.Now() < s.deadline {
		ctx.After(roomEvery, roomDue{})
		return err
	}
	held := s.held
	s.waiting, s.held, s.inVain = false, nil, s.inVain || wait
	for _, msg := range held {
		if err == nil {
			err = s.change(ctx, msg)
		}
	}
	return err
}
