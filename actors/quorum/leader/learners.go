package leader

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

type learnerState uint8

const (
	greeted  learnerState = iota // got FOLLOWERINFO
	asked                        // sent LEADERINFO
	promised                     // got ACKEPOCH
	fetching                     // its handler reads the image and the log
	joined                       // sent NEWLEADER; gets the live stream
	synced                       // got the ACK of NEWLEADER
	released                     // sent UPTODATE
)

// learner is the leader's record of one link.
type learner struct {
	linkOpened
	state learnerState
	ack   *zab.AckEpoch

	// founder says that it helps to found the ensemble.
	founder bool
	// cleared says that it may be synced even if it has lost its memory. See maySync.
	cleared bool
	// awaits is the ping whose confirmation will clear it.
	awaits zab.PingNumber

	heard stage.Instant
	// ponged is the last ping that it answered. It had applied through applied then,
	// which was lag records short of the commit point.
	ponged  zab.PingNumber
	applied zab.Zxid
	lag     uint64
	owed    debt
}

// learnerPonged tells the phase of an answer to a ping.
type learnerPonged struct{ *learner }

// learnerLeft tells the phase of a learner that was dropped.
type learnerLeft struct {
	*learner
	cause role.Cause
}

func (l *leadership) learnerOn(link linkID) *learner {
	for _, learner := range l.learners {
		if learner.link == link {
			return learner
		}
	}
	return nil
}

func (l *leadership) find(id zab.ServerID) (int, bool) {
	return slices.BinarySearchFunc(l.learners, id, func(a *learner, id zab.ServerID) int { return cmp.Compare(a.info.ID, id) })
}

func (l *leadership) learnerWith(id zab.ServerID) *learner {
	if i, ok := l.find(id); ok {
		return l.learners[i]
	}
	return nil
}

func (l *leadership) greet(opened linkOpened) {
	info := &opened.info
	if err := l.vet(opened); err != nil {
		l.refuse(opened, err)
		return
	}
	if l.giveWay(info) {
		l.Do(hangUp{opened.link})
		return
	}
	if earlier := l.learnerWith(info.ID); earlier != nil {
		l.drop(earlier, role.Trouble, "it connected again")
	}
	i, _ := l.find(info.ID)
	l.learners = slices.Insert(l.learners, i, &learner{linkOpened: opened, heard: l.now})
	l.trust.sawHistory = l.trust.sawHistory || info.HasHistory || info.SawHistory
}

var (
	errOwnData = errors.New("it holds data of its own, which a sync would erase. To keep that data, stop all members, empty the others' " +
		"data directories and start this one first. To drop it, empty this one's")
	errOlderRelease = fmt.Errorf("this ensemble has moved on to protocol %v, which that server's release does not speak: upgrade it", zab.NewestProtocol)
)

// vet says why a learner may not join at all.
func (l *leadership) vet(opened linkOpened) error {
	info := &opened.info
	member, listed := l.quorums.Member(info.ID)
	switch {
	case info.ID == l.start.Self || info.ID < 0:
		return fmt.Errorf("server id %d is the leader's own, or invalid: check the myid files", info.ID)
	case info.Bound && l.meta.Bound && info.Ensemble != l.meta.Ensemble:
		return fmt.Errorf("it holds the data of ensemble %v, and the leader that of %v: empty the data directory of the one that is wrong",
			info.Ensemble, l.meta.Ensemble)
	case info.Speaks < l.meta.Protocol:
		return errOlderRelease
	case listed:
		return opened.verify(member.Host)
	case l.start.RefuseUnlisted:
		return fmt.Errorf("the leader's membership has no server.%d line, and allowUnlistedMembers is false: add that line first", info.ID)
	case len(l.learners) >= 2*zab.MaxMembers:
		return errors.New("the leader has too many learners")
	}
	// With no line to hold it to, a certificate must at least be for where it dials from.
	return opened.verify(opened.source.String())
}

func (l *leadership) refuse(opened linkOpened, why error) {
	l.forget(opened.link)
	l.Do(toLearner{opened.link, lastWord{&zab.Refusal{Reason: why.Error()}}})
	l.Do(refused{opened.info.ID, why.Error()})
}

