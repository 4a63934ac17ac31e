package learner

import (
	"fmt"
	"time"

	"github.com/troupe-zk/troupe/actors/quorum/logwriter"
	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/store"
)

// The events of a learner. It also takes each zab.Message from its leader,
// logwriter.Synced and role.Resign.
type (
	// linkOpened and linkLost bracket the link, and dialFailed may come before them.
	linkOpened struct{}
	linkLost   struct{ err error }
	dialFailed struct{ err error }
	// tickDue comes twice a tick. It says when bytes last arrived.
	tickDue struct{ heard stage.Instant }
	// finishOverdue ends the wait for an orderly end.
	finishOverdue struct{}

	promiseStored struct{}
	epochStored   struct {
		// last is how far the log was made durable first.
		last   zab.Zxid
		config *zab.Membership
	}
	configStored struct{ config *zab.Membership }
)

// The effects of a learner, beside those of package role. A zab.Message goes to the
// leader, a message of package logwriter to the sync actor, and contract.Serve to
// the service.
type (
	// beginTenure starts the service's processors and, on a follower, send-ack. The
	// log is durable through durable, and batches are the records after base.
	beginTenure struct {
		epoch         zab.Epoch
		failover      bool
		base, durable zab.Zxid
		batches       [][]zab.Record
	}
	// queue holds records for the service.
	queue struct{ records []zab.Record }
	// commitThrough lets the service apply.
	commitThrough struct{ zxid zab.Zxid }
	// deliver is a notice for the service.
	deliver zab.Notice
	// enterSync shows outsiders that discovery has passed.
	enterSync struct {
		method string
		epoch  zab.Epoch
	}
)

// learner is one attempt to follow one leader: what all its phases share.
type learner struct {
	role.Effects
	start  *role.Start
	leader zab.ServerID
	phase  phase

	// meta is what the disk holds, or will once the queued writes are done.
	meta   store.Meta
	config *zab.Membership
	// offer is the leader's LEADERINFO.
	offer  zab.LeaderInfo
	stream stream

	// ending is set when the role is to end once it has finished its work.
	ending *role.Ending
	// goodbye says that the leader has been told so, and has yet to hang up.
	goodbye bool
	ended   bool
}

// phase is the part of a learner that changes as it goes on. A phase is never
// entered twice.
type phase interface {
	fmt.Stringer
	// handle takes an event that is not the same in every phase, and reports false
	// if it does not expect it.
	handle(l *learner, event stage.Message) bool
}

func follow(start *role.Start, leader zab.ServerID, sawHistory bool) *learner {
	l := &learner{
		start: start, leader: leader, phase: &discovering{sawHistory: sawHistory}, meta: start.Meta, config: start.Quorums.Active,
		stream: stream{history: start.Log.Clone()},
	}
	l.awaitTick()
	return l
}

// step takes one event.
func (l *learner) step(now stage.Instant, event stage.Message) []role.Effect {
	if l.ended {
		return nil
	}
	switch e := event.(type) {
	case logwriter.Synced:
		l.stream.unloggedBytes -= e.Bytes
	case *zab.Ping:
		l.answer(e)
	case tickDue:
		l.tick(now.Sub(e.heard))
	case configStored:
		l.stream.storing--
		l.announce(e.config)

	case *zab.Handover:
		ending := role.Leave(role.Planned, "server %d handed over", l.leader)
		ending.Successor = e.Successor
		l.finish(ending, l.start.Timing.Tick)
	case *zab.Refusal:
		l.leave(role.Leave(role.Refused, "server %d, which leads, refused this member: %q", l.leader, e.Reason))
	case *zab.Diverged:
		l.leave(role.Leave(role.Diverged, "its state differs from the ensemble's, so it will copy the leader's"))
	case role.Resign:
		l.sayGoodbye("told to stop")
	case linkLost:
		if l.goodbye = false; l.ending == nil {
			l.leave(role.Leave(role.Trouble, "lost the link to server %d while %v: %v", l.leader, l.phase, e.err))
		}
	case finishOverdue:
		l.leave(*l.ending)
	default:
		if !l.phase.handle(l, event) {
			l.unexpected(event)
		}
	}
	return l.Take()
}

