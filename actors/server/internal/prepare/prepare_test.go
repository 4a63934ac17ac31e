package prepare

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/troupe-zk/troupe/messages/acl"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/tree"
)

// model is a naive ZooKeeper that applies each operation at once.
type model map[string]modelNode

type modelNode struct {
	version, creates int32
	owner            jute.SessionID
	locked           bool
}

var readOnly = []jute.ACL{{Perms: jute.PermRead | jute.PermAdmin, ID: jute.Anyone}}

func (m model) do(session jute.SessionID, op jute.Op) jute.Code {
	parentPath, _ := tree.Split(op.Path)
	parent, hasParent := m[parentPath]
	if op.Type == jute.OpCreate && op.Mode.IsSequential() {
		op.Path += fmt.Sprintf("%010d", parent.creates)
	}
	node, exists := m[op.Path]
	structural := op.Type == jute.OpCreate || op.Type == jute.OpDelete
	switch {
	case !hasParent:
		return jute.NoNode
	case structural && parent.locked || op.Type == jute.OpSetData && node.locked:
		return jute.NoAuth
	case op.Type == jute.OpCreate && exists:
		return jute.NodeExists
	case op.Type == jute.OpCreate && parent.owner != 0:
		return jute.NoChildrenForEphemerals
	case op.Type == jute.OpCreate:
		if parent.creates++; op.Mode.IsEphemeral() {
			node.owner = session
		}
		m[parentPath], m[op.Path] = parent, node
		return jute.OK
	case !exists:
		return jute.NoNode
	case op.Version != -1 && op.Version != node.version:
		return jute.BadVersion
	case op.Type == jute.OpSetACL:
		node.locked = !slices.Equal(op.ACL, jute.OpenACL())
	case op.Type == jute.OpSetData:
		node.version++
	case op.Type == jute.OpDelete:
		for path := range m {
			if strings.HasPrefix(path, op.Path+"/") {
				return jute.NotEmpty
			}
		}
		delete(m, op.Path)
		return jute.OK
	}
	m[op.Path] = node
	return jute.OK
}

func drawOp(t *rapid.T, types ...jute.OpCode) jute.Op {
	op := jute.Op{
		Type: rapid.SampledFrom(types).Draw(t, "type"), Path: rapid.SampledFrom([]string{"/a", "/a", "/b", "/a/x", "/a/x/y", "/b/x"}).Draw(t, "path"),
		Mode: rapid.SampledFrom([]jute.CreateMode{0, 0, 0, 1, 1, 2, 3}).Draw(t, "mode"), ACL: jute.OpenACL(), Version: -1,
	}
	if op.Type != jute.OpSetACL {
		op.Version = rapid.SampledFrom([]int32{-1, -1, 0, 1}).Draw(t, "version")
	} else if rapid.Bool().Draw(t, "lock") {
		op.ACL = readOnly
	}
	return op
}

