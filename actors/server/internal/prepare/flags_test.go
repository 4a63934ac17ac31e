package prepare

import (
	"testing"

	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/persistence/tree"
)

func TestInAMultiTheFlagsOverruleTheOpcode(t *testing.T) {
	for _, c := range []struct {
		op   jute.OpCode
		mode jute.CreateMode
		code jute.Code
		kind txn.NodeKind
	}{
		{op: jute.OpCreate, mode: jute.ModeContainer, kind: txn.Container},
		{op: jute.OpCreateContainer, mode: jute.ModePersistent, kind: txn.Persistent},
		{op: jute.OpCreateTTL, mode: jute.ModeEphemeral, kind: txn.Ephemeral},
		{op: jute.OpCreateTTL, mode: jute.ModeTTL, kind: txn.TTL},
		{op: jute.OpCreateTTL, mode: 7, code: jute.BadArguments},
		{op: jute.OpCreate, mode: jute.ModeTTL, code: jute.MarshallingError},
		{op: jute.OpCreate2, mode: 7, code: jute.MarshallingError},
	} {
		var body jute.Writer
		(&jute.MultiRequest{Ops: []jute.Op{{Type: c.op, Mode: c.mode, Path: "/a", ACL: jute.OpenACL(), TTL: 5}}}).Encode(&body)
		tx := txn.Txn{Session: 1}
		New(tree.New(), Options{ExtendedTypes: true}).Write(Request{Zxid: 1, Txn: &tx}, jute.OpMulti, body.Bytes())
		if tx.Code != c.code || c.code == jute.OK && tx.Changes[0].Node != c.kind {
			t.Errorf("%v with flags %d gives %+v", c.op, c.mode, tx)
		}
	}
}
