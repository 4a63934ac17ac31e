package quorum

import (
	"slices"

	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/store"
)

// membership is what the peer knows of who its ensemble's members are.
type membership struct {
	// config is the newest active membership.
	config *zab.Membership
	// overruled is the version of a stored membership that the file has replaced.
	// Nothing on the disk up to that version counts.
	overruled zab.Zxid
	// announced is the version that OnConfig knows.
	announced zab.Zxid
	observer  bool
	// promoted makes an observer a voter for one election and the role after it.
	promoted bool
}

func newMembership(file *zab.Membership) membership {
	if file == nil {
		return membership{}
	}
	return membership{config: file, announced: file.Version}
}

// fileOverrules reports whether the configured server lines count although the disk
// has others of a later version.
//
// They do, unless a reconfig has really changed the membership since they were written.
// A file may well be stale then, because it is read-only or a template restores it. In
// any other case the operator has changed it on purpose: the hosts have moved, or this
// directory is a copy that must never talk to the ensemble that it came from.
func fileOverrules(file *zab.Membership, meta store.Meta, reconfig bool) bool {
	stored := meta.Config
	switch {
	case stored == nil || stored.Version <= file.Version || stored.Sum() == file.Sum():
		return false
	case !reconfig || !stored.Reconfigured():
		return true
	}
	return file.Version == 0 && meta.File != 0 && meta.File != file.Sum()
}

// writtenByHand returns the sum of the last server lines that an operator wrote. A file
// with a version was written by a server, and a template may yet put the earlier one
// back, which must not pass for an edit.
func writtenByHand(file *zab.Membership, meta store.Meta) zab.LinesSum {
	if file.Version != 0 {
		return meta.File
	}
	return file.Sum()
}

// chooseMembership decides between the file and the disk, when the server starts.
func (p *peerActor) chooseMembership(meta store.Meta) {
	switch stored := meta.Config; {
	case fileOverrules(p.config, meta, p.opts.Reconfig):
		p.overruled = stored.Version
		p.log.Info().Stringer("version", stored.Version).Msg("using the configured server lines, which differ from the stored membership")
	case stored != nil && stored.Version > p.config.Version:
		p.config = stored
		p.log.Info().Stringer("version", stored.Version).Msg("using the stored membership, which is newer than the configured one")
	}
}

// quorumsOnDisk finds the memberships in force from what the last role has left.
func (p *peerActor) quorumsOnDisk(stored *zab.Membership, logged []*zab.Membership) zab.Quorums {
	ignored := func(config *zab.Membership) bool { return config == nil || config.Version <= p.overruled }
	if ignored(stored) {
		stored = nil
	}
	return inForce(newer(p.config, stored), slices.DeleteFunc(slices.Clone(logged), ignored))
}

// reidentify returns the meta with which a member goes on, if its server lines have
// been cut down to itself alone, or have others again after that.
//
// A sole voter needs nobody's consent. If its old ensemble lives on, both take writes
// under the same zxids, and on meeting again the one with the higher epoch would
// replace the other. So it gives up the ensemble's id, as a standalone server does,
// and gives up the one that it has minted since when it has company again, unless
// a learner has joined it under that id.
func reidentify(start *role.Start) (meta store.Meta, changed bool) {
	earlier, active := start.Edited(), start.Quorums.Active
	if earlier == nil || !start.Meta.Bound {
		return start.Meta, false
	}
	self := []zab.ServerID{start.Self}
	stillListed := func(id zab.ServerID) bool {
		_, listed := active.Member(id)
		return listed && id != start.Self
	}
	meta = role.Parted(start.Meta)
	if slices.Equal(earlier.Voters(), self) {
		meta.Former = start.Meta.Former
		return meta, meta.Former != 0
	}
	return meta, slices.Equal(active.Voters(), self) && !slices.ContainsFunc(earlier.Voters(), stillListed)
}

// inForce finds the memberships that a log's changes leave in force. Only one
// change is ever pending, so each proves that the one before was committed.
func inForce(active *zab.Membership, logged []*zab.Membership) zab.Quorums {
	quorums := zab.Quorums{Active: active}
	for _, config := range logged {
		if config.Version > active.Version {
			quorums = zab.Quorums{Active: newer(quorums.Active, quorums.Pending), Pending: config}
		}
	}
	return quorums
}

// newer prefers a on a tie. Either may be nil.
func newer(a, b *zab.Membership) *zab.Membership {
	if a == nil || b != nil && b.Version > a.Version {
		return b
	}
	return a
}
