package main

import "slices"

// The packages that mutants change.
const (
	peer       = "actors/quorum"
	election   = "actors/quorum/election"
	leader     = "actors/quorum/leader"
	learner    = "actors/quorum/learner"
	logwriter  = "actors/quorum/logwriter"
	apply      = "actors/quorum/internal/apply"
	connection = "actors/server/connection"
	processor  = "actors/server/processor"
	session    = "actors/server/session"
	answer     = "actors/server/internal/answer"
	chain      = "actors/server/internal/chain"
	prepare    = "actors/server/internal/prepare"
	store      = "persistence/store"
	txnlog     = "persistence/txnlog"
	tree       = "persistence/tree"
	zab        = "messages/zab"
)

var mutants = slices.Concat(zabMutants, diskMutants, operatorMutants, limitMutants, serviceMutants, failoverMutants)

var zabMutants = []mutant{
	{"NEWLEADER is acknowledged before the history is synced", "history-before-ack", in(logwriter, "if s.staging == nil {\n\t\tbegan", "if s.staging == nil && s.acker != nil {\n\t\tbegan")},
	{"currentEpoch before history", "history-before-epoch", in(logwriter, "if err := s.Flush(ctx); err != nil {", "if err := error(nil); err != nil {")},
	{"a catch-up leaves out the proposals in flight", "join-with-proposals-in-flight", in(leader, "h.propose(&zab.Proposal{Records: batch})", "if zab.Last(batch) <= msg.committed { h.propose(&zab.Proposal{Records: batch}) }")},
	{"the log acknowledges before NEWLEADER is", "newleader-ack-comes-first", in(learner, "a.showSync(ctx, e)", "a.showSync(ctx, e); if a.kind == zab.Following { ctx.Send(a.sync, logwriter.AckTo{Ref: ctx.Spawn(sendAckSpec(a.link, 0))}) }")},
	{"a follower acknowledges what waits for its disk", "appends-queued-at-election", in(learner, "a.pipeline.Add(e.records)", "a.pipeline.Add(e.records); if a.kind == zab.Following { a.out.Add(&zab.Ack{Zxid: zab.Last(e.records)}) }")},
	{"a learner reports its tree, and not its log", "deposed-leader-rejoins", in(learner, "ack.CurrentEpoch, ack.History = l.meta.CurrentEpoch, l.offered()", "ack.CurrentEpoch, ack.History = l.meta.CurrentEpoch, l.offered().Through(l.offered().Base)")},
	{"a DIFF's header moves the learner's position", "link-breaks-inside-diff", in(learner, "s.step = next\n", "s.step = next; if next != receivingImage { l.meta.CurrentEpoch = l.offer.Epoch; l.storeConfig(nil) }\n")},
	{"no TRUNC", "trunc-then-diff", in(logwriter, "return disk.Truncate(msg.After)", "return nil")},
	{"a leader takes its memory for its whole history", "lead-after-diff", slices.Concat(
		in(leader, "recent: window.New(start.Log.Last())", "recent: window.New(0)"),
		in(leader, "\tif msg.plan != nil {\n", "\tif msg.plan != nil {\nf.through = 0\n"))},
	{"the vote ignores currentEpoch", "higher-epoch-lower-zxid", in(zab, "cmp.Compare(p.Epoch, q.Epoch), ", "")},
	{"a DIFF is built across a gap", "lead-after-snap", in(leader, "case !ok || !learner.Contains(shared):", "case !ok:\nreturn Plan{Diff, leader.Base}\ncase !learner.Contains(shared):")},
	{"a winner applies its log before it has a quorum", "winner-without-a-quorum", in(leader, "l.Do(beginTenure{l.offer.Epoch, l.offer.Protocol >= zab.FailoverProtocol, l.stream.durable})", "l.Do(beginTenure{l.offer.Epoch, l.offer.Protocol >= zab.FailoverProtocol, l.stream.durable}); l.Do(commitThrough{l.stream.durable})")},
	{"an epoch's counter has no end", "rollover", in("actors/quorum/contract", "s.next <= s.limit", "true")},
	{"a sitting leader counts only in one's own round", "rejoin-beside-a-late-joiner", in(election, "if n.Role != zab.Leading || n.Vote.Leader != id ||", "if n.Round != p.round || n.Role != zab.Leading || n.Vote.Leader != id ||")},
	{"a leader stays on with the old quorum alone", "new-membership-loses-quorum", in(leader, "!l.quorums.IsQuorum(acks.Has)", "!l.quorums.Active.IsQuorum(acks.Has)")},
	{"a pending promotion wakes no observer", "observer-in-a-pending-quorum", in(peer, "p.promoted = true\n\t\treturn", "return nil\n\t\treturn")},
	{"a learner's certificate is not checked", "impostor", in(leader, "return opened.verify(member.Host)", "_ = member; return nil")},
	{"a blank voter is trusted", "wiped-beside-a-laggard", in(leader, "return t.override", "return true")},
	{"a blank voter is synced without a quorum's word", "deposed-leader-regains-a-quorum", in(leader, "b.barrier.confirmed >= learner.awaits", "true")},
	{"each announcement cancels the dial under way", "slow-dials", in(election, "return (p.dialling || p.link != nil && !p.up) &&", "return false &&")},
	{"a voter of weight 0 stands", "weightless-voter", slices.Concat(
		in(election, "|| !p.standing.Quorums.Counts(p.self)", ""), in(election, "counts(from) && forVoter", "(counts(from) || true) && forVoter"))},
	{"sync asks no quorum", "sync-on-a-deposed-leader", in(processor, "p.notify(ctx, origin, jute.OK, true)", "p.notify(ctx, origin, jute.OK, false)")},

	{"a quorum one too small", "1", in(zab, "return present > voters/2", "return present >= voters/2")},
	{"half of a group's weight wins it", "1", in(zab, "if present > total/2 {", "if total > 0 && 2*present >= total {")},
	{"a reconfig needs one quorum", "1", in(zab, "q.Pending == nil || q.Pending.IsQuorum(has)", "true")},
	{"the promise is not stored", "1", in(learner, "l.store(promiseStored{})", "l.ackEpoch(true)")},
	{"the epoch ignores promises", "1", in(leader, "max(epoch, info.AcceptedEpoch)", "max(epoch, info.ConfigVersion.Epoch())")},
	{"the leader counts itself before its fsync", "1", in(leader, "s.recent.Add(records)", "s.recent.Add(records); s.acks.Raise(l.start.Self, zab.Last(records))")},
	{"apply before commit", "1", in(apply, "q.recent.Take(min(q.committed, q.durable))", "q.recent.Take(q.durable)")},
	{"apply before fsync", "1", in(apply, "q.recent.Take(min(q.committed, q.durable))", "q.recent.Take(q.committed)")},
}

