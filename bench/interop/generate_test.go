//go:build interop

package interop

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/troupe-zk/troupe/messages/acl"
	"github.com/troupe-zk/troupe/messages/jute"
)

// generator draws requests. It aims most of them at nodes that it has seen
// created, so that they succeed as often as they fail.
type generator struct {
	*rand.Rand
	created []string
}

func pick[T any](g *generator, from ...T) T { return from[g.IntN(len(from))] }

func (g *generator) chance(percent int) bool { return g.IntN(100) < percent }

var (
	logins   = []string{"alice:a", "bob:b", "no-colon", "carol:c:d"}
	badPaths = []string{
		"", "a", "a/b", "/a/", "//", "//a", "/a//b", "/.", "/..", "/a/.", "/a/../b", "/a\x00", "/a\x01", "/\x7f", "/a/\u0085",
		"/\uf000", "/\ufff5", "/😀", "/a/\xff", "/nowhere/\x01", "/nowhere/",
	}
	builtIn = []string{"/", "/zookeeper", "/zookeeper/quota"}
)

// remember keeps the latest short paths that a create returned.
func (g *generator) remember(path string) {
	const kept = 24
	if !slices.Contains(g.created, path) && len(path) < 24 {
		g.created = append(g.created[max(0, len(g.created)-kept):], path)
	}
}

func (g *generator) goodPath() string {
	if len(g.created) > 0 && g.chance(55) {
		return pick(g, g.created...)
	}
	path := pick(g, "/a", "/b", "/c", limitedByCount, limitedByBytes)
	for range pick(g, 0, 1, 1, 1, 2) {
		path += pick(g, "/a", "/b", "/ab", "/é ...")
	}
	return path
}

func (g *generator) path() string {
	switch n := g.IntN(100); {
	case n < 5:
		return pick(g, badPaths...)
	case n < 8:
		return pick(g, builtIn...)
	default:
		return g.goodPath()
	}
}

func (g *generator) data() []byte {
	if g.chance(10) {
		return nil
	}
	data := make([]byte, pick(g, 0, 1, 3, 20))
	for i := range data {
		data[i] = byte(g.Uint32())
	}
	return data
}

func (g *generator) version() int32 { return pick[int32](g, -1, -1, -1, -1, -1, 0, 0, 1, 2, -2) }

func (g *generator) acl() (list []jute.ACL) {
	if g.chance(75) {
		return jute.OpenACL()
	}
	for range pick(g, 0, 1, 1, 1, 2, 2, 2, 3, 3) {
		id := pick(g, jute.Anyone, jute.Anyone, jute.ID{Scheme: "auth"}, jute.ID{Scheme: "auth", ID: "ignored"},
			acl.DigestID(pick(g, logins...)),
			jute.ID{Scheme: "ip", ID: pick(g, "127.0.0.1", "127.0.0.0/8", "127.0.0.2", "127.1.0.0/16", "0.0.0.0/0")})
		if g.chance(12) {
			id = pick(g, []jute.ID{
				{Scheme: "world", ID: "someone"}, {Scheme: "digest", ID: "alice"}, {Scheme: "digest", ID: "a:b:c"}, {Scheme: "digest", ID: "a:"},
				{Scheme: "digest", ID: ":b"}, {Scheme: "ip", ID: "localhost"}, {Scheme: "ip", ID: "127.0.0.1/33"}, {Scheme: "ip", ID: "127.0.0"},
				{Scheme: "super"}, {Scheme: "sasl", ID: "alice"}, {Scheme: "x509", ID: "CN=alice"}, {Scheme: "nonsense", ID: "x"}, {},
			}...)
		}
		list = append(list, jute.ACL{Perms: pick(g, jute.PermAll, jute.PermAll, jute.Perm(g.IntN(32)), jute.Perm(g.IntN(32)), 99), ID: id})
	}
	return list
}

func (g *generator) create() jute.Op {
	op := jute.Op{Type: pick(g, jute.OpCreate, jute.OpCreate2), Path: g.path(), Data: g.data(), ACL: g.acl()}
	op.Mode = pick[jute.CreateMode](g, 0, 0, 0, 0, 0, 1, 1, 2, 3)
	switch n := g.IntN(100); {
	case n < 10:
		op.Type, op.Mode = jute.OpCreateContainer, jute.ModeContainer
	case n < 20:
		op.Type, op.Mode = jute.OpCreateTTL, pick(g, jute.ModeTTL, jute.ModeTTLSequential)
		op.TTL = pick[int64](g, 1, 60_000, 60_000, 60_000, jute.MaxTTL, jute.MaxTTL+1, 0, -1)
	case n < 25: // the opcode and the flags need not agree
		op.Type = pick(g, jute.OpCreate, jute.OpCreate2, jute.OpCreateContainer, jute.OpCreateTTL)
		op.Mode, op.TTL = jute.CreateMode(g.IntN(9)-1), 60_000 // Apache fails on a createTTL of -1 with other flags
	}
	if g.chance(20) {
		op.Path = strings.TrimSuffix(g.goodPath(), "/") + pick(g, "/", "/a", "/b")
	}
	return op
}

func (g *generator) write() jute.Op {
	switch n := g.IntN(100); {
	case n < 50:
		return g.create()
	case n < 75:
		return jute.Op{Type: jute.OpDelete, Path: g.path(), Version: g.version()}
	default:
		return jute.Op{Type: jute.OpSetData, Path: g.path(), Data: g.data(), Version: g.version()}
	}
}

