package prepare

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/acl"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/tree"
)

// leader applies each transaction as soon as it is prepared, for session 1.
type leader struct {
	*Preparer
	t     *testing.T
	now   int64
	local bool
}

func newLeader(t *testing.T, opts Options) *leader {
	b := tree.NewBuilder()
	expect.OK(t, b.AddSession(tree.Session{ID: 1}))
	for _, node := range []tree.Node{
		{Path: "/n", Data: []byte("12")}, {Path: "/closed", ACL: only(0)}, {Path: "/old", Version: -2, Aversion: math.MaxInt32},
	} {
		expect.OK(t, b.AddNode(node))
	}
	return &leader{Preparer: New(b.Finish(0), opts), t: t}
}

func only(perms jute.Perm) []jute.ACL { return []jute.ACL{{Perms: perms, ID: jute.Anyone}} }

func (l *leader) request() Request {
	return Request{Zxid: l.tree.Applied() + 1, Txn: &txn.Txn{Session: 1, Time: l.now}, Local: l.local}
}

func (l *leader) apply(r Request) {
	_, err := l.tree.Apply(&zab.Record{Zxid: r.Zxid, Prev: r.Zxid - 1}, r.Txn, nil)
	expect.OK(l.t, err)
	l.Prune()
}

func (l *leader) prepare(op jute.Op) Request {
	var body jute.Writer
	op.EncodeBody(&body)
	r := l.request()
	l.Write(r, op.Type, body.Bytes())
	return r
}

func (l *leader) do(op jute.Op) *txn.Txn {
	r := l.prepare(op)
	l.apply(r)
	return r.Txn
}

func creation(op jute.OpCode, path string, mode jute.CreateMode, ttl int64) jute.Op {
	return jute.Op{Type: op, Path: path, ACL: jute.OpenACL(), Mode: mode, TTL: ttl}
}

