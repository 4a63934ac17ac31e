package main

var mutants = []mutant{
	{"ACK before fsync", "1", in("persistence/txnlog", "if !l.opts.NoSync {", "if l.opts.NoSync {")},
	{"currentEpoch before history", "1", in("actors/quorum/logwriter", "if err := s.Flush(ctx); err != nil {", "if err := error(nil); err != nil {")},
	{"no TRUNC", "1", in("actors/quorum/logwriter", "return disk.Truncate(msg.After)", "return nil")},
	{"a quorum one too small", "1", in("messages/zab", "return present > voters/2", "return present >= voters/2")},
	{"the vote ignores currentEpoch", "1", in("messages/zab", "cmp.Compare(p.Epoch, q.Epoch), ", "")},
	{"the promise is not stored", "1", in("actors/quorum/learner", "l.store(promiseStored{})", "l.ackEpoch(true)")},
	{"the epoch ignores promises", "1", in("actors/quorum/leader", "max(epoch, info.AcceptedEpoch)", "max(epoch, info.ConfigVersion.Epoch())")},
	{"the leader counts itself before its fsync", "1", in("actors/quorum/leader", "s.recent.Add(records)", "s.recent.Add(records); s.acks.Raise(l.start.Self, zab.Last(records))")},
	{"apply before commit", "1", in("actors/quorum/internal/apply", "q.recent.Take(min(q.committed, q.durable))", "q.recent.Take(q.durable)")},
	{"apply before fsync", "1", in("actors/quorum/internal/apply", "q.recent.Take(min(q.committed, q.durable))", "q.recent.Take(q.committed)")},
	{"sync asks no quorum", "1", in("actors/quorum/leader", "if e.Confirm {", "if false {")},
	{"a blank voter is trusted", "1", in("actors/quorum/leader", "return t.override", "return true")},
	{"a reconfig needs one quorum", "1", in("messages/zab", "q.Pending == nil || q.Pending.IsQuorum(has)", "true")},
	{"a new segment's name is not synced", "1", in("persistence/txnlog", "l.opts.FS.SyncDir(l.opts.Dir); err != nil || l.tail", "error(nil); err != nil || l.tail")},
	{"damage is taken for a torn tail", "1", in("persistence/txnlog", "err != nil || !marked {", "err != nil || !marked || true {")},
	{"purge takes the segment that straddles a snapshot", "1", in("persistence/txnlog", "n := max(holding(l.segments, z), 0)", "n := min(holding(l.segments, z)+1, len(l.segments)-1)")},
	{"a closing session may still write", "1", in("actors/server/processor", "delete(p.sessions, p.txn.Session)", "")},
	{"sessions expire early", "1", in("actors/server/session", "now.Add(timeout)/", "now.Add(timeout/2)/")},
	{"a read overtakes its watch event", "1", in("actors/server/connection", "ctx.Backlog() > 0 || ", "")},
}