// flush takes the decisions that the last run of events has made possible. The
// service has applied the history through applied.
func (l *learner) flush(applied zab.Zxid) []role.Effect {
	if l.ended {
		return nil
	}
	l.stream.applied = applied
	l.releaseCommits()
	if f, ok := l.phase.(*following); ok {
		f.advance(l)
	}
	if l.ending != nil && !l.goodbye && l.stream.settled() {
		l.leave(*l.ending)
	}
	return l.Take()
}

func (l *learner) unexpected(event stage.Message) {
	name := fmt.Sprintf("%T", event)
	if message, ok := event.(zab.Message); ok {
		name = zab.Name(message)
	}
	l.breakOff("it sent %s to a learner that is %v", name, l.phase)
}

// breakOff is for a leader that breaks the protocol. Going on would risk a hole in the log.
func (l *learner) breakOff(format string, args ...any) {
	l.leave(role.Leave(role.Trouble, "dropped the link to server %d: %s", l.leader, fmt.Sprintf(format, args...)))
}

func (l *learner) leave(ending role.Ending) {
	l.ended = true
	l.Do(ending)
	l.Do(role.Stop{})
}

// finish ends the role once it has logged and applied what it was sent, so that its
// clients get their replies and its history equals the other learners'.
func (l *learner) finish(ending role.Ending, within time.Duration) {
	if l.ending == nil {
		l.ending = &ending
		l.Do(role.Wait{Time: within, Event: finishOverdue{}})
	}
}

// goodbyeWait is how long the leader gets to read a GOODBYE. Closing first could
// reset the link with the message still unread.
const goodbyeWait = 200 * time.Millisecond

func (l *learner) sayGoodbye(reason string) {
	if l.ending == nil && l.offer.Speaks >= zab.FailoverProtocol {
		l.goodbye = true
		l.Do(new(zab.Goodbye))
	}
	l.finish(role.Leave(role.Planned, "%s", reason), min(goodbyeWait, l.start.Timing.Tick))
}

// answer keeps quiet until the sync is stored, so that the leader can tell a stuck
// sync by its silence.
func (l *learner) answer(ping *zab.Ping) {
	if ping.Waiting != "" {
		l.Do(role.Waiting{Reason: fmt.Sprintf("server %d was elected, and says: %s", l.leader, ping.Waiting)})
	}
	if l.stream.inTenure {
		l.Do(&zab.Pong{Number: ping.Number, Applied: l.stream.applied})
	}
}

func (l *learner) awaitTick() { l.Do(role.Wait{Time: l.start.Timing.Tick / 2, Event: tickDue{}}) }

func (l *learner) tick(silence time.Duration) {
	l.awaitTick()
	limit, name := l.start.Timing.Init, "initLimit"
	switch p := l.phase.(type) {
	case *following:
		limit, name = l.start.Timing.Sync, "syncLimit"
	case *discovering:
		if p.dialErr != nil {
			// The peer port is open for as long as a server runs, so waiting would not help.
			l.leave(role.Leave(role.Unreachable, "server %d was elected, but its peer port cannot be reached (%v); check its name, its server line and the firewall", l.leader, p.dialErr))
			return
		}
	}
	if silence > limit {
		l.leave(role.Leave(role.Trouble, "heard nothing from server %d for %s while %v", l.leader, name, l.phase))
	}
}

// store has the sync actor write l.meta, behind all that it was given before.
func (l *learner) store(done stage.Message) { l.Do(logwriter.StoreMeta{Meta: l.meta, Done: done}) }

func (l *learner) String() string {
	return fmt.Sprintf("leader %d, epoch %d, %v, received %v, committed %v", l.leader, l.offer.Epoch, l.phase, l.stream.history.Last(), l.stream.committed)
}