var diskMutants = []mutant{
	{"a failed write is ignored", "leader-cannot-write", in(logwriter, "if err := s.env.Store.Sync(s.env.Service.Applied()); err != nil {", "if err := s.env.Store.Sync(s.env.Service.Applied()); err != nil && false {")},
	{"a SNAP removes the old history first", "leader-dies-inside-snap", in(store, "return file.gen > s.gen })", "return true })")},
	{"an image shows later writes", "snap-under-load", in(tree, "\ts.preserve(id)\n\ts.digest -= s.sumOf(id)\n\tchange(", "\ts.digest -= s.sumOf(id)\n\tchange(")},
	{"a SNAP counts before its image is synced", "crash-inside-snap", in(store, "err := g.finish()", "err := errors.Join(s.writeMeta(s.Meta(), g.gen), g.finish())")},
	{"a snapshot shows later deletes", "snapshots-beside-multi-and-close", in(tree, "\ts.preserve(id)\n\ts.digest -= s.sumOf(id)\n\ts.bytes -=", "\ts.digest -= s.sumOf(id)\n\ts.bytes -=")},
	{"a log is replayed without its base", "log-without-a-base", in(store, "txnlog.Open(s.logOptions(s.gen), at)", "txnlog.Open(s.logOptions(s.gen), cmp.Or(at, txnlog.Oldest))")},
	{"purge takes the segment that straddles a snapshot", "older-snapshot-after-purge", in(txnlog, "n := max(holding(l.segments, z), 0)", "n := min(holding(l.segments, z)+1, len(l.segments)-1)")},
	{"ACK before fsync", "1", in(txnlog, "if !l.opts.NoSync {\n\t\tif err := l.file.Sync()", "if l.opts.NoSync {\n\t\tif err := l.file.Sync()")},
	{"a new segment's name is not synced", "1", in(txnlog, "l.opts.FS.SyncDir(l.opts.Dir); err != nil || l.tail", "error(nil); err != nil || l.tail")},
	{"dataLogDir is taken for dataDir in an fsync", "1", in(store, "return fs.SyncDir(w.store.opts.DataDir)", "return fs.SyncDir(w.store.opts.LogDir)")},
	{"damage is taken for a torn tail", "damage-inside-the-log", in(txnlog, "err != nil || !marked {", "err != nil || !marked || true {")},
}

