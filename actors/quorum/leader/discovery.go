package leader

import (
	"github.com/troupe-zk/troupe/messages/zab"
)

// Discovery picks a new epoch and gathers promises for it, with no clock and no
// I/O. The leader is one of the members that it hears from.
type Discovery struct {
	quorums zab.Quorums
	// trustBlank counts blank voters like any other.
	trustBlank bool
	// ensemble is the leader's id, if it has one.
	ensemble zab.EnsembleID
	bound    bool
	// sawHistory forbids founding.
	sawHistory bool

	infos    map[zab.ServerID]zab.LearnerInfo
	promised map[zab.ServerID]bool
}

// NewDiscovery starts with the leader's own report. sawHistory says that the
// election met a member that has been synced before.
func NewDiscovery(quorums zab.Quorums, own zab.LearnerInfo, sawHistory, trustBlank bool) *Discovery {
	d := &Discovery{
		quorums: quorums, trustBlank: trustBlank, ensemble: own.Ensemble, bound: own.Bound, sawHistory: sawHistory,
		infos: map[zab.ServerID]zab.LearnerInfo{}, promised: map[zab.ServerID]bool{},
	}
	d.Hear(own)
	return d
}

// Hear takes in a member's report, which replaces its earlier report and promise.
func (d *Discovery) Hear(info zab.LearnerInfo) {
	d.sawHistory = d.sawHistory || info.HasHistory
	d.Forget(info.ID)
	if !info.Observer && !info.Damaged {
		d.infos[info.ID] = info
	}
}

// Forget drops a member whose link has died.
func (d *Discovery) Forget(id zab.ServerID) {
	delete(d.infos, id)
	delete(d.promised, id)
}

// Trusts reports whether a member still has all that it ever acknowledged to
// this ensemble. A blank one does if it was there at the founding. One that
// has other data in its place, from a standalone run or an import, is as good as blank.
func (d *Discovery) Trusts(info zab.LearnerInfo) bool {
	ours := info.Ensemble != 0 && info.Ensemble == d.ensemble
	return !info.Damaged && (ours || !info.Blank && !d.bound || d.trustBlank)
}

// enough reports whether the members in a set can speak for the ensemble: a
// quorum that has lost nothing, or everyone.
func (d *Discovery) enough(in func(zab.ServerID) bool) bool {
	return d.quorums.IsQuorum(func(id zab.ServerID) bool { return in(id) && d.Trusts(d.infos[id]) }) || d.quorums.All(in)
}

func (d *Discovery) heard(id zab.ServerID) bool {
	_, ok := d.infos[id]
	return ok
}

// HasQuorum reports whether a quorum has been heard, trusted or not.
func (d *Discovery) HasQuorum() bool { return d.quorums.IsQuorum(d.heard) }

// Choose returns the new epoch, once enough members have been heard. With
// founding set, the caller must mint an id and call Found.
func (d *Discovery) Choose() (epoch zab.Epoch, founding, ok bool) {
	founding = !d.sawHistory && d.HasQuorum()
	if !founding && !d.enough(d.heard) {
		return 0, false, false
	}
	// A membership file can outlive a wipe. Later changes must outrank it.
	epoch = d.quorums.Active.Version.Epoch()
	for _, info := range d.infos {
		epoch = max(epoch, info.AcceptedEpoch)
	}
	return epoch + 1, founding, true
}

// Found makes the members heard so far the founders of a new ensemble.
func (d *Discovery) Found(ensemble zab.EnsembleID) {
	d.ensemble = ensemble
	for id, info := range d.infos {
		info.Ensemble = ensemble
		d.infos[id] = info
	}
}

// Promise counts a member that has stored the epoch for the first time, and whose
// history is no better than the leader's.
func (d *Discovery) Promise(id zab.ServerID) { d.promised[id] = d.heard(id) }

// Passed reports whether the epoch now belongs to this leader alone.
func (d *Discovery) Passed() bool {
	return d.enough(func(id zab.ServerID) bool { return d.promised[id] })
}

// Unanimous reports whether every voter has promised, in which case the blank
// ones among them can hide nothing.
func (d *Discovery) Unanimous() bool {
	return d.quorums.All(func(id zab.ServerID) bool { return d.promised[id] })
}
