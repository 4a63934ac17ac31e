package processor

import (
	"fmt"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

// toBeApplied stands between a leader's commit and final. It tracks what is
// committed but not yet applied, and tells the role how far final has come.
type toBeApplied struct {
	tenure                       *chain.Tenure
	committed, applied, reported zab.Zxid
}

func (t *toBeApplied) Receive(ctx *stage.Context, msg stage.Message) error {
	switch m := msg.(type) {
	case *work:
		t.committed = max(t.committed, m.through)
		ctx.Send(t.tenure.Final, msg)
	case contract.Serve:
		ctx.Send(t.tenure.Final, msg)
	case contract.Applied:
		if m.Zxid > t.committed {
			return fmt.Errorf("final applied %v, but only %v is committed", m.Zxid, t.committed)
		}
		t.applied = m.Zxid
	default:
		ctx.Unhandled(msg)
	}
	return nil
}

func (t *toBeApplied) Flush(ctx *stage.Context) error {
	if t.reported < t.applied {
		t.reported = t.applied
		ctx.Send(t.tenure.Applied, contract.Applied{Zxid: t.applied})
	}
	return nil
}

func (t *toBeApplied) Describe() string {
	return fmt.Sprintf("committed through %v, applied through %v", t.committed, t.applied)
}
