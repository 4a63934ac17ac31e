package apache

import (
	"bytes"
	"fmt"
	"hash/adler32"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/tree"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

// server writes files as Apache does. It keeps its state in Troupe's own tree,
// which takes each transaction exactly once and shares no code with the replay.
type server struct {
	t      *testing.T
	random *rand.Rand
	tree   *tree.Tree
	log    jute.Writer
}

func newServer(t *testing.T, seed uint64) *server {
	s := &server{t: t, random: rand.New(rand.NewPCG(seed, 0)), tree: tree.New()}
	s.log.Raw([]byte(logMagic))
	s.log.Int32(formatVersion)
	s.log.Int64(0)
	return s
}

func (s *server) commit(tx txn.Txn, op jute.OpCode, body []byte) {
	prev := s.tree.Applied()
	tx.Time = 1000 + int64(prev)
	_, err := s.tree.Apply(&zab.Record{Zxid: prev + 1, Prev: prev}, &tx, nil)
	expect.OK(s.t, err)
	var payload jute.Writer
	payload.Int64(int64(tx.Session))
	payload.Int32(0)
	payload.Zxid(prev + 1)
	payload.Int64(tx.Time)
	payload.Int32(int32(op))
	payload.Raw(body)
	s.log.Int64(int64(adler32.Checksum(payload.Bytes())))
	s.log.Buffer(payload.Bytes())
	s.log.Raw([]byte{endOfRecord})
}

// step commits a random transaction, or none.
func (s *server) step() {
	id := jute.SessionID(1 + s.random.IntN(3))
	var body jute.Writer
	if _, open := s.tree.Session(id); !open {
		body.Int32(0)
		s.commit(txn.Txn{Kind: txn.OpenSession, Session: id, Password: password(id)}, jute.OpCreateSession, body.Bytes())
		return
	}
	if s.random.IntN(20) == 0 {
		tx := txn.Txn{Kind: txn.CloseSession, Session: id}
		for _, path := range s.tree.Ephemerals(id) {
			tx.Changes = append(tx.Changes, txn.Change{Op: jute.OpDelete, Path: path})
		}
		body.Strings(s.tree.Ephemerals(id))
		s.commit(tx, jute.OpCloseSession, body.Bytes())
		return
	}
	// Changes in two subtrees never depend on each other, so they can share a multi.
	a, b := s.change("/a"), s.change("/zookeeper/b")
	tx := txn.Txn{Kind: txn.Write, Session: id, Changes: []txn.Change{a}}
	if s.random.IntN(2) == 0 {
		s.commit(tx, a.Op, encodeChange(a))
		return
	}
	tx.Changes = append(tx.Changes, b)
	body.Int32(2)
	for _, c := range tx.Changes {
		body.Int32(int32(c.Op))
		body.Buffer(encodeChange(c))
	}
	s.commit(tx, jute.OpMulti, body.Bytes())
}

func (s *server) change(top string) txn.Change {
	for {
		c := txn.Change{Path: top + fmt.Sprint(s.random.IntN(2)), Data: fmt.Append(nil, s.random.Uint32())}
		for range s.random.IntN(3) {
			c.Path += fmt.Sprint("/", s.random.IntN(2))
		}
		c.ACL = []jute.ACL{{Perms: jute.Perm(s.random.IntN(100)), ID: jute.Anyone}}
		parentPath, _ := tree.Split(c.Path)
		parent, hasParent := s.tree.Find(parentPath)
		switch node, exists := s.tree.Find(c.Path); {
		case !hasParent || parent.Node().Kind == txn.Ephemeral:
			continue
		case !exists:
			c.Node, c.Version = txn.NodeKind(s.random.IntN(4)), parent.Node().Creates+1
			if c.Op = [...]jute.OpCode{jute.OpCreate, jute.OpCreate2, jute.OpCreateContainer, jute.OpCreateTTL}[c.Node]; c.Node == txn.TTL {
				c.TTL = jute.MaxTTL
			}
		case node.NumChildren() == 0 && s.random.IntN(4) > 0:
			c.Op = jute.OpDelete
		case s.random.IntN(2) == 0:
			c.Op, c.Version = jute.OpSetData, node.Node().Version+1
		default:
			c.Op, c.Version = jute.OpSetACL, node.Node().Aversion+1
		}
		return c
	}
}

func encodeChange(c txn.Change) []byte {
	var w jute.Writer
	w.String(c.Path)
	if c.Op.IsCreate() || c.Op == jute.OpSetData {
		w.Buffer(c.Data)
	}
	if c.Op.IsCreate() || c.Op == jute.OpSetACL {
		w.ACLs(c.ACL)
	}
	if c.Op == jute.OpCreate || c.Op == jute.OpCreate2 {
		w.Bool(c.Node == txn.Ephemeral)
	}
	if c.Op != jute.OpDelete {
		w.Int32(c.Version)
	}
	if c.Op == jute.OpCreateTTL {
		w.Int64(c.TTL)
	}
	return w.Bytes()
}

func (s *server) steps(most int) {
	for range s.random.IntN(most + 1) {
		s.step()
	}
}

// snapshot goes on committing while it writes each part.
func (s *server) snapshot() []byte {
	w := jute.NewWriter([]byte(snapshotMagic))
	w.Int32(formatVersion)
	w.Int64(-1)
	s.steps(5)
	w.Int32(int32(s.tree.Counts().Sessions))
	for _, session := range s.tree.Sessions() {
		w.Int64(int64(session.ID))
		w.Int32(0)
	}
	s.steps(5)
	var acls aclTable
	for n := range s.tree.Nodes {
		acls.key(n.ACL)
	}
	w.Int32(int32(len(acls.keys)))
	w.Raw(acls.encoded.Bytes())
	var visit func(path string)
	visit = func(path string) {
		s.steps(15)
		ref, found := s.tree.Find(path)
		if !found {
			return
		}
		n := ref.Node()
		n.Path = path
		encodeNode(w, &n, acls.key(n.ACL)) // which may be newer than the table
		var children []string
		for name := range ref.Children {
			children = append(children, strings.TrimSuffix(path, "/")+"/"+string(name))
		}
		for _, child := range children {
			visit(child)
		}
	}
	visit("/")
	w.String(endMark)
	return sealed(w.Bytes())
}

func nodesOf(t *tree.Tree) map[string]tree.Node {
	nodes := map[string]tree.Node{}
	for n := range t.Nodes {
		nodes[n.Path] = n
	}
	return nodes
}

func TestAFuzzySnapshotAndItsLogGiveTheExactTree(t *testing.T) {
	for seed := range uint64(200) {
		s := newServer(t, seed)
		s.steps(100)
		name := fmt.Sprintf("snapshot.%x", uint64(s.tree.Applied()))
		files := folder{name: s.snapshot()}
		s.steps(3)
		files["log.1"] = s.log.Bytes()
		data, err := files.load(t)
		if err != nil || len(data.Notes) > 0 {
			t.Fatalf("seed %d: %v, %+v", seed, err, data)
		}
		got, want := nodesOf(data.Tree), nodesOf(s.tree)
		expect.Equal(t, slices.Sorted(maps.Keys(got)), slices.Sorted(maps.Keys(want)))
		for path := range want {
			expect.Equal(t, got[path], want[path])
		}
		expect.Equal(t, data.Tree.Sessions(), s.tree.Sessions())
		expect.Equal(t, data.Tree.Applied(), s.tree.Applied())
	}
}

func TestLogsOfOldVersions(t *testing.T) {
	s := newServer(t, 0)
	s.commit(txn.Txn{Kind: txn.OpenSession, Session: 1}, jute.OpCreateSession, make([]byte, 4))
	c := txn.Change{Op: jute.OpCreate, Path: "/e", Node: txn.Ephemeral, Version: 1}
	body := encodeChange(c)
	s.commit(txn.Txn{Kind: txn.Write, Session: 1, Changes: []txn.Change{c}}, c.Op, body[:len(body)-4]) // no parent's counter
	deletes := []txn.Change{{Op: jute.OpDelete, Path: "/e"}}
	s.commit(txn.Txn{Kind: txn.CloseSession, Session: 1, Changes: deletes}, jute.OpCloseSession, nil) // no paths
	opts := folder{"log.1": s.log.Bytes()}.writeTo(t, vfs.NewDisk().Mount())
	opts.TrustEmpty = true
	data, err := Load(opts)
	expect.OK(t, err)
	expect.Equal(t, nodesOf(data.Tree), nodesOf(s.tree))
	expect.Equal(t, len(data.Notes), 0)
}

func TestASnapshotAheadOfTheLogs(t *testing.T) {
	var file bytes.Buffer
	expect.OK(t, writeSnapshot(&file, recorded(t).mustLoad(t).Tree, func(int64) {}))
	opts := folder{"snapshot.1e": file.Bytes()}.writeTo(t, vfs.NewDisk().Mount())
	for ensemble, want := range map[bool]zab.Zxid{false: 0x21, true: 0x1e} {
		opts.Ensemble = ensemble
		data, err := Load(opts)
		expect.OK(t, err)
		expect.Equal(t, data.Tree.Applied(), want)
		says(t, data.Notes, "holds changes up to 0x21, but the logs end at 0x1e")
	}
}

func TestADigestThatDiffersIsNoted(t *testing.T) {
	s, err := readSnapshot("snapshot.1e", bytes.NewReader(recorded(t)["snapshot.1e"]), 0)
	expect.OK(t, err)
	s.nodes["/app/mine"].Version++
	changed, err := s.build(0x1e)
	expect.OK(t, err)
	var file bytes.Buffer
	expect.OK(t, writeSnapshot(&file, changed, func(int64) {}))
	files := recorded(t)
	files["snapshot.1e"] = file.Bytes()
	says(t, files.mustLoad(t).Notes, "does not match the digest that Apache logged with 0x22")
}

func TestASessionOfServer255IsNoTTL(t *testing.T) {
	var n tree.Node
	const id = -1<<56 | 0x488b1c<<24
	setOwnerField(&n, id)
	expect.Equal(t, n, tree.Node{Kind: txn.Ephemeral, Owner: id})
}

func TestATTLOfVersion353(t *testing.T) {
	var n tree.Node
	if setOwnerField(&n, containerOwner|5000); n.Kind != txn.TTL || n.TTL != 5000 {
		t.Errorf("got %v, with a TTL of %d", n.Kind, n.TTL)
	}
}