var setNothingAside = in(learner, "SetAside: l.irreplaceable(m.At)", `SetAside: ""`)

var operatorMutants = []mutant{
	{"standalone data counts as no history", "standalone-grows", in(peer, "Position: env.Position(),", "Position: zab.Position{Epoch: env.Meta.CurrentEpoch},")},
	{"a SNAP sets nothing aside", "old-copies-of-a-majority", setNothingAside},
	{"a sync erases a standalone server's data", "foreign-data", slices.Concat(setNothingAside, in(leader, "case foreign && ack.History.Last() > 0", "case false && foreign && ack.History.Last() > 0"))},
	{"a standalone run parts a member from its ensemble", "standalone-for-a-moment", slices.Concat(
		in(leader, " && from.info.Former != l.offer.Ensemble", ""), in(leader, "if l.meta.Ensemble == 0 {\n\t\tl.store(epochStored)", "if l.meta = role.Parted(l.meta); true {\nl.store(epochStored)"))},
	{"a file that is gone cannot be purged", "files-deleted-by-hand", slices.Concat(
		in("persistence/vfs", "!errors.Is(err, os.ErrNotExist) {\n\t\treturn err\n\t}\n\treturn nil", "true {\nreturn err\n}\nreturn nil"),
		in(logwriter, "s.env.Store.Mend()", "error(nil)"))},
	{"imported data counts as blank", "imported-data", in(leader, "case !t.bound && !info.Blank:", "case false:")},
	{"an older history is taken for another", "old-copy-of-a-follower", in(learner, "WantsSnap: l.misleading() != \"\"", "WantsSnap: l.meta.CurrentEpoch+1 < l.offer.Epoch")},
	{"founders do not wait for a silent member", "wiped-majority", in(election, "|| len(p.unanswered()) > 0", "")},
	{"edited server lines need no quorum of the earlier ones", "shrink-by-restarts", in(leader, "t.earlier = start.Edited()", "")},
	{"an unlisted server is refused", "grow-by-restarts", in(leader, "case l.start.RefuseUnlisted:", "case !l.start.Reconfig:")},
	{"a new membership is not written to the configuration", "every-address-changes", in(peer, "if p.opts.OnConfig != nil {", "if false {")},
	{"a stored membership overrules a newer file", "every-address-changes", in(peer, "return inForce(newer(p.config, stored),", "if stored != nil {\np.config = stored\n}\nreturn inForce(p.config,")},
	{"a blank member does not dial observers", "only-an-observer-keeps-its-address", in(election, "msg.Standing.Quorums, !msg.Standing.HasHistory}", "msg.Standing.Quorums, false}")},
	{"the log's end is not compared with its record", "last-block-lost", in(txnlog, "case end.Extra == tail.salt &&", "case false && end.Extra == tail.salt &&")},
}

