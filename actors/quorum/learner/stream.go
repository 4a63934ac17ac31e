package learner

import (
	"github.com/troupe-zk/troupe/actors/quorum/internal/window"
	"github.com/troupe-zk/troupe/actors/quorum/logwriter"
	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

// stream is what the learner has of its leader's records and commits.
type stream struct {
	// history includes what is still on its way to the log.
	history       zab.History
	unloggedBytes int
	// committed is the leader's word. The service may apply through released, and has
	// applied through applied.
	committed, released, applied zab.Zxid
	// activated is the last commit that changed the membership.
	activated zab.Zxid
	// early keeps records for the service until its tenure has begun. It is nil for a
	// catch-up, which can be read back from the log.
	early    *window.Window
	inTenure bool
	// storing counts writes of the meta file that commits have to wait for.
	storing int
}

// settled reports whether all that was received is logged, and applied as far as it
// is committed.
func (s *stream) settled() bool {
	return !s.inTenure || s.unloggedBytes == 0 && s.storing == 0 && s.applied >= s.committed
}

// hasRoom reports whether to read on. The wait rests on nothing but this member's
// own disk, so it cannot deadlock.
func (l *learner) hasRoom() bool {
	limit := l.start.Limits.BacklogBytes
	if !l.stream.inTenure && (l.stream.early == nil || l.start.Diskless) {
		limit = min(limit, l.start.Limits.WindowBytes) // a catch-up keeps nobody else waiting
	}
	return l.stream.unloggedBytes <= limit
}

// takeLive takes the commits of the live stream, which begins behind NEWLEADER.
func (l *learner) takeLive(event stage.Message) bool {
	switch m := event.(type) {
	case *zab.Commit:
		l.commit(*m)
	case *zab.Inform:
		if l.log(m.Records); !l.ended {
			l.commit(m.Commit)
		}
	default:
		return false
	}
	return true
}

func (l *learner) log(records []zab.Record) {
	s := &l.stream
	if len(records) == 0 {
		return
	}
	if err := zab.CheckRun(s.history.Last(), records); err != nil {
		l.breakOff("%v", err)
		return
	}
	for i := range records {
		s.history.Add(records[i].Zxid)
	}
	s.unloggedBytes += zab.SizeOf(records)
	l.Do(logwriter.Append{Records: records})
	if s.inTenure {
		l.Do(queue{records})
	} else if s.early != nil {
		s.early.Add(records)
	}
}

func (l *learner) commit(m zab.Commit) {
	s := &l.stream
	if m.Zxid > s.history.Base && !s.history.Contains(m.Zxid) {
		l.breakOff("it commits %v, which this member never received", m.Zxid)
		return
	}
	s.committed = max(s.committed, m.Zxid)
	if config := l.adopt(m.Activate); config != nil {
		s.activated = m.Zxid
		l.storeConfig(config)
	}
}

// releaseCommits lets the service apply. A change of membership waits until it is
// stored, or a snapshot could pass its record and a restart forget it.
func (l *learner) releaseCommits() {
	if s := &l.stream; s.inTenure && s.storing == 0 && s.released < s.committed {
		s.released = s.committed
		l.Do(commitThrough{s.released})
	}
}

// adoptLeaders is adopt for the membership that the leader had when this member
// joined. With reconfig off, the member's own file counts instead.
func (l *learner) adoptLeaders(config *zab.Membership) *zab.Membership {
	if !l.start.Reconfig {
		return nil
	}
	return l.adopt(config)
}

// adopt notes a membership for the next write of the meta file, and returns it if it
// is news.
func (l *learner) adopt(config *zab.Membership) *zab.Membership {
	if config == nil || config.Version <= l.config.Version || !l.start.Reconfig && !config.Reconfigured() {
		return nil
	}
	l.config, l.meta = config, l.start.Activated(l.meta, config)
	return config
}

func (l *learner) storeConfig(config *zab.Membership) {
	l.stream.storing++
	l.store(configStored{config})
}

// announce acts on a membership that is now durable. Nil is fine.
func (l *learner) announce(config *zab.Membership) {
	if config == nil {
		return
	}
	l.Do(role.Reconfigured{Config: config})
	if role.IsObserver(l.start.Self, zab.Quorums{Active: config}, l.start.Policy, l.start.Observer) != l.start.Observer {
		l.sayGoodbye("the new membership changes this member's role")
	}
}
