package prepare

import (
	"testing"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/tree"
)

func TestAHardQuotaCountsWritesThatAreNotApplied(t *testing.T) {
	state := tree.New()
	p := New(state, Options{EnforceQuota: true})
	var log []*txn.Txn
	write := func(ops ...jute.Op) jute.Code {
		var body jute.Writer
		(&jute.MultiRequest{Ops: ops}).Encode(&body)
		log = append(log, new(txn.Txn))
		p.Prune()
		p.Write(Request{Zxid: zab.Zxid(len(log)), Txn: log[len(log)-1]}, jute.OpMulti, body.Bytes())
		return log[len(log)-1].Code
	}
	apply := func(n int) {
		for range n {
			at := state.Applied()
			_, err := state.Apply(&zab.Record{Zxid: at + 1, Prev: at}, log[at], nil)
			expect.OK(t, err)
		}
	}
	create := func(path, data string) jute.Op {
		return jute.Op{Type: jute.OpCreate, Path: path, Data: []byte(data), ACL: jute.OpenACL()}
	}
	change := func(op jute.OpCode, path, data string) jute.Op {
		return jute.Op{Type: op, Path: path, Data: []byte(data), Version: jute.AnyVersion}
	}
	const dir = tree.QuotaPath + "/q"
	expect.Equal(t, write(create("/q", ""), create(dir, ""),
		create(dir+"/zookeeper_limits", "count=-1,bytes=-1=;byteHardLimit=4;countHardLimit=2"), create(dir+"/zookeeper_stats", "")), jute.OK)
	expect.Equal(t, write(create("/q/a", "12")), jute.OK)
	apply(1)
	expect.Equal(t, write(create("/q/b", "")), jute.QuotaExceeded)
	expect.Equal(t, write(change(jute.OpSetData, "/q/a", "1234")), jute.OK)
	expect.Equal(t, write(change(jute.OpSetData, "/q", "1")), jute.QuotaExceeded)
	expect.Equal(t, write(change(jute.OpDelete, "/q/a", ""), change(jute.OpDelete, "/absent", "")), jute.NoNode)
	expect.Equal(t, write(change(jute.OpCheck, "/q", "")), jute.OK)
	expect.Equal(t, write(create("/q/b", "")), jute.QuotaExceeded)
	apply(4)
	expect.Equal(t, write(change(jute.OpDelete, "/q/a", "")), jute.OK)
	expect.Equal(t, write(create("/q/b", "1234")), jute.OK)
	apply(5)
	p.Prune()
	expect.Equal(t, len(p.charges.list)+len(p.charges.sums), 0)
}
