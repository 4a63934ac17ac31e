package learner

import (
	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

// following is the phase of a learner that has had UPTODATE.
type following struct {
	serveAt zab.Zxid
	credit  zab.Credit
	open    bool
}

func (*following) String() string { return "up to date" }

func (*following) handle(l *learner, event stage.Message) bool {
	switch m := event.(type) {
	case *zab.Proposal:
		l.log(m.Records)
	case *zab.Notice:
		l.Do(deliver(*m))
	default:
		return l.takeLive(event)
	}
	return true
}

// advance lets clients in once all that was committed when the member joined is in
// its state. Any sooner, it could show them less than it showed before a restart.
// It also waits for the record of the membership that it names, or the config node
// would run ahead of the tree, and go back when an earlier change is applied.
func (f *following) advance(l *learner) {
	if !f.open && l.stream.storing == 0 && l.stream.applied >= max(f.serveAt, l.stream.activated) {
		f.open = true
		l.Do(contract.Serve{Config: l.config, Credit: f.credit})
	}
}