var limitMutants = []mutant{
	{"a learner's backlog has no bound", "slow-learner", in(leader, "backlog > h.env.Limits.BacklogBytes", "backlog < 0")},
	{"followers outrun the leader's disk without bound", "slow-disk-on-the-leader", in(leader, "s.unloggedBytes > maxUnlogged", "false")},
	{"a learner reads on behind its disk", "slow-disk-on-a-follower", in(learner, "a.paused && a.learner.hasRoom()", "a.paused")},
	{"all that waits to be applied stays in memory", "slow-apply", in(apply, "q.recent.Trim(bytes, q.durable)", "")},
	{"unread replies have no bound", "client-reads-nothing", in(connection, "return c.conn.Backlog()+c.held() > limit", "return limit < 0")},
	{"all clients together have no bound", "many-clients-read-nothing", in(connection, "return int(u.total.Load()) > u.tightAt()", "return false")},
	{"unread events have no bound", "events-nobody-reads", in(connection, "case more > 0 && b.socket > own:", "case own < 0:")},
	{"all clients' unread events have no bound", "events-that-many-leave-unread", in(connection, "total > fatalTightness*tight:", "total < 0:")},
	{"final's replies to one client have no bound", "node-grows-under-reads", in(processor, "out.Frames.Len() > limit {", "limit < 0 {")},
	{"a sweep has no bound", "large-sweep", in(processor, "paths[:min(len(paths), p.shared.MaxReaped)]", "paths")},
	{"watches have no bound", "too-many-watches", in(chain, "c.watcher.Bytes() > MaxWatchBytes", "false")},
	{"a sync may stall for ever", "stalled-sync", in(leader, "silence > l.start.Timing.Init", "false")},
	{"a member's credit has no bound", "flood-of-writes", in(processor, "a.used.Requests == 0 ||", "true ||")},
	{"a watch replay has no bound", "oversize-frames", in(connection, "watchReplayFactor * c.opts.MaxBuffer", "1000 * c.opts.MaxBuffer")},
	{"a large session closes in one record", "large-session-ends", in(processor, "!p.tenure.Failover || fitting(paths) == len(paths)", "true")},
	{"ACLs may grow without bound", "oversize-lists", in(prepare, "ok && r.aclRoom >= 0", "ok")},
}

var serviceMutants = []mutant{
	{"a closing session may still write", "create-behind-expiry", in(processor, "delete(p.sessions, id)", "")},
	{"a commit answers whichever request waits", "commit-for-a-moved-session", in(processor, "if origin.Server == c.tenure.Self {", "for conn, l := range c.order.lanes { origin = txn.Origin{Server: c.tenure.Self, Conn: conn, Seq: l.head().Seq} }\nif origin.Server == c.tenure.Self {")},
	{"a session's earlier connection may write", "write-on-a-connection-left-behind", in(processor, "return jute.SessionMoved", "")},
	{"a read overtakes its watch event", "event-before-read", in(connection, "ctx.Backlog() > 0 || ", "")},
	{"the mailbox is checked before the tree is locked", "actors/peer:TestNoReplyOvertakesItsEvent", slices.Concat(
		in(connection, "tree := c.opts.Tree\n", "tree, backlog := c.opts.Tree, ctx.Backlog()\n"), in(connection, "ctx.Backlog() > 0 || ", "backlog > 0 || "))},
	{"a client that is ahead is kept waiting", "client-ahead-of-its-member", in(connection, "if c.hello.LastZxidSeen > c.opts.Tree.Applied()", "if false")},
	{"a session expires with the bucket that it has left", "touch-crosses-a-deadline", in(session, " || s.deadline != bucket.deadline", "")},
	{"a closed session is looked up at its deadline", "touch-crosses-a-deadline", in(session, "s == nil || s.deadline", "s.deadline")},
	{"sessions expire early", "1", in(session, "now.Add(timeout)/", "now.Add(timeout*2/3)/")},
	{"sessions expire late", "1", in(session, "now.Add(timeout)/", "now.Add(2*timeout)/")},
	{"a TTL node is swept up early", "1", in(prepare, "now-n.mtime > n.ttl", "now-n.mtime > n.ttl/2")},
	{"containers are never swept up", "1", in(prepare, "n.kind == txn.Container && n.creates != 0", "false")},
	{"delete needs the right on the node itself", "1", in(prepare, "may(jute.PermDelete, parent.acl)", "may(jute.PermDelete, node.acl)")},
	{"a delete leaves the parent's pzxid", "1", in(tree, "parent.pzxid = zxid", "")},
	{"a delete is not counted against its quota", "1", in(tree, "Usage{Count: -1, Bytes: -size}", "Usage{Bytes: -size}")},
	{"a delete misses child watches", "1", in("actors/server/watch", "firedBy[event.Type]", "firedBy[event.Type]&^map[jute.EventType]Mode{jute.EventDeleted: Children}[event.Type]")},
	{"a child watch is replayed by mzxid", "1 actors/client:TestWatchesCatchUpAfterALostConnection", in(answer, "node.Stat().Pzxid", "node.Stat().Mzxid")},
	{"a recursive watch is replayed as a persistent one", "1 actors/client:TestWatchesCatchUpAfterALostConnection", in(answer, "a.watch(path, watch.Recursive)", "a.watch(path, watch.Persistent)")},
}