func TestWhatEachFaultInARequestIsAnsweredWith(t *testing.T) {
	const anyVersion = jute.AnyVersion
	plain := func(path string) jute.Op { return creation(jute.OpCreate, path, 0, 0) }
	for name, c := range map[string]struct {
		op   jute.Op
		want jute.Code
	}{
		"unknown flags":             {creation(jute.OpCreate, "/a", 7, 0), jute.BadArguments},
		"a TTL without its flags":   {creation(jute.OpCreateTTL, "/a", 0, 5), jute.BadArguments},
		"no TTL, without them":      {creation(jute.OpCreateTTL, "/a", 0, -1), jute.OK},
		"flags without a TTL":       {creation(jute.OpCreate, "/a", jute.ModeTTL, 0), jute.BadArguments},
		"a TTL of zero":             {creation(jute.OpCreateTTL, "/a", jute.ModeTTL, 0), jute.BadArguments},
		"zero, without the flags":   {creation(jute.OpCreateTTL, "/a", 0, 0), jute.BadArguments},
		"the longest TTL":           {creation(jute.OpCreateTTL, "/a", jute.ModeTTL, jute.MaxTTL), jute.OK},
		"a longer one":              {creation(jute.OpCreateTTL, "/a", jute.ModeTTL, jute.MaxTTL+1), jute.BadArguments},
		"no slash, and no ACL":      {jute.Op{Type: jute.OpCreate, Path: "a"}, jute.BadArguments},
		"a null, and no ACL":        {jute.Op{Type: jute.OpCreate, Path: "/\x00"}, jute.BadArguments},
		"a null, and no parent":     {plain("/none/\x00"), jute.BadArguments},
		"no ACL, and no parent":     {jute.Op{Type: jute.OpCreate, Path: "/none/a"}, jute.InvalidACL},
		"a bad name":                {plain("/n/."), jute.BadArguments},
		"a bad name and no parent":  {plain("/none/."), jute.NoNode},
		"delete without a slash":    {jute.Op{Type: jute.OpDelete, Path: "n"}, jute.BadArguments},
		"delete a built-in node":    {jute.Op{Type: jute.OpDelete, Path: tree.ConfigPath}, jute.BadArguments},
		"delete without the right":  {jute.Op{Type: jute.OpDelete, Path: "/closed/none"}, jute.NoAuth},
		"set a bad path":            {jute.Op{Type: jute.OpSetData, Path: "/n/"}, jute.BadArguments},
		"no ACL for a bad path":     {jute.Op{Type: jute.OpSetACL, Path: "/n/"}, jute.BadArguments},
		"no ACL for no node":        {jute.Op{Type: jute.OpSetACL, Path: "/none"}, jute.InvalidACL},
		"an ACL for no node":        {jute.Op{Type: jute.OpSetACL, Path: "/none", ACL: only(1)}, jute.NoNode},
		"an ACL without the right":  {jute.Op{Type: jute.OpSetACL, Path: "/closed", ACL: only(1), Version: anyVersion}, jute.NoAuth},
		"an ACL of a stale version": {jute.Op{Type: jute.OpSetACL, Path: "/n", ACL: only(1), Version: 1}, jute.BadVersion},
		"check without the right":   {jute.Op{Type: jute.OpCheck, Path: "/closed"}, jute.NoAuth},
	} {
		if got := newLeader(t, Options{ExtendedTypes: true}).do(c.op).Code; got != c.want {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}

	l := newLeader(t, Options{})
	expect.Equal(t, l.do(creation(jute.OpCreateTTL, "/a", jute.ModeTTL, 1)).Code, jute.Unimplemented)
	l.local = true
	expect.Equal(t, l.do(creation(jute.OpCreate, "/a", jute.ModeEphemeral, 0)).Code, jute.EphemeralOnLocalSession)
	expect.Equal(t, l.do(plain("/a")).Code, jute.OK)
	r := l.request()
	l.Write(r, jute.OpDelete, []byte{0})
	expect.Equal(t, r.Txn.Code, jute.MarshallingError)
	expect.Equal(t, l.do(plain("/a")).Culprit, txn.WholeRequest)
	expect.Equal(t, [2]bool{l.MayReconfigure(acl.Caller{}), l.MayReconfigure(acl.Caller{Unchecked: true})}, [2]bool{false, true})
}

func TestVersionsWrapAndSkipTheOneThatMeansAny(t *testing.T) {
	l := newLeader(t, Options{})
	expect.Equal(t, l.do(jute.Op{Type: jute.OpSetData, Path: "/old", Version: -2}).Changes[0].Version, 0)
	expect.Equal(t, l.do(jute.Op{Type: jute.OpSetACL, Path: "/old", ACL: only(1), Version: math.MaxInt32}).Changes[0].Version, math.MinInt32)
}

func TestAFullServerRefusesOnlyWhatGrows(t *testing.T) {
	var asked []string
	l := newLeader(t, Options{MayGrow: func(path string, bytes int, ephemeral bool) bool {
		asked = append(asked, fmt.Sprint(path, " ", bytes, " ", ephemeral))
		return len(asked) == 1
	}})
	protect := func(size int) jute.Op {
		list := append(jute.OpenACL(), jute.ACL{Perms: 1, ID: jute.ID{Scheme: acl.Digest, ID: "u:" + strings.Repeat("x", size-len("worldanyonedigestu:"))}})
		return jute.Op{Type: jute.OpSetACL, Path: "/n", ACL: list, Version: jute.AnyVersion}
	}
	set := func(data string) jute.Op {
		return jute.Op{Type: jute.OpSetData, Path: "/n", Data: []byte(data), Version: jute.AnyVersion}
	}
	var codes []jute.Code
	for _, op := range []jute.Op{
		protect(smallACL), protect(smallACL + 1), protect(smallACL + 1), protect(smallACL + 2), set("ab"), set("abc"), creation(jute.OpCreate, "/e", jute.ModeEphemeral, 0),
	} {
		codes = append(codes, l.do(op).Code)
	}
	expect.Equal(t, codes, []jute.Code{jute.OK, jute.OK, jute.OK, jute.QuotaExceeded, jute.OK, jute.QuotaExceeded, jute.QuotaExceeded})
	expect.Equal(t, asked, []string{"/n 257 false", "/n 258 false", "/n 3 false", "/e 2 true"})
}

func TestWhichNodesAreSweptAndWhen(t *testing.T) {
	l := newLeader(t, Options{ExtendedTypes: true})
	for _, op := range []jute.Op{
		creation(jute.OpCreateContainer, "/unused", jute.ModeContainer, 0), creation(jute.OpCreateContainer, "/emptied", jute.ModeContainer, 0),
		creation(jute.OpCreateTTL, "/emptied/ttl", jute.ModeTTL, 10), creation(jute.OpCreateTTL, "/parent", jute.ModeTTL, 10), creation(jute.OpCreate, "/parent/child", 0, 0),
		creation(jute.OpCreateTTL, "/used", jute.ModeTTL, 99), creation(jute.OpCreate, "/used/child", 0, 0), {Type: jute.OpDelete, Path: "/used/child"},
	} {
		expect.Equal(t, l.do(op).Code, jute.OK)
	}
	expect.Equal(t, len(l.Reapable(10)), 0)
	l.now = 11
	expect.Equal(t, l.Reapable(l.now), []string{"/emptied/ttl"})
	expect.Equal(t, l.Reap(l.request(), "/n"), false)
	r := l.request()
	expect.Equal(t, l.Reap(r, "/emptied/ttl"), true)
	// A refusal behind it takes nothing of it back.
	l.prepare(jute.Op{Type: jute.OpDelete, Path: "/none"})
	expect.Equal(t, l.Reap(l.request(), "/emptied/ttl"), false)
	l.apply(r)
	expect.Equal(t, l.Reapable(l.now), []string{"/emptied"})
	expect.Equal(t, l.Outstanding(), 0)
}

func TestAQuotaJudgesOnlyWhatAWriteChanges(t *testing.T) {
	const dir = tree.QuotaPath + "/n"
	child := func(data string) jute.Op {
		return jute.Op{Type: jute.OpCreate, Path: "/n/a", Data: []byte(data), ACL: jute.OpenACL()}
	}
	set := func(data string) jute.Op { return jute.Op{Type: jute.OpSetData, Path: "/n", Data: []byte(data)} }
	// The node counts as one, and has two bytes.
	for _, c := range []struct {
		limits   string
		enforced bool
		op       jute.Op
		want     string
	}{
		{"count=2,bytes=3", true, child("x"), ""},
		{"count=1,bytes=-1", true, child("x"), "noted"},
		{"count=0,bytes=-1", true, child(""), "noted"},
		{"count=0,bytes=-1", true, set("abc"), ""},
		{"count=-1,bytes=0", true, child(""), ""},
		{"count=-1,bytes=0", true, set("abc"), "noted"},
		{"count=-1,bytes=-1=;byteHardLimit=2;countHardLimit=-1", true, set("abc"), "refused"},
		{"count=-1,bytes=-1=;byteHardLimit=2;countHardLimit=-1", false, set("abc"), "noted"},
	} {
		got := ""
		l := newLeader(t, Options{EnforceQuota: c.enforced, OverQuota: func(_ tree.Quota, refused bool) { got = map[bool]string{false: "noted", true: "refused"}[refused] }})
		for _, node := range [][2]string{{dir, ""}, {dir + "/zookeeper_limits", c.limits}, {dir + "/zookeeper_stats", ""}} {
			l.do(jute.Op{Type: jute.OpCreate, Path: node[0], Data: []byte(node[1]), ACL: jute.OpenACL()})
		}
		if code := l.do(c.op).Code; got != c.want || (code == jute.QuotaExceeded) != (got == "refused") {
			t.Errorf("%+v: it is %q, and answered with %v", c, got, code)
		}
	}
}

func TestASessionsNodesAreListedInOrderAndDeletedOnlyWhileTheyAreItsOwn(t *testing.T) {
	l := newLeader(t, Options{})
	l.do(creation(jute.OpCreate, "/b", jute.ModeEphemeral, 0))
	l.prepare(creation(jute.OpCreate, "/a", jute.ModeEphemeral, 0))
	expect.Equal(t, l.Ephemerals(1), []string{"/a", "/b"})
	r := l.request()
	l.Delete(r, txn.CloseSession, []string{"/b", "/n"})
	expect.Equal(t, r.Txn.Changes, []txn.Change{{Op: jute.OpDelete, Path: "/b"}})
}
