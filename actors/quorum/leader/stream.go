package leader

import (
	"errors"
	"slices"

	"github.com/troupe-zk/troupe/actors/quorum/internal/window"
	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/messages/zab"
)

// stream is the leader's history, and how far each member has logged it.
type stream struct {
	// history includes the proposals in flight.
	history zab.History
	// recent holds all that is not both durable here and committed, and a little more.
	recent             window.Window
	durable, committed zab.Zxid
	unloggedBytes      int
	// acks holds the leader, and each follower that was synced on its present link. A
	// copy from an earlier epoch does not count, since that member's currentEpoch
	// could lose it the next election to one that lacks the record.
	acks Progress[zab.Zxid]
	// beforePending is the record before the pending change of membership.
	beforePending zab.Zxid
}

func newStream(start *role.Start) stream {
	return stream{history: start.Log.Clone(), recent: window.New(start.Log.Last()), durable: start.Log.Last()}
}

// logged counts the leader's own copy. Proposals leave before this, so followers
// may well commit a record without it.
func (s *stream) logged(self zab.ServerID, ack ownAck) {
	s.durable = ack.Zxid
	s.unloggedBytes -= ack.Bytes
	s.acks.Raise(self, ack.Zxid)
}

// agreed is how far a quorum of every membership in force has logged.
func (s *stream) agreed(quorums zab.Quorums, maxUnlogged int) zab.Zxid {
	agreed := s.acks.Agreed(quorums, s.committed)
	if s.unloggedBytes > maxUnlogged {
		// Followers may outrun this disk only so far, or memory would have no bound.
		return min(agreed, s.durable)
	}
	return agreed
}

// lag counts the committed records beyond z.
func (s *stream) lag(z zab.Zxid) uint64 { return s.history.Through(s.committed).After(z).Len() }

func (l *leadership) propose(records []zab.Record) error {
	s := &l.stream
	if err := zab.CheckRun(s.history.Last(), records); err != nil {
		return err
	}
	for i := range records {
		record := &records[i]
		s.history.Add(record.Zxid)
		if record.Config == nil {
			continue
		}
		if l.quorums.Pending != nil {
			return errors.New("the service proposed a change of membership while another was pending")
		}
		l.quorums.Pending, s.beforePending = record.Config, record.Prev
		l.verifyJoiners()
	}
	s.recent.Add(records)
	s.unloggedBytes += zab.SizeOf(records)
	if _, ok := l.phase.(*broadcasting); ok && len(l.learners) > 0 {
		l.tellLive(&zab.Proposal{Records: records})
	}
	return nil
}

// verifyJoiners checks the certificates of learners that joined unlisted, before
// their acknowledgements can count.
func (l *leadership) verifyJoiners() {
	for _, learner := range slices.Clone(l.learners) {
		if member, listed := l.quorums.Member(learner.info.ID); listed {
			if err := learner.verify(member.Host); err != nil {
				l.drop(learner, role.Trouble, err.Error())
			}
		}
	}
}

// tellLive sends a message to each learner that gets the live stream.
func (l *leadership) tellLive(message zab.Message) {
	for _, learner := range l.learners {
		if learner.state >= joined {
			l.Do(toLearner{learner.link, message})
		}
	}
}