var failoverMutants = []mutant{
	{"requests are not sent again", "leader-is-lost", in(processor, "case !next.Failover ||", "case true ||")},
	{"a silent leader is never suspected", "leader-is-lost", in(election, "Lost: e.detector.Lost(*m, now)", "Lost: false")},
	{"the upgrade is not held back", "protocol-upgrade", slices.Concat(
		in(leader, "!l.start.HoldProtocol && ", ""), in("actors/quorum/role", "Holds: s.HoldProtocol", "Holds: false"))},
	{"a stuck leader is still offered and believed", "leader-is-stuck", slices.Concat(
		in(election, "e.stuck = true\n\tctx.Send(e.manager, hush{})", ""), in(peer, "FailedToJoin: p.joining", "FailedToJoin: nil"),
		in(election, "Lost: e.detector.Lost(*m, now)", "Lost: m.Epoch != 0 && e.detector.Lost(*m, now)"))},
	{"a stop does not wait for answers", "planned-stop", in("actors/server", "s.service.shared.Clients.Post(connection.Drain{", "s.Peer.Stop(); s.service.shared.Clients.Post(connection.Drain{")},
	{"what a processor holds vanishes with the tenure", "processor-holds-a-request", in(connection, "c.onEnded(ctx, m.Tenure)", "if c.passage != nil { c.passage = c.opts.Users.NewPassage(c.session.Session) }; c.onEnded(ctx, m.Tenure)")},
	{"one member's suspicion is enough", "one-bad-link", in(election, "if !quorums.IsQuorum(lost) {", "if !quorums.IsQuorum(lost) && false {")},
	{"requests are sent again in the same epoch", "rejoin-the-same-leader", in(processor, "next.Epoch <= c.epoch &&", "next.Epoch < c.epoch &&")},
	{"a resume leaves the older connection open", "moved-away-before-the-leader-died", in(processor, "f.hangUp(holder, chain.ResumedElsewhere)", "")},
	{"a resume is no record", "moved-away-before-the-leader-died", in(processor, "case p.tenure.Failover:", "case false:")},
	{"a local session's write is sent again", "local-session-with-a-write-in-flight", in(chain, " || r.Op == jute.OpCreateSession || b.Local && r.Upstream && r.Op != jute.OpSync", "")},
	{"a SNAP keeps the connections", "watch-across-a-snap", in("actors/server", `s.shared.Registry.DismissAll(chain.Notable("the server is loading a snapshot"))`, "")},
	{"a member without proof never hangs up", "cut-off-member-lets-go", in(session, "return max(timeout/4, floor), max(timeout/2, floor)", "return max(timeout/4, floor), 10 * timeout")},
	{"a handshake is passed on after its client has left", "stale-handshake", in(connection, "c.hello.Session != 0 && c.conn.Ended()", "false")},
	{"a member that was paused answers", "paused-member-wakes", in(session, "if g.source.needless.Load() {", "if g.source.needless.Load() || now.Sub(g.asOf) > g.timeout {")},
}
