package monitor

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/troupe-zk/troupe/actors/server"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/report"
)

const (
	// traceLimit ends a recording whose caller has gone, since it slows the server.
	traceLimit = 15 * time.Second
	// applyLimit is how long the end of a trace waits for a member that is behind.
	applyLimit = 2 * time.Second
	// lastTurns is the time left for turns that have sent their messages and not yet ended.
	lastTurns = 20 * time.Millisecond
)

// tracer holds the one trace that may be under way.
type tracer struct {
	mu        sync.Mutex
	marker    *server.Marker
	recording *stage.Recording
	limit     *time.Timer
}

// StartTrace records what the actors do, for a session's next request.
func (m *Monitor) StartTrace(session report.SessionID) error {
	t, marker := &m.tracer, &server.Marker{Session: jute.SessionID(session)}
	t.mu.Lock()
	defer t.mu.Unlock()
	recording, started := m.stage.Record(marker.Mark)
	if !started {
		return errors.New("another trace is under way on this server: try again")
	}
	t.marker, t.recording = marker, recording
	t.limit = time.AfterFunc(traceLimit, func() { _, _, _ = t.take(session); recording.Stop() })
	return nil
}

func (t *tracer) take(session report.SessionID) (*server.Marker, *stage.Recording, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	marker, recording := t.marker, t.recording
	if marker == nil || marker.Session != jute.SessionID(session) {
		return nil, nil, errors.New("no trace of this session is under way; one lasts " + traceLimit.String() + " at most")
	}
	t.limit.Stop()
	t.marker, t.recording = nil, nil
	return marker, recording, nil
}

// EndTrace picks the request's steps out of the recording. The member that holds
// the connection knows the zxid, and the others must be told it.
func (m *Monitor) EndTrace(ctx context.Context, session report.SessionID, zxid zab.Zxid) (report.Trace, error) {
	marker, recording, err := m.tracer.take(session)
	if err != nil {
		return report.Trace{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, applyLimit)
	defer cancel()
	for m.server.Tree().Applied() < zxid && ctx.Err() == nil {
		time.Sleep(time.Millisecond)
	}
	time.Sleep(lastTurns)
	turns, whole := recording.Stop()
	f := follower{session: int64(session), zxid: uint64(cmp.Or(zxid, marker.Zxid())), reached: map[reach]bool{}}
	clock := m.stage.Clock()
	return report.Trace{Zxid: f.zxid, Steps: f.steps(turns, clock.Wall().Add(-time.Duration(clock.Now()))), Whole: whole}, nil
}

// follower tells which messages have to do with one request.
type follower struct {
	session int64
	zxid    uint64
	reached map[reach]bool
}

// reach is a stream of cumulative messages, of which only the first to reach the
// zxid is news.
type reach struct {
	actor, sender *stage.Ref
	sent          bool
	kind, note    string
}

func (f *follower) concerned(actor *stage.Ref, sent bool, entries []stage.Entry) (names []string, first stage.Entry) {
	for _, e := range entries {
		stream := reach{actor, e.Sender, sent, e.Type, e.Note}
		switch {
		case slices.Contains(e.Sessions, f.session):
		case f.zxid == 0 || e.Through < f.zxid || e.From > f.zxid:
			continue
		case e.From == 0 && f.reached[stream]:
			continue
		}
		if f.reached[stream] = true; names == nil {
			first = e
		}
		if e.Note == "ack" && !sent && e.Sender != nil {
			e.Note += " from " + e.Sender.Name()
		}
		names = append(names, name(e))
	}
	return slices.Compact(names), first
}

func name(e stage.Entry) string {
	switch e.Type {
	case "netio.Event", "link.Event":
		return "socket"
	case "*chain.Output":
		return "reply"
	}
	return cmp.Or(e.Note, e.Type)
}

// steps takes the time of day at the clock's zero.
func (f *follower) steps(turns []*stage.Turn, zero time.Time) []report.Step {
	steps := []report.Step{}
	for _, turn := range turns {
		took, entry := f.concerned(turn.Actor, false, turn.Took)
		sent, _ := f.concerned(turn.Actor, true, turn.Sent)
		if took == nil {
			// The request came in a message that nobody has looked into yet.
			entry = turn.Took[0]
			if at := slices.IndexFunc(turn.Took, isTraffic); at >= 0 {
				entry = turn.Took[at]
			}
			if sent == nil && (!slices.Contains(turn.Own.Sessions, f.session) || !isTraffic(entry)) {
				continue
			}
			took = []string{name(entry)}
		}
		steps = append(steps, report.Step{
			Actor: turn.Actor.Name(), Began: zero.Add(time.Duration(entry.Taken)).Round(0), Took: took, Sent: sent,
			Waited: entry.Taken.Sub(entry.Posted), Worked: turn.Ended.Sub(entry.Taken), Fsync: turn.Fsync,
		})
	}
	return steps
}

func isTraffic(e stage.Entry) bool { return name(e) == "socket" || name(e) == "reply" }
