package processor

import (
	"github.com/troupe-zk/troupe/messages/relay"
	"github.com/troupe-zk/troupe/messages/zab"
)

// learnerDigest is a learner's digest, for the leader's final to compare.
type learnerDigest struct {
	from zab.ServerID
	relay.Digest
}

// keptDigests is how many of a leader's latest digests it can compare with. A
// learner that is further behind is compared once it has caught up.
const keptDigests = 1 << 12

// digests is a leader's memory of its own recent states.
type digests struct {
	ring   [keptDigests]relay.Digest
	latest zab.Zxid
	// early holds, for each learner that has applied more than the leader, its
	// latest report.
	early []learnerDigest
}

func (d *digests) note(own relay.Digest) {
	d.ring[own.Zxid%keptDigests], d.latest = own, own.Zxid
}

// report takes a learner's digest, for compare to judge.
func (d *digests) report(report learnerDigest) {
	for i := range d.early {
		if d.early[i].from == report.from {
			d.early[i] = report
			return
		}
	}
	d.early = append(d.early, report)
}

// comparison is a learner's digest, and whether it equals the leader's at the same zxid.
type comparison struct {
	learnerDigest
	same bool
}

// compare judges the reports that the leader has caught up with.
func (d *digests) compare() (judged []comparison) {
	waiting := d.early[:0]
	for _, report := range d.early {
		switch own := d.ring[report.Zxid%keptDigests]; {
		case report.Zxid > d.latest:
			waiting = append(waiting, report)
		case own.Zxid == report.Zxid:
			judged = append(judged, comparison{report, own.Sum == report.Sum})
		}
	}
	d.early = waiting
	return judged
}
