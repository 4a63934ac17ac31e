package chain

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/actors/server/internal/answer"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/netio/metrics"
)

// Reason is why a connection closes. As a message, it tells one to. The zero value
// is no reason.
type Reason struct {
	Level zerolog.Level
	// Text holds nothing that a client chose, since it also names the kind of line
	// whose rate is bounded. Detail may.
	Text, Detail string
}

// ResumedElsewhere closes a connection whose session has moved to another.
var ResumedElsewhere = Routine("its session was resumed on another connection")

// Routine is a reason that operators need not hear of.
func Routine(text string) Reason { return Reason{Level: zerolog.DebugLevel, Text: text} }

// Notable is a reason that explains what an application saw, and needs no remedy.
func Notable(text string) Reason { return Reason{Level: zerolog.InfoLevel, Text: text} }

// Fault is a limit that was reached or a fault in the set-up. Its text names the remedy.
func Fault(format string, settings ...any) Reason {
	return Reason{Level: zerolog.WarnLevel, Text: fmt.Sprintf(format, settings...)}
}

const (
	throttleWindow   = time.Minute
	throttleSubjects = 10
)

// Throttle bounds the rate of log lines that clients can cause. In each minute, a
// kind of line is written once for each of its first ten subjects, such as hosts or
// paths. Any actor may use it, and the zero value is ready.
type Throttle struct {
	mu    sync.Mutex
	kinds map[string]*throttled
}

type throttled struct {
	until    stage.Instant
	subjects []string
	skipped  int
}

// Allow reports whether to write a line, and how many of its kind were left out
// since the last one.
func (t *Throttle) Allow(now stage.Instant, kind, subject string) (skipped int, ok bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	k := t.kinds[kind]
	if k == nil {
		if t.kinds == nil {
			t.kinds = map[string]*throttled{}
		}
		k = new(throttled)
		t.kinds[kind] = k
	}
	if now >= k.until {
		k.until, k.subjects = now.Add(throttleWindow), nil
	}
	if len(k.subjects) == throttleSubjects || slices.Contains(k.subjects, subject) {
		k.skipped++
		return 0, false
	}
	k.subjects, skipped, k.skipped = append(k.subjects, subject), k.skipped, 0
	return skipped, true
}

// Log starts a line of that kind. It returns nil, on which zerolog does nothing,
// if the line is to be left out. Lines below the default level never are.
func (t *Throttle) Log(ctx *stage.Context, level zerolog.Level, kind, subject string) *zerolog.Event {
	if level < zerolog.InfoLevel {
		return ctx.Log().WithLevel(level)
	}
	skipped, ok := t.Allow(ctx.Now(), kind, subject)
	if !ok {
		return nil
	}
	event := ctx.Log().WithLevel(level)
	if skipped > 0 {
		event.Int("skipped", skipped)
	}
	return event
}

var longListings = metrics.NewKeyed(metrics.KindGauge, "troupe_long_listing_bytes", "path",
	"The size of each list of children, as of the last time that it was over four fifths of jute.maxbuffer.")

// Conclude acts on the outcome of a read, and says why the connection must close,
// if it must.
func (s *Shared) Conclude(ctx *stage.Context, reader *answer.Reader, outcome answer.Outcome) Reason {
	switch outcome {
	case answer.LongListing:
		listing := reader.Listing
		longListings.Set(ctx.Metrics(), listing.Path, int64(listing.Bytes))
		s.Throttle.Log(ctx, zerolog.WarnLevel, "long listing", listing.Path).
			Str("path", listing.Path).Int("bytes", listing.Bytes).Int("jute.maxbuffer", s.MaxBuffer).
			Msg("a list of children is near or over jute.maxbuffer, beyond which clients hang up and see only a lost connection; " +
				"delete children, or raise jute.maxbuffer on the clients and the servers")
	case answer.Interrupted:
		return Routine("it was told to close while it set its watches again")
	case answer.TooManyWatches:
		return Fault("its watches would take over %d MiB; use recursive watches, or several sessions", MaxWatchBytes>>20)
	case answer.TooLong:
		// Clients that batch reads split a batch after a lost connection, as they must
		// with any reply over their own limit. An error code would fail every read in it.
		return Fault("the reply to its multiRead would be over %d MiB; read fewer nodes at once, or raise jute.maxbuffer", answer.MaxMultiRead(s.MaxBuffer)>>20)
	}
	return Reason{}
}
