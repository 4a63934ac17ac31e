package leader

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/internal/link"
	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

type learnerState uint8

const (
	greeted  learnerState = iota
	asked                 // sent LEADERINFO
	promised              // got ACKEPOCH
	fetching              // its handler reads the image and the log
	joined                // sent NEWLEADER; gets the live stream
	synced                // got the ACK of NEWLEADER
)

// learner is the leader's record of one link.
type learner struct {
	info    zab.LearnerInfo
	link    *link.Link
	handler *stage.Ref
	state   learnerState
	ack     *zab.AckEpoch

	// A blank learner is synced only as a founder, when every voter has
	// promised, or once the ping numbered awaits is confirmed without it.
	founder, allPromised bool
	awaits               zab.PingNumber

	heard   stage.Instant
	applied zab.Zxid
	lag     uint64
	owed    debt
}

func (l *leader) learnerOf(handler *stage.Ref) *learner {
	for _, learner := range l.learners {
		if learner.handler == handler {
			return learner
		}
	}
	return nil
}

func (l *leader) find(id zab.ServerID) (int, bool) {
	return slices.BinarySearchFunc(l.learners, id, func(a *learner, id zab.ServerID) int { return cmp.Compare(a.info.ID, id) })
}

func (l *leader) votes(learner *learner) bool {
	return !learner.info.Observer && l.quorums.IsVoter(learner.info.ID)
}

// greet takes a new link, whose first message is a LearnerInfo.
func (l *leader) greet(ctx *stage.Context, hello link.Greeted) error {
	info := *hello.First.(*zab.LearnerInfo)
	if err := l.vet(info, hello.Link); err != nil {
		l.refuse(ctx, info.ID, hello.Link, err)
		return nil
	}
	if err := l.outranked(info); err != nil {
		hello.Discard()
		if info.AcceptedEpoch > l.meta.AcceptedEpoch && l.phase > gatheringInfos {
			// Taking on its promise makes the next epoch one that it can join.
			l.meta.AcceptedEpoch, l.over = info.AcceptedEpoch, true
			l.storeMeta(ctx, err)
			return nil
		}
		return err
	}
	var err error
	if i, ok := l.find(info.ID); ok {
		err = l.drop(ctx, l.learners[i], "it connected again")
	}
	learner := &learner{info: info, link: hello.Link, heard: ctx.Now()}
	learner.handler = ctx.Spawn(handlerSpec(l.env, info, hello.Link))
	i, _ := l.find(info.ID)
	l.learners = slices.Insert(l.learners, i, learner)
	l.discovery.Hear(info)
	l.askIfAllowed(ctx, learner)
	return err
}

var errOwnData = errors.New("it holds data of its own, which a sync would erase. To keep that data, stop all members, empty the others' " +
	"data directories and start this one first. To drop it, empty this one's")

func (*leader) refuse(ctx *stage.Context, id zab.ServerID, conn *link.Link, why error) {
	ctx.Log().Warn().Stringer("server", id).Err(why).Msg("refused a learner")
	conn.Send(&zab.Refusal{Reason: why.Error()})
	conn.Close()
}

// vet says why a learner may not join at all.
func (l *leader) vet(info zab.LearnerInfo, conn *link.Link) error {
	member, listed := l.quorums.Member(info.ID)
	switch {
	case info.ID == l.env.Self || info.ID < 0:
		return fmt.Errorf("server id %d is the leader's own, or invalid: check the myid files", info.ID)
	case info.Bound && l.meta.Bound && info.Ensemble != l.meta.Ensemble:
		return fmt.Errorf("it holds the data of ensemble %v, and the leader that of %v: empty the data directory of the one that is wrong",
			info.Ensemble, l.meta.Ensemble)
	case listed:
		return conn.VerifyHost(member.Host)
	case !l.env.Reconfig:
		return fmt.Errorf("the leader's configuration has no server.%d line, and reconfigEnabled is off", info.ID)
	case len(l.learners) >= 2*zab.MaxMembers:
		return errors.New("the leader has too many learners")
	}
	return nil
}