func (l *leadership) refuseOlderReleases() {
	for _, learner := range slices.Clone(l.learners) {
		if learner.info.Speaks < l.meta.Protocol {
			l.refuse(learner.linkOpened, errOlderRelease)
		}
	}
}

// giveWay ends the role if a learner shows that this leader is out of date.
func (l *leadership) giveWay(info *zab.LearnerInfo) bool {
	switch l.phase.(type) {
	case *outbid, *handingOver, *ended:
		return true
	}
	chosen := l.offer.Epoch != 0
	switch {
	case chosen && (info.AcceptedEpoch > l.offer.Epoch || info.Protocol > l.offer.Protocol):
		l.meta.AcceptedEpoch, l.meta.Protocol = max(l.meta.AcceptedEpoch, info.AcceptedEpoch), max(l.meta.Protocol, info.Protocol)
		l.phase = &outbid{role.Leave(role.Trouble, "server %d has promised epoch %d with protocol %v", info.ID, info.AcceptedEpoch, info.Protocol)}
		l.store(higherPromiseStored)
	case info.Bound && info.Ensemble != l.meta.Ensemble:
		l.leave(role.Leave(role.Trouble, "server %d belongs to an established ensemble, and this member does not", info.ID))
	case l.start.Reconfig && info.ConfigVersion > l.quorums.Active.Version:
		l.leave(role.Leave(role.Trouble, "server %d has the newer membership %v", info.ID, info.ConfigVersion))
	default:
		return false
	}
	return true
}

// askVoters sends LEADERINFO to those whose promise matters. The others wait for an
// established leader, so that a candidate never makes them promise anything.
func (l *leadership) askVoters() {
	for _, learner := range l.learners {
		if learner.state == greeted && l.trust.asks(&learner.info) {
			l.ask(learner)
		}
	}
}

func (l *leadership) ask(learner *learner) {
	offer := l.offer
	offer.Founder, learner.state, learner.heard = learner.founder, asked, l.now
	l.Do(toLearner{learner.link, &offer})
}

// hear handles a learner's message. One that its state does not allow costs it the link.
func (l *leadership) hear(from *learner, message zab.Message) {
	from.heard = l.now
	s := &l.stream
	switch m := message.(type) {
	case *zab.Ack:
		if from.state >= synced && !from.info.Observer && m.Zxid <= s.history.Last() {
			s.acks.Raise(from.info.ID, m.Zxid)
			return
		}
	case *zab.Request:
		if from.state == released {
			l.phase.handle(l, forwarded{From: from.info.ID, Body: m.Body})
			return
		}
	case *zab.Pong:
		from.ponged, from.applied, from.lag = m.Number, m.Applied, s.lag(m.Applied)
		l.phase.handle(l, learnerPonged{from})
		return
	case *zab.AckEpoch:
		if from.state == asked {
			l.takePromise(from, m)
			return
		}
	case *zab.AckNewLeader:
		if from.state == joined && m.Zxid <= s.history.Last() {
			from.state = synced
			if !from.info.Observer {
				s.acks.Raise(from.info.ID, m.Zxid)
			}
			return
		}
	case *zab.Goodbye:
		l.drop(from, role.Planned, "it is leaving")
		return
	}
	l.drop(from, role.Trouble, "it sent an unexpected "+zab.Name(message))
}

