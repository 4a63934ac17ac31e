package processor

import (
	"testing"

	"github.com/troupe-zk/troupe/messages/relay"
)

func TestDigestsAreComparedAtEqualZxids(t *testing.T) {
	var d digests
	d.note(relay.Digest{Zxid: 1, Sum: 10})
	d.note(relay.Digest{Zxid: 2, Sum: 20})
	d.report(learnerDigest{1, relay.Digest{Zxid: 1, Sum: 10}})
	d.report(learnerDigest{2, relay.Digest{Zxid: 2, Sum: 21}})
	d.report(learnerDigest{3, relay.Digest{Zxid: 3, Sum: 31}})
	if got := d.compare(); len(got) != 2 || !got[0].same || got[1].same || got[1].from != 2 {
		t.Fatalf("got %v, want server 1 alike and server 2 not", got)
	}
	d.note(relay.Digest{Zxid: 3, Sum: 30})
	if got := d.compare(); len(got) != 1 || got[0].from != 3 || got[0].same {
		t.Fatalf("once the leader has caught up: got %v, want only server 3", got)
	}
	d.note(relay.Digest{Zxid: 1 + keptDigests, Sum: 99})
	d.report(learnerDigest{1, relay.Digest{Zxid: 1, Sum: 10}})
	if got := d.compare(); len(got) != 0 {
		t.Fatalf("a forgotten zxid was judged: %v", got)
	}
}