// outranked gives a reason to leave if a learner shows that this leader is stale.
func (l *leader) outranked(info zab.LearnerInfo) error {
	switch {
	case info.Bound && info.Ensemble != l.meta.Ensemble:
		return role.Leave("server %d belongs to an established ensemble, and this member does not", info.ID)
	case info.ConfigVersion > l.quorums.Active.Version:
		return role.Leave("server %d has the newer membership %v", info.ID, info.ConfigVersion)
	case l.phase > gatheringInfos && info.AcceptedEpoch > l.epoch:
		return role.Leave("server %d has promised the higher epoch %d", info.ID, info.AcceptedEpoch)
	}
	return nil
}

// askIfAllowed sends LEADERINFO. Those without a vote wait for an established
// leader, so that a candidate never makes them promise anything.
func (l *leader) askIfAllowed(ctx *stage.Context, learner *learner) {
	if learner.state == greeted && (l.phase == broadcasting || l.phase >= gatheringPromises && l.votes(learner)) {
		learner.state, learner.heard = asked, ctx.Now()
		ctx.Send(learner.handler, &zab.LeaderInfo{Epoch: l.epoch, Ensemble: l.meta.Ensemble, Founder: learner.founder})
	}
}

// hear handles a learner's message.
func (l *leader) hear(ctx *stage.Context, from *learner, message zab.Message) error {
	from.heard = ctx.Now()
	ok := false
	switch m := message.(type) {
	case *zab.Ack:
		if ok = from.state == synced && !from.info.Observer && m.Zxid <= l.history.Last(); ok {
			l.acks.Raise(from.info.ID, m.Zxid)
		}
	case *zab.Request:
		if ok = from.state == synced && l.phase >= broadcasting; ok {
			l.forward(ctx, contract.Forwarded{From: from.info.ID, Body: m.Body})
		}
	case *zab.Pong:
		if ok = m.Number <= l.pinged; ok && l.acks.Has(from.info.ID) {
			l.pongs.Raise(from.info.ID, m.Number)
		}
		from.applied, from.lag = m.Applied, l.history.Through(l.committed).After(m.Applied).Len()
	case *zab.AckEpoch:
		if from.state == asked {
			return l.takePromise(ctx, from, m)
		}
	case *zab.AckNewLeader:
		if ok = from.state == joined && m.Zxid <= l.history.Last(); ok {
			l.takeSynced(ctx, from, m.Zxid)
		}
	}
	if !ok {
		return l.drop(ctx, from, fmt.Sprintf("it sent an unexpected %T", message))
	}
	return nil
}

func (l *leader) takePromise(ctx *stage.Context, from *learner, ack *zab.AckEpoch) error {
	from.state, from.ack = promised, ack
	// Once discovery has passed, nobody else can have led this epoch.
	ours := l.phase >= syncing && ack.CurrentEpoch == l.epoch
	if l.phase < storingEstablishment && !ours && ack.Position().Compare(l.inherited) > 0 {
		return role.Leave("server %d has a newer history, to %v in epoch %d", from.info.ID, ack.History.Last(), ack.CurrentEpoch)
	}
	if from.info.Ensemble != l.meta.Ensemble && ack.History.Last() > 0 && !l.meta.Ensemble.Adopting() {
		l.refuse(ctx, from.info.ID, from.link, errOwnData)
		return l.drop(ctx, from, "it was refused")
	}
	if ack.Counts {
		l.discovery.Promise(from.info.ID)
	} else if l.phase == gatheringPromises {
		// It will never count, so the others get only a short while.
		l.deadline = min(l.deadline, ctx.Now().Add(l.env.Timing.Tick/2))
	}
	l.syncIfAllowed(ctx, from)
	return nil
}

