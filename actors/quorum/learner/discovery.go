package learner

import (
	"fmt"

	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

// discovering promises the learner to the leader's epoch.
type discovering struct {
	step       discoveryStep
	sawHistory bool
	dialErr    error
}

type discoveryStep uint8

const (
	dialling discoveryStep = iota
	awaitingEpoch
	storingPromise
)

func (d *discovering) String() string {
	return [...]string{"dialling", "waiting for the epoch", "storing the epoch"}[d.step]
}

func (d *discovering) handle(l *learner, event stage.Message) bool {
	switch e := event.(type) {
	case dialFailed:
		d.dialErr = e.err
	case linkOpened:
		d.step, d.dialErr = awaitingEpoch, nil
		info := l.start.Info(d.sawHistory)
		l.Do(&info)
	case *zab.LeaderInfo:
		if d.step != awaitingEpoch {
			return false
		}
		d.promise(l, e)
	case promiseStored:
		l.ackEpoch(true)
	default:
		return false
	}
	return true
}

// promise stores the epoch before it answers. The leader takes the answer to mean
// that this member will never again help an earlier leader to commit, and a promise
// that a restart could undo would let two leaders commit side by side.
func (d *discovering) promise(l *learner, offer *zab.LeaderInfo) {
	switch {
	case l.meta.Bound && offer.Ensemble != l.meta.Ensemble:
		l.leave(role.Leave(role.Refused, "server %d leads ensemble %v, and this member holds the data of %v: empty the data directory of the one that is wrong",
			l.leader, offer.Ensemble, l.meta.Ensemble))
		return
	case offer.Protocol < l.meta.Protocol:
		l.leave(role.Leave(role.Refused, "server %d leads with protocol %v, and this ensemble has moved on to %v: upgrade that server",
			l.leader, offer.Protocol, l.meta.Protocol))
		return
	case offer.Epoch < l.meta.AcceptedEpoch:
		l.breakOff("it offers epoch %d, and this member has promised %d", offer.Epoch, l.meta.AcceptedEpoch)
		return
	}
	if l.offer = *offer; offer.Epoch == l.meta.AcceptedEpoch {
		l.ackEpoch(false)
		return
	}
	d.step, l.meta.AcceptedEpoch, l.meta.Protocol = storingPromise, offer.Epoch, offer.Protocol
	if offer.Founder {
		l.meta.Ensemble = offer.Ensemble
	}
	l.store(promiseStored{})
}

func (l *learner) ackEpoch(counts bool) {
	l.phase = new(synchronizing)
	ack := &zab.AckEpoch{Counts: counts, WantsSnap: l.misleading() != ""}
	if !l.start.Damaged {
		ack.CurrentEpoch, ack.History = l.meta.CurrentEpoch, l.offered()
	}
	l.Do(ack)
}

// offered is the history within which the leader may cut. It begins at what is known
// to be committed, so a leader that lacks any of that has to send a SNAP.
func (l *learner) offered() zab.History {
	if l.start.Diskless {
		return zab.History{}
	}
	return l.start.Log.After(max(l.start.Applied, l.start.Committed))
}

// misleading says why this member's zxids do not mean what the leader's do, if so.
func (l *learner) misleading() string {
	if l.start.Diverged {
		return "its state differed from that of the other members at the same zxid"
	}
	if epoch, ok := l.meta.Lineage.Conflict(l.offer.Lineage, l.start.Log.Last().Epoch()); ok && l.meta.Ensemble == l.offer.Ensemble {
		return fmt.Sprintf("it holds other writes in epoch %d than the leader does, which happens when another member's directory is put back from an old copy", epoch)
	}
	return ""
}

// irreplaceable says why the files that a SNAP replaces may hold the only copy of an
// acknowledged write, if so. Crashes and partitions never lead here, only operators' slips.
func (l *learner) irreplaceable(snapAt zab.Zxid) string {
	log, committed, theirs := l.start.Log, max(l.start.Applied, l.start.Committed), l.offer.Lineage
	if l.start.Diskless || log.Last() == 0 {
		return ""
	}
	if why := l.misleading(); why != "" {
		return why
	}
	switch {
	case l.meta.Ensemble == l.offer.Ensemble:
		if theirs.Lacks(committed) || theirs == nil && snapAt < committed {
			return fmt.Sprintf("it holds writes, up to %v, that were committed and that the leader lacks", committed)
		}
	case log.Len() == 0 && (l.meta.Imported != "" || !theirs.Lacks(log.Last())):
		// It is an import, whose source is still there, or the backup that the leader has too.
	default:
		return "it holds data from a standalone run, a restore or another ensemble, and the ensemble that it joins began with the leader's"
	}
	return ""
}
