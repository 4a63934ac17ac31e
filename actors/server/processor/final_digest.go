package processor

import (
	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/relay"
	"github.com/troupe-zk/troupe/messages/zab"
)

type digestDue struct{}

// digestCheck is final's part in comparing the members' states. A learner reports
// its digest at most once a tick, and the leader compares.
type digestCheck struct {
	latest    relay.Digest
	reporting bool
	// own is set on a leader.
	own *digests
}

func (f *final) noteDigest() {
	f.latest = relay.Digest{Zxid: f.tree.Applied(), Sum: f.tree.Digest()}
	if f.own != nil {
		f.own.note(f.latest)
	}
}

func (f *final) compareDigests(ctx *stage.Context) {
	switch f.tenure.Role {
	case zab.Leading:
		for _, report := range f.own.compare() {
			ctx.Send(f.tenure.Upstream, contract.Compared{Learner: report.from, Same: report.same})
			if report.same {
				continue
			}
			f.opts.DigestMismatches.Add(1)
			ctx.Log().Error().Stringer("server", report.from).Stringer("zxid", report.Zxid).
				Msg("DIGEST MISMATCH: that server's tree differs from the leader's at the same zxid; the one that differs from a quorum will set its files aside and copy the others' state")
		}
	case zab.Following, zab.Observing:
		if !f.reporting && f.tenure.Announced() {
			f.reporting = true
			ctx.After(f.opts.Tick, digestDue{})
		}
	}
}

func (f *final) reportDigest(ctx *stage.Context) {
	var e pack.Encoder
	f.latest.Encode(&e)
	f.reporting = false
	ctx.Send(f.tenure.Upstream, contract.Forward{Body: e.Buf})
}
