package stage

import (
	"fmt"
	"sync"
	"time"
)

// maxTurns bounds a recording, and maxEntries each of its turns.
const (
	maxTurns   = 50_000
	maxEntries = 256
	// firstEntries of a turn are kept, marked or not.
	firstEntries = 4
)

// Mark says which requests a message carries or answers, so that one of them can
// be followed from actor to actor. It holds no value and no path.
type Mark struct {
	// Sessions are those whose requests it carries.
	Sessions []int64
	// From and Through are the zxids of its first and last transaction. With From
	// zero it stands for all up to Through, as an ack or a commit does.
	From, Through uint64
	// Note says what it means, where its type does not.
	Note string
}

func (m Mark) empty() bool { return len(m.Sessions) == 0 && m.Through == 0 }

// Marked is a message with a Mark. An actor may be Marked too, if all its work is
// for one session. Mark is called only during a recording, by a message's sender.
type Marked interface {
	Mark() Mark
}

// Entry is a message that a turn took or sent.
type Entry struct {
	Type string
	Mark
	// Sender is nil for a message from outside the stage.
	Sender *Ref
	// Posted is when it was sent, and Taken when its actor began on it.
	Posted, Taken Instant
}

// Turn is a run of one actor's messages, with the flush behind them.
type Turn struct {
	Actor *Ref
	// Own is the actor's own mark.
	Own Mark
	// Took has the turn's first messages and those with a mark, and Sent only the latter.
	Took, Sent []Entry
	Ended      Instant
	// Fsync is the part of the turn that was spent waiting for the disk.
	Fsync time.Duration

	recording *Recording
	marked    bool
}

// Recording gathers the turns that have a marked message. While there is none,
// which is nearly always, a message pays for it with one load.
type Recording struct {
	stage *Stage
	mark  func(Message) Mark

	mu      sync.Mutex
	turns   []*Turn
	overrun bool
}

// recorded is a message that was posted during a recording.
type recorded struct {
	msg       Message
	entry     Entry
	recording *Recording
}

// Discard implements Discarder.
func (r *recorded) Discard() { discard(r.msg) }

// Record starts a recording, unless one is under way. mark gives the mark of any
// message or actor, and is called from many goroutines.
func (s *Stage) Record(mark func(Message) Mark) (recording *Recording, started bool) {
	recording = &Recording{stage: s, mark: mark}
	return recording, s.recording.CompareAndSwap(nil, recording)
}

// Stop ends the recording, and returns its turns in the order in which they ended.
func (r *Recording) Stop() (turns []*Turn, whole bool) {
	r.stage.recording.CompareAndSwap(r, nil)
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.turns[:len(r.turns):len(r.turns)], !r.overrun
}

// wrap notes a message in the turn that sends it, if there is one.
func (r *Recording) wrap(msg Message, from *Turn) *recorded {
	content := msg
	if t, ok := msg.(*Timer); ok {
		content = t.msg
	}
	entry := Entry{Type: fmt.Sprintf("%T", content), Mark: r.mark(content), Posted: r.stage.env.Clock.Now()}
	if from != nil {
		entry.Sender = from.Actor
		if !entry.empty() && len(from.Sent) < maxEntries {
			from.Sent, from.marked = append(from.Sent, entry), true
		}
	}
	return &recorded{msg, entry, r}
}

// unwrap notes that the actor begins on a recorded message.
func (r *Ref) unwrap(wrapped *recorded) Message {
	if r.recorded == nil {
		r.recorded = &Turn{Actor: r, recording: wrapped.recording}
	}
	t, entry := r.recorded, wrapped.entry
	if len(t.Took) < firstEntries || !entry.empty() && len(t.Took) < maxEntries {
		entry.Taken = r.stage.env.Clock.Now()
		t.Took, t.marked = append(t.Took, entry), t.marked || !entry.empty()
	}
	return wrapped.msg
}

// NoteFsync tells a recording, if there is one, that the actor has waited for the disk.
func (c *Context) NoteFsync(took time.Duration) {
	if t := c.self.recorded; t != nil {
		t.Fsync += took
	}
}

func (r *Ref) endRecordedTurn() {
	t := r.recorded
	r.recorded, t.Ended = nil, r.stage.env.Clock.Now()
	if r.actor != nil && r.err() == nil {
		t.Own = t.recording.mark(r.actor)
	}
	if !t.marked && t.Own.empty() {
		return
	}
	t.recording.mu.Lock()
	defer t.recording.mu.Unlock()
	if len(t.recording.turns) == maxTurns {
		t.recording.overrun = true
		return
	}
	t.recording.turns = append(t.recording.turns, t)
}