// syncIfAllowed starts a learner's catch-up, unless it must wait.
func (l *leader) syncIfAllowed(ctx *stage.Context, learner *learner) {
	if learner.state != promised || l.phase < syncing {
		return
	}
	if !learner.info.Observer && !learner.allPromised && !l.discovery.Trusts(learner.info) {
		// It may have forgotten a promise to a newer leader. Only the others can
		// say that there is none.
		if l.phase != broadcasting {
			return
		}
		if learner.awaits == 0 {
			learner.awaits = l.nextPing()
		}
		if l.confirmed < learner.awaits {
			return
		}
	}
	// Zxids mean nothing across ensembles, nor in what Apache left behind.
	plan := Plan{Method: Snap}
	if learner.info.Ensemble == l.meta.Ensemble && !learner.info.Damaged {
		plan = ChooseSync(l.history, learner.ack.History)
	}
	learner.state = fetching
	ctx.Send(learner.handler, fetch{&plan, l.fetchable(learner)})
}

// fetchable is how far a handler may read the log for its learner.
func (l *leader) fetchable(learner *learner) zab.Zxid {
	if learner.info.Observer {
		return min(l.durable, l.committed)
	}
	return l.durable
}

// catchUp hears how far a handler has come. Once memory holds all the rest, this
// one step queues that, then NEWLEADER, and adds the learner to the live stream,
// so nothing is skipped or repeated at the seam.
func (l *leader) catchUp(ctx *stage.Context, progress catchingUp) {
	learner := l.learnerOf(progress.handler)
	if learner == nil {
		return
	}
	learner.heard = ctx.Now()
	if l.votes(learner) {
		l.deadline = ctx.Now().Add(l.env.Timing.Init)
	}
	switch {
	case !progress.done:
	case progress.sent < l.recent.Base():
		ctx.Send(learner.handler, fetch{through: l.fetchable(learner)})
	default:
		learner.state = joined
		ctx.Send(learner.handler, join{l.recent.After(progress.sent), l.committed, l.quorums.Active})
	}
}

func (l *leader) takeSynced(ctx *stage.Context, from *learner, acked zab.Zxid) {
	from.state = synced
	if !from.info.Observer {
		l.acks.Raise(from.info.ID, acked)
	}
	if l.phase == broadcasting {
		l.release(ctx, from)
	}
}

// release lets a synced learner serve.
func (l *leader) release(ctx *stage.Context, learner *learner) {
	ctx.Send(learner.handler, &zab.UpToDate{Committed: l.committed, Config: l.quorums.Active, Credit: l.env.Limits.Credit})
	ctx.Log().Info().Stringer("server", learner.info.ID).Uint32("epoch", uint32(l.epoch)).Msg("a learner is in sync")
	// Pings that went out before it was counted would otherwise wait for the next.
	l.pingWanted = l.pingWanted || l.confirmed < l.pinged
	l.publishLearners(ctx)
}

func (l *leader) handlerStopped(ctx *stage.Context, msg stage.Terminated) error {
	var own *ownFaultError
	if errors.As(msg.Err, &own) {
		return own.err
	}
	if learner := l.learnerOf(msg.Child); learner != nil {
		return l.drop(ctx, learner, fmt.Sprint(msg.Err))
	}
	return nil
}

// drop ends a link, and the role too if that costs the quorum.
func (l *leader) drop(ctx *stage.Context, learner *learner, why string) error {
	id := learner.info.ID
	i, _ := l.find(id)
	l.learners = slices.Delete(l.learners, i, i+1)
	learner.link.Abort()
	ctx.Stop(learner.handler)
	l.acks.Remove(id)
	l.pongs.Remove(id)
	l.discovery.Forget(id)
	if l.phase == handingOver {
		return nil
	}
	ctx.Log().Info().Stringer("server", id).Str("cause", why).Msg("dropped a learner")
	l.publishLearners(ctx)
	return l.checkQuorum()
}
