package main

// mutant breaks one safety rule, by replacing text that occurs once in a file.
type mutant struct{ name, file, old, new string }

var mutants = []mutant{
	{"ACK before fsync", "persistence/txnlog/log.go", "if !l.opts.NoSync {", "if l.opts.NoSync {"},
	{"currentEpoch before history", "actors/quorum/logwriter/sync.go", "if err := s.Flush(ctx); err != nil {", "if err := error(nil); err != nil {"},
	{"no TRUNC", "actors/quorum/logwriter/sync.go", "return disk.Truncate(msg.After)", "return nil"},
	{"a quorum one too small", "messages/zab/membership.go", "return present > voters/2", "return present >= voters/2"},
	{"the vote ignores currentEpoch", "messages/zab/election.go", "cmp.Compare(p.Epoch, q.Epoch), ", ""},
	{"the promise is not stored", "actors/quorum/learner/join.go", "l.storeMeta(ctx, promiseStored{})", "l.ackEpoch(true)"},
	{"the epoch ignores promises", "actors/quorum/leader/discovery.go", "max(epoch, info.AcceptedEpoch)", "max(epoch, info.ConfigVersion.Epoch())"},
	{"the leader counts itself before its fsync", "actors/quorum/leader/broadcast.go", "l.recent.Add(records)", "l.recent.Add(records); l.acks.Raise(l.env.Self, zab.Last(records))"},
	{"apply before commit", "actors/quorum/internal/apply/queue.go", "q.recent.Take(min(q.committed, q.durable))", "q.recent.Take(q.durable)"},
	{"apply before fsync", "actors/quorum/internal/apply/queue.go", "q.recent.Take(min(q.committed, q.durable))", "q.recent.Take(q.committed)"},
	{"sync asks no quorum", "actors/quorum/leader/barrier.go", "if msg.Confirm {", "if false {"},
	{"a blank voter is trusted", "actors/quorum/leader/discovery.go", "|| d.trustBlank)", "|| !d.trustBlank)"},
	{"a reconfig needs one quorum", "messages/zab/quorums.go", "q.Pending == nil || q.Pending.IsQuorum(has)", "true"},
	{"a new segment's name is not synced", "persistence/txnlog/log.go", "l.opts.FS.SyncDir(l.opts.Dir)", "error(nil)"},
	{"damage is taken for a torn tail", "persistence/txnlog/recover.go", "err != nil || !marked {", "err != nil || !marked || true {"},
	{"purge takes the segment that straddles a snapshot", "persistence/txnlog/log.go", "n := max(holding(l.segments, z), 0)", "n := min(holding(l.segments, z)+1, len(l.segments)-1)"},
	{"a closing session may still write", "actors/server/processor/prep_sessions.go", "delete(p.sessions, p.txn.Session)", ""},
	{"sessions expire early", "actors/server/session/tracker.go", "now.Add(timeout)/", "now.Add(timeout/2)/"},
	{"a read overtakes its watch event", "actors/server/connection/requests.go", "ctx.Backlog() > 0 || ", ""},
}
