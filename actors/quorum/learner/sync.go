package learner

import (
	"github.com/troupe-zk/troupe/actors/quorum/internal/window"
	"github.com/troupe-zk/troupe/actors/quorum/logwriter"
	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

// synchronizing makes the learner's history the leader's.
type synchronizing struct{ step syncStep }

type syncStep uint8

const (
	awaitingMethod syncStep = iota
	receivingImage
	receivingRecords
	storingEpoch
	awaitingUpToDate
)

func (s *synchronizing) String() string {
	return [...]string{"waiting for its sync", "receiving a snapshot", "receiving records", "storing its sync", "waiting for the quorum"}[s.step]
}

func (s *synchronizing) handle(l *learner, event stage.Message) bool {
	if s.step == awaitingMethod {
		return s.begin(l, event)
	}
	switch e := event.(type) {
	case *zab.SnapChunk:
		if s.step != receivingImage {
			return false
		}
		l.stream.unloggedBytes += len(e.Data)
		l.Do(logwriter.SnapData{Data: e.Data})
	case *zab.Proposal:
		s.step = max(s.step, receivingRecords)
		l.log(e.Records)
	case *zab.NewLeader:
		if s.step >= storingEpoch || e.Last != l.stream.history.Last() || e.Config == nil {
			return false
		}
		s.storeEpoch(l, e.Config)
	case epochStored:
		s.ackNewLeader(l, e)
	case *zab.UpToDate:
		if s.step != awaitingUpToDate {
			return false
		}
		l.upToDate(e)
	default:
		return s.step >= storingEpoch && l.takeLive(event)
	}
	return true
}

// begin takes the leader's choice of method.
func (s *synchronizing) begin(l *learner, event stage.Message) bool {
	next := receivingRecords
	switch m := event.(type) {
	case *zab.Diff:
		if l.misleading() != "" {
			return false
		}
	case *zab.Trunc:
		if l.misleading() != "" || !l.offered().Contains(m.After) {
			return false
		}
		l.stream.history = l.stream.history.Through(m.After)
		l.Do(logwriter.Truncate{After: m.After})
	case *zab.Snap:
		next, l.stream.history = receivingImage, zab.History{Base: m.At}
		l.Do(logwriter.BeginSnap{At: m.At, SetAside: l.irreplaceable(m.At)})
	default:
		return false
	}
	s.step = next
	l.Do(enterSync{zab.Name(event.(zab.Message)), l.offer.Epoch})
	if l.start.Diskless {
		l.stream.keepForService() // it has no log to read them back from
	}
	return true
}

// storeEpoch queues currentEpoch behind the history, which the sync actor makes
// durable first.
//
// The order is the whole point. Say that a write is committed on A and C, and that B
// stores A's epoch and crashes before it has logged that write. If A then dies, B
// beats C in the election, since the epoch outranks the zxid, and cuts the write
// from C.
func (s *synchronizing) storeEpoch(l *learner, config *zab.Membership) {
	s.step = storingEpoch
	l.meta.CurrentEpoch, l.meta.Ensemble, l.meta.Blank, l.meta.Former = l.offer.Epoch, l.offer.Ensemble, false, 0
	if l.meta.Protocol = l.offer.Protocol; l.offer.Protocol >= zab.FailoverProtocol {
		l.meta.Lineage = l.offer.Lineage
		// Its own edited lines stay an edit until UPTODATE shows that the earlier voters agreed.
		if l.start.Edited() == nil || !config.SameQuorums(l.start.Quorums.Active) {
			l.meta.Served = config
		}
	}
	l.stream.keepForService()
	l.store(epochStored{l.stream.history.Last(), l.adoptLeaders(config)})
}

// ackNewLeader is the first acknowledgement on the link. The leader takes it to mean
// that its whole history is on this disk, and commits that history on a quorum of them.
func (s *synchronizing) ackNewLeader(l *learner, stored epochStored) {
	s.step = awaitingUpToDate
	l.Do(&zab.AckNewLeader{Zxid: stored.last})
	early := l.stream.early
	l.stream.early, l.stream.inTenure = nil, true
	l.Do(beginTenure{l.offer.Epoch, l.offer.Protocol >= zab.FailoverProtocol, early.Base(), stored.last, early.After(0)})
	l.announce(stored.config)
}

func (l *learner) upToDate(m *zab.UpToDate) {
	l.phase = &following{serveAt: m.Committed, credit: m.Credit}
	l.Do(role.Established{Epoch: l.offer.Epoch, Ensemble: l.offer.Ensemble, Protocol: l.offer.Protocol})
	edited := l.start.Edited() != nil && l.meta.Served == l.start.Edited()
	if edited {
		l.meta.Served = m.Config
	}
	if config := l.adoptLeaders(m.Config); config != nil || !l.meta.Bound || edited {
		l.meta.Bound = true
		l.storeConfig(config)
	}
	l.commit(zab.Commit{Zxid: m.Committed})
}

// keepForService has records kept in memory from here on, if they are not already.
func (s *stream) keepForService() {
	if s.early == nil {
		s.early = new(window.New(s.history.Last()))
	}
}