func (g *generator) multi() request {
	var ops []jute.Op
	for range pick(g, 0, 1, 2, 2, 3, 4) {
		op := g.write()
		if g.chance(15) {
			op = jute.Op{Type: jute.OpCheck, Path: g.path(), Version: g.version()}
		}
		if len(ops) > 0 && g.chance(50) { // a step that depends on an earlier one
			if op.Path = pick(g, ops...).Path; op.Type.IsCreate() && g.chance(70) {
				op.Path += "/a"
			}
		}
		ops = append(ops, op)
	}
	if g.chance(2) {
		ops = append(ops, jute.Op{Type: pick(g, jute.OpExists, jute.OpSetACL), Path: "/a"})
	}
	return request{op: jute.OpMulti, body: &jute.MultiRequest{Ops: ops}}
}

func (g *generator) multiRead() request {
	var ops []jute.Op
	for range g.IntN(4) {
		ops = append(ops, jute.Op{Type: pick(g, jute.OpGetData, jute.OpGetChildren), Path: g.path()})
	}
	return request{op: jute.OpMultiRead, body: &jute.MultiReadRequest{Ops: ops}}
}

func (g *generator) watchRequest() request {
	path := g.goodPath()
	if g.chance(35) {
		if g.chance(3) {
			path = "/"
		}
		return request{op: jute.OpAddWatch, body: &jute.AddWatchRequest{Path: path, Mode: jute.AddWatchMode(g.IntN(2))}}
	}
	kind := pick(g, jute.WatcherChildren, jute.WatcherData, jute.WatcherAny, jute.WatcherPersistent, jute.WatcherRecursive)
	return request{op: pick(g, jute.OpCheckWatches, jute.OpRemoveWatches), body: &jute.WatchesRequest{Path: path, Type: kind}}
}

// request draws anything that may be pipelined.
func (g *generator) request() request {
	switch n := g.IntN(100); {
	case n < 36:
		return single(g.write())
	case n < 40:
		// Locking the root would leave little for the rest of the stream to do.
		return single(jute.Op{Type: jute.OpSetACL, Path: pick(g, g.goodPath(), g.goodPath(), g.goodPath(), pick(g, badPaths...)), ACL: g.acl(), Version: g.version()})
	case n < 54:
		return g.multi()
	case n < 57:
		return g.multiRead()
	case n < 77:
		op := pick(g, jute.OpExists, jute.OpGetData, jute.OpGetChildren, jute.OpGetChildren2)
		return request{op: op, body: &jute.ReadRequest{Path: g.path(), Watch: g.chance(70)}}
	case n < 85:
		return g.watchRequest()
	case n < 92:
		if g.chance(25) { // see syncEchoesBytes
			return request{op: jute.OpSync, body: &jute.PathRequest{Path: pick(g, g.goodPath(), "", "a", "/a/", "/\x00")}}
		}
		if g.chance(30) { // see emptyPathCount
			return request{op: jute.OpGetAllChildrenNumber, body: &jute.PathRequest{Path: cmp.Or(g.path(), "/")}}
		}
		return request{op: jute.OpGetACL, body: &jute.PathRequest{Path: g.path()}}
	case n < 94:
		return request{op: jute.OpGetEphemerals, body: &jute.GetEphemeralsRequest{Prefix: pick(g, "", " ", "/", "/a", "a", g.goodPath())}}
	case n < 96:
		return request{op: pick(g, jute.OpPing, jute.OpWhoAmI)}
	case n < 98:
		return read(jute.OpGetData, quotaNode(pick(g, limitedByCount, limitedByBytes), "stats"))
	case n < 99:
		return request{op: jute.OpReconfig, body: &jute.ReconfigRequest{Leaving: "1", Version: jute.AnyVersion}}
	default:
		cut := read(jute.OpGetData, g.path()) // see truncatedWrite
		cut.keep = 1 + g.IntN(12)
		return cut
	}
}

func read(op jute.OpCode, path string) request {
	return request{op: op, body: &jute.ReadRequest{Path: path}}
}

func watch(op jute.OpCode, path string) request {
	return request{op: op, body: &jute.ReadRequest{Path: path, Watch: true}}
}

func create(path, data string) request {
	return single(jute.Op{Type: jute.OpCreate, Path: path, Data: []byte(data), ACL: jute.OpenACL()})
}

func login(credential string) request {
	return request{op: jute.OpAuth, body: &jute.AuthRequest{Scheme: "digest", Credential: []byte(credential)}}
}

var barrier = request{op: jute.OpSync, body: &jute.PathRequest{Path: "/"}}

// The nodes that have a quota.
const limitedByCount, limitedByBytes = "/count", "/bytes"

// mayMoveQuota marks the requests that must end a batch. Both servers judge a
// quota by the writes applied so far, so the outcome of a later one would be a race.
func (r request) mayMoveQuota() bool {
	return r.op.IsWrite() && (strings.Contains(r.String(), limitedByCount) || strings.Contains(r.String(), limitedByBytes))
}

func quotaNode(path, name string) string { return "/zookeeper/quota" + path + "/zookeeper_" + name }

// setQuota does what zkCli's setquota does.
func setQuota(path string, count, bytes int) []request {
	return []request{
		create(path, ""), create("/zookeeper/quota"+path, ""),
		create(quotaNode(path, "limits"), fmt.Sprintf("count=2,bytes=-1=;byteHardLimit=%d;countHardLimit=%d", bytes, count)),
		create(quotaNode(path, "stats"), "count=0,bytes=0"),
	}
}
