package leader

import (
	"fmt"
	"math/rand/v2"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/logwriter"
	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/store"
)

// leadership is one attempt to lead: what all its phases share.
type leadership struct {
	role.Effects
	start      *role.Start
	standalone bool
	// now is the time of the step in hand.
	now   stage.Instant
	phase phase

	// meta is what the disk holds, or will once the queued writes are done.
	meta    store.Meta
	quorums zab.Quorums
	// offer is the LEADERINFO of this epoch, once discovery has chosen it.
	offer    zab.LeaderInfo
	trust    *trust
	learners []*learner // by server id
	stream   stream
}

// phase is the part of a leadership that changes as it goes on. A phase is never
// entered twice.
type phase interface {
	fmt.Stringer
	// handle records an event that is not the same in every phase. An event that an
	// earlier phase asked for means nothing any more, and is ignored.
	handle(l *leadership, event stage.Message)
	// advance takes every step that the events so far allow. The service has
	// applied the history through applied.
	advance(l *leadership, applied zab.Zxid)
}

// Nomination is what the election and the last role have to tell a new leader.
type Nomination struct {
	// SawHistory says that another member is known to have history.
	SawHistory bool
	// Upgrade says that every member was just seen to speak the newest protocol.
	Upgrade bool
}

func newLeadership(start *role.Start, now stage.Instant) *leadership {
	return &leadership{start: start, now: now, meta: start.Meta, quorums: start.Quorums, stream: newStream(start)}
}

// lead begins the leadership of an ensemble.
func lead(start *role.Start, nomination Nomination, now stage.Instant, random *rand.Rand) *leadership {
	l := newLeadership(start, now)
	l.trust = newTrust(start, nomination.SawHistory)
	l.phase = &discovering{deadline: l.initDeadline(), upgrade: nomination.Upgrade, random: random}
	l.awaitTick()
	return l
}

// standAlone begins a standalone server's role. It goes on in the epoch of the last
// record, as Apache does, so that a new server counts from 1.
func standAlone(start *role.Start, now stage.Instant) *leadership {
	l := newLeadership(start, now)
	l.standalone, l.quorums = true, zab.Quorums{Active: &zab.Membership{Members: []zab.Member{{ID: start.Self}}}}
	last := start.Log.Last()
	epoch := max(last.Epoch(), l.meta.AcceptedEpoch)
	if epoch == last.Epoch() && last.Counter() >= start.Limits.MaxCounter {
		epoch++
	}
	l.offer.Epoch, l.phase = epoch, new(synchronizing)
	l.meta.AcceptedEpoch, l.meta.CurrentEpoch, l.meta.Blank = epoch, epoch, false
	if l.meta.Ensemble == 0 {
		l.store(epochStored)
	} else {
		// This is a member that was started without its server lines, perhaps by
		// mistake. Its files stay a member's until it takes a write: see parting.
		l.phase.handle(l, epochStored)
	}
	return l
}

// parting is what a standalone server must store ahead of its first record, if anything.
func (l *leadership) parting() *logwriter.StoreMeta {
	if !l.standalone || l.meta.Ensemble == 0 {
		return nil
	}
	meta := role.Parted(l.meta)
	if l.start.HoldProtocol && meta.Protocol < zab.FailoverProtocol {
		meta.Former = 0 // the first release could not open a file that has it
	}
	return &logwriter.StoreMeta{Meta: meta, Done: partingStored}
}

// step records one event. An error is a broken contract, and fails the role.
func (l *leadership) step(now stage.Instant, event stage.Message) ([]role.Effect, error) {
	l.now = now
	switch e := event.(type) {
	case contract.Propose:
		if err := l.propose(e.Records); err != nil {
			return nil, err
		}
	case ownAck:
		l.stream.logged(l.start.Self, e)
	case fromLearner:
		if from := l.learnerOn(e.link); from != nil {
			l.hear(from, e.message)
		}
	case linkOpened:
		l.greet(e)
	case catchingUp:
		if to := l.learnerOn(e.link); to != nil {
			l.catchUp(to, e)
		}
	case linkLost:
		if lost := l.learnerOn(e.link); lost != nil {
			l.drop(lost, role.Trouble, e.cause)
		}
	case tickDue:
		l.awaitTick()
		l.phase.handle(l, event)
	default:
		l.phase.handle(l, event)
	}
	return l.Take(), nil
}

// flush takes the decisions that the last run of events has made possible.
func (l *leadership) flush(now stage.Instant, applied zab.Zxid) []role.Effect {
	l.now = now
	for before := phase(nil); before != l.phase; {
		before = l.phase
		before.advance(l, applied)
	}
	return l.Take()
}

func (l *leadership) awaitTick() { l.Do(role.Wait{Time: l.start.Timing.Tick / 2, Event: tickDue{}}) }

func (l *leadership) initDeadline() stage.Instant { return l.now.Add(l.start.Timing.Init) }

// store has the sync actor write l.meta, behind all that it was given before.
func (l *leadership) store(done stored) { l.Do(logwriter.StoreMeta{Meta: l.meta, Done: done}) }

func (l *leadership) notef(level zerolog.Level, format string, args ...any) {
	l.Do(role.Note{Level: level, Text: fmt.Sprintf(format, args...)})
}

// leave ends the role at once, unless it is on its way out already.
func (l *leadership) leave(ending role.Ending) {
	switch l.phase.(type) {
	case *ended, *handingOver:
		return
	}
	l.phase = new(ended)
	l.Do(ending)
	l.Do(role.Stop{})
}

// ended is the phase of a role whose actor is stopping.
type ended struct{}

func (*ended) String() string                    { return "stopping" }
func (*ended) handle(*leadership, stage.Message) {}
func (*ended) advance(*leadership, zab.Zxid)     {}

// outbid is the phase of a leader that has met a promise to a higher epoch. That
// member could never join it, so the leader takes the same promise and then leaves.
// The next epoch is then above both, whoever leads it.
type outbid struct{ ending role.Ending }

func (*outbid) String() string                { return "giving way to a higher epoch" }
func (*outbid) advance(*leadership, zab.Zxid) {}

func (o *outbid) handle(l *leadership, event stage.Message) {
	if done, ok := event.(stored); ok && done == higherPromiseStored {
		l.leave(o.ending)
	}
}

func (l *leadership) String() string {
	return fmt.Sprintf("epoch %d, %v, proposed %v, committed %v", l.offer.Epoch, l.phase, l.stream.history.Last(), l.stream.committed)
}
