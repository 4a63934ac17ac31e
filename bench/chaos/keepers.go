package main

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/go-zookeeper/zk"
)

// keeperTimeout is a usual one, which outlasts any restart of a minority.
const keeperTimeout = 30 * time.Second

// keepers each hold one session, with an ephemeral node, and fail if they lose either.
type keepers struct {
	rounds [sessionsPerWorkload]atomic.Int64
}

func (k *keepers) work(ctx context.Context, servers []string, worker int) error {
	conn, err := dial(ctx, servers, keeperTimeout)
	if err != nil {
		return err
	}
	path := fmt.Sprint("/keeper-", worker)
	if _, err := conn.Create(path, nil, zk.FlagEphemeral, anyone); err != nil {
		return err
	}
	for session := conn.SessionID(); ; sleep(ctx, 5*pace) {
		stat, err := conn.Set(path, nil, -1)
		switch {
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, zk.ErrSessionExpired), err != nil && !isCutOff(err):
			return fmt.Errorf("the session that held %s is lost: %w", path, err)
		case err == nil && (stat.EphemeralOwner != session || conn.SessionID() != session):
			return fmt.Errorf("%s belongs to %#x, its client has %#x, and it began as %#x", path, stat.EphemeralOwner, conn.SessionID(), session)
		case err == nil:
			k.rounds[worker].Add(1)
		}
	}
}

// progress is that of the slowest, so that every session is seen to live.
func (k *keepers) progress() int {
	least := k.rounds[0].Load()
	for i := range k.rounds {
		least = min(least, k.rounds[i].Load())
	}
	return int(least)
}

func (k *keepers) check(replica) (string, error) {
	return fmt.Sprintf("sessions: all %d kept their ephemeral nodes, through at least %d writes each", len(k.rounds), k.progress()), nil
}