// takePromise judges an ACKEPOCH.
//
// The election only nominates, and may have missed the member with the best history.
// So until it is established, a leader gives up on meeting a better one: that history
// may hold a committed record which this one lacks. There are two exceptions. A member
// that this leader has synced is ahead only by this epoch. And data from outside an
// established ensemble is no part of its history, however high its zxids are.
//
// A voter that only the earlier server lines have could never be elected in this leader's
// place, so giving up would only repeat. Its promise does not count instead.
func (l *leadership) takePromise(from *learner, ack *zab.AckEpoch) {
	from.state, from.ack = promised, ack
	foreign := from.info.Ensemble != l.offer.Ensemble
	ours := l.meta.CurrentEpoch == l.offer.Epoch && ack.CurrentEpoch == l.offer.Epoch && !foreign
	rival := !l.established() && !ours && (!foreign || !l.meta.Bound)
	switch better := rival && ack.Position().Compare(l.start.Position()) > 0; {
	case better && !l.quorums.Counts(from.info.ID) && !foreign:
		ack.Counts = false
		l.notef(zerolog.InfoLevel, "server %d, a voter under the earlier server lines, has a newer history and is not counted", from.info.ID)
	case better:
		l.leave(role.Leave(role.Trouble, "server %d has a newer history, to %v in epoch %d", from.info.ID, ack.History.Last(), ack.CurrentEpoch))
	case foreign && ack.History.Last() > 0 && !l.offer.Ensemble.Adopting() && from.info.Former != l.offer.Ensemble:
		// Most likely the ensemble was meant to begin with this data, and began too soon.
		l.refuse(from.linkOpened, errOwnData)
	}
}

// established reports whether a quorum has acknowledged NEWLEADER.
func (l *leadership) established() bool {
	switch p := l.phase.(type) {
	case *discovering:
		return false
	case *synchronizing:
		return p.config != nil
	}
	return true
}

// maySync reports whether a learner may be synced, and so counted from then on.
//
// One that has lost its memory may also have lost a promise to a newer leader. If a
// deposed leader synced it, the two could pass for a quorum again and commit beside
// their successor. Only the other voters can rule that out: all of them by promising
// in discovery, or a quorum of them by answering a ping that left after it had asked.
func (l *leadership) maySync(learner *learner) bool {
	return learner.info.Observer || learner.cleared || l.trust.remembers(&learner.info)
}

func (l *leadership) startCatchUp(learner *learner) {
	// Zxids mean nothing across ensembles, nor in what Apache left behind.
	plan := Plan{Method: Snap}
	if learner.info.Ensemble == l.offer.Ensemble && !learner.info.Damaged && !learner.ack.WantsSnap {
		plan = ChooseSync(l.stream.history, learner.ack.History)
	}
	learner.state = fetching
	l.Do(toLearner{learner.link, fetch{&plan, l.fetchable(learner)}})
}

// fetchable is how far a handler may read the log for its learner.
func (l *leadership) fetchable(learner *learner) zab.Zxid {
	if learner.info.Observer {
		return min(l.stream.durable, l.stream.committed)
	}
	return l.stream.durable
}

// catchUp hears how far a handler has come. Once memory holds all the rest, this
// one step queues that, then NEWLEADER, and adds the learner to the live stream.
// Were those separate steps, a proposal between them would be skipped or sent twice.
func (l *leadership) catchUp(learner *learner, progress catchingUp) {
	learner.heard = l.now
	if l.trust.asks(&learner.info) {
		l.phase.handle(l, progress)
	}
	switch s := &l.stream; {
	case !progress.done:
	case progress.sent < s.recent.Base():
		l.Do(toLearner{learner.link, fetch{through: l.fetchable(learner)}})
	default:
		learner.state = joined
		l.Do(toLearner{learner.link, join{s.recent.After(progress.sent), s.committed, l.quorums.Active}})
	}
}

// drop ends a link.
func (l *leadership) drop(learner *learner, cause role.Cause, why string) {
	l.forget(learner.link)
	l.Do(hangUp{learner.link})
	if _, leaving := l.phase.(*handingOver); leaving {
		return
	}
	level := zerolog.InfoLevel
	if cause == role.Trouble && learner.state == released {
		level = zerolog.WarnLevel
	}
	l.notef(level, "dropped server %d: %s", learner.info.ID, why)
	l.phase.handle(l, learnerLeft{learner, cause})
}

// forget stops counting a link. Its acknowledgements go with it, since the member
// may come back with less than it acknowledged, as after a wipe.
func (l *leadership) forget(link linkID) {
	if learner := l.learnerOn(link); learner != nil {
		i, _ := l.find(learner.info.ID)
		l.learners = slices.Delete(l.learners, i, i+1)
		l.stream.acks.Remove(learner.info.ID)
	}
}