// However far the tree lags behind prep, the outcomes must be the model's.
func TestAgainstANaiveModel(t *testing.T) {
	writes := []jute.OpCode{jute.OpCreate, jute.OpCreate, jute.OpCreate, jute.OpDelete, jute.OpSetData}
	rapid.Check(t, func(t *rapid.T) {
		state, m := tree.New(), model{"/": {}}
		p := New(state, Options{})
		var waiting []*txn.Txn
		begin := func(session jute.SessionID) Request {
			waiting = append(waiting, &txn.Txn{Session: session})
			return Request{Zxid: state.Applied() + zab.Zxid(len(waiting)), Txn: waiting[len(waiting)-1]}
		}
		catchUp := func(n int) {
			for _, tx := range waiting[:n] {
				if _, err := state.Apply(&zab.Record{Zxid: state.Applied() + 1, Prev: state.Applied()}, tx, nil); err != nil {
					t.Fatal(err)
				}
			}
			waiting = waiting[n:]
			p.Prune()
		}
		sessions := []jute.SessionID{1, 2}
		for _, id := range sessions {
			begin(id).Txn.Kind = txn.OpenSession
		}
		for range 80 {
			who := rapid.IntRange(0, 1).Draw(t, "session")
			var body jute.Writer
			var multi jute.MultiRequest
			opCode := jute.OpMulti
			switch rapid.IntRange(0, 9).Draw(t, "action") {
			case 0:
				catchUp(rapid.IntRange(0, len(waiting)).Draw(t, "applied"))
				continue
			case 1:
				p.Delete(begin(sessions[who]), txn.CloseSession, p.Ephemerals(sessions[who]))
				maps.DeleteFunc(m, func(_ string, n modelNode) bool { return n.owner == sessions[who] })
				sessions[who] += 2
				begin(sessions[who]).Txn.Kind = txn.OpenSession
				continue
			case 2, 3, 4:
				for range rapid.IntRange(0, 4).Draw(t, "ops") {
					multi.Ops = append(multi.Ops, drawOp(t, append(writes, jute.OpCheck)...))
				}
				multi.Encode(&body)
			default:
				op := drawOp(t, append(writes, jute.OpSetACL)...)
				opCode, multi.Ops = op.Type, []jute.Op{op}
				op.EncodeBody(&body)
			}
			r, after, want := begin(sessions[who]), maps.Clone(m), jute.OK
			p.Write(r, opCode, body.Bytes())
			culprit := slices.IndexFunc(multi.Ops, func(op jute.Op) bool { want = after.do(sessions[who], op); return want != jute.OK })
			if r.Txn.Code != want || opCode == jute.OpMulti && culprit >= 0 && int(r.Txn.Culprit) != culprit {
				t.Fatalf("%+v gave %v at %d, want %v at %d", multi.Ops, r.Txn.Code, r.Txn.Culprit, want, culprit)
			}
			if want == jute.OK {
				m = after
			}
		}
		catchUp(len(waiting))
		got := model{}
		for n := range state.Nodes {
			if !strings.HasPrefix(n.Path, tree.SystemPath) {
				got[n.Path] = modelNode{n.Version, n.Creates, n.Owner, n.ACL != nil}
			}
		}
		if !maps.Equal(got, m) || len(p.nodes)+len(p.made)+len(p.created) > 0 {
			t.Fatalf("the tree is %v, want %v; the overlay keeps %v", got, m, p.overlay)
		}
	})
}

// Whatever a client sends, prep's decision must apply.
func FuzzWrite(f *testing.F) {
	for _, op := range []jute.Op{
		{Type: jute.OpCreate, Path: "/a/", ACL: readOnly, Mode: jute.ModeEphemeralSequential}, {Type: jute.OpDelete, Path: "/a", Version: -1},
		{Type: jute.OpCreateTTL, Path: tree.QuotaPath + "/x", ACL: readOnly, Mode: jute.ModeTTL, TTL: 1}, {Type: jute.OpSetData, Path: "/"},
	} {
		var single, multi jute.Writer
		op.EncodeBody(&single)
		(&jute.MultiRequest{Ops: []jute.Op{op, op}}).Encode(&multi)
		f.Add(uint8(op.Type), single.Bytes())
		f.Add(uint8(jute.OpMulti), multi.Bytes())
	}
	f.Fuzz(func(t *testing.T, op uint8, body []byte) {
		b := tree.NewBuilder()
		if b.AddSession(tree.Session{ID: 1}) != nil || b.AddNode(tree.Node{Path: "/a"}) != nil {
			t.Fatal("cannot build the tree")
		}
		state, tx := b.Finish(0), txn.Txn{Session: 1}
		New(state, Options{ExtendedTypes: true}).Write(Request{Zxid: 1, Txn: &tx}, jute.OpCode(op), body)
		if _, err := state.Apply(&zab.Record{Zxid: 1}, &tx, nil); err != nil {
			t.Fatal(err)
		}
	})
}

func TestAuthEntriesCannotBlowARecordUp(t *testing.T) {
	caller := acl.Caller{IDs: []jute.ID{acl.DigestID(strings.Repeat("u", 4000))}}
	for creates, want := range map[int]jute.Code{1: jute.OK, 100: jute.InvalidACL} {
		var body jute.Writer
		op := jute.Op{Type: jute.OpCreate, Path: "/n", Mode: jute.ModeSequential, ACL: []jute.ACL{{Perms: jute.PermAll, ID: jute.ID{Scheme: acl.Auth}}}}
		(&jute.MultiRequest{Ops: slices.Repeat([]jute.Op{op}, creates)}).Encode(&body)
		var tx txn.Txn
		if New(tree.New(), Options{}).Write(Request{Zxid: 1, Txn: &tx, Caller: caller}, jute.OpMulti, body.Bytes()); tx.Code != want {
			t.Errorf("%d creates gave %v", creates, tx.Code)
		}
	}
}
