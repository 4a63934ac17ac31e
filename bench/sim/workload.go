package main

import (
	"bytes"
	"fmt"
	"time"

	"github.com/troupe-zk/troupe/bench/sim/internal/model"
	"github.com/troupe-zk/troupe/messages/jute"
)

const superLogin = "root:secret"

// randomLogins picks who a client is. Only a super user may reconfigure.
func (c *cluster) randomLogins() []string {
	if c.reconfig && c.chance(0.6) {
		return []string{superLogin}
	}
	return pick(c.world, nil, []string{"ann:a"}, []string{"bob:b"}, []string{"ann:a", "bob:b"}, []string{superLogin})
}

// addWorker starts a client that sends random requests.
func (c *cluster) addWorker(pinned *node, pause time.Duration) {
	cl := c.addClient(pinned)
	cl.logins = c.randomLogins()
	cl.work(pause)
}

// work has the client send a burst of random requests now and then.
func (cl *client) work(pause time.Duration) {
	cl.pause = pause
	cl.later(cl.between(0, 2*pause), func() {
		if cl.gone || cl.c.idle {
			return
		}
		for range pick(cl.world, 1, 1, 2, 3, 8) {
			if cl.ready() && len(cl.wire.pending) < 24 {
				cl.randomRequest()
			}
		}
		cl.work(pause)
	})
}

func (cl *client) randomRequest() {
	switch n := cl.rand.IntN(200); {
	case n < 50:
		cl.useRegister()
	case n < 100:
		cl.ask(model.Request{Op: cl.randomWrite(false)}, nil)
	case n < 112:
		cl.askMulti(jute.OpMulti, func() jute.Op { return cl.randomWrite(true) })
	case n < 158:
		cl.randomRead()
	case n < 172:
		cl.manageWatches()
	case n < 178:
		cl.leaveMortalNodes()
	case n < 184:
		cl.useQuota()
	case n < 187:
		cl.closeSession()
	case n < 188:
		cl.c.replace(cl)
	case n < 192:
		cl.move()
	case cl.c.reconfig && !cl.c.quiet || n < 193 && !cl.c.reconfig:
		cl.reconfigureAtRandom()
	}
}

// randomPath keeps to a few nodes, so that requests and watches meet.
func (cl *client) randomPath() string {
	switch n := cl.rand.IntN(100); {
	case cl.c.bulkNodes > 0 && cl.chance(0.4):
		return bulkPath(cl.rand.IntN(cl.c.bulkNodes))
	case n < 3:
		return pick(cl.world, "w", "/w/", "/w//x", "/w/.", refusedAtEntry, refusedAtLeader, refusedAtEntry, refusedAtLeader)
	case n < 20:
		return pick(cl.world, "/e0", "/e1", "/box", "/ttl")
	}
	return pick(cl.world, "/w", "/w", "/w/x", "/w/x", "/w/y", "/w/x/z")
}

func (cl *client) randomACL() []jute.ACL {
	entry := func(perms jute.Perm, scheme, id string) jute.ACL {
		return jute.ACL{Perms: perms, ID: jute.ID{Scheme: scheme, ID: id}}
	}
	if cl.chance(0.7) {
		return jute.OpenACL()
	}
	var list []jute.ACL
	for range pick(cl.world, 0, 1, 1, 2, 2, 2, 3, 3, 3) {
		perms := pick(cl.world, jute.PermAll, jute.Perm(cl.rand.IntN(32)), jute.PermAll&^(1<<cl.rand.IntN(5)))
		list = append(list, pick(cl.world,
			entry(perms, "world", "anyone"), entry(perms, "world", "anyone"), entry(perms, "auth", ""), entry(perms, "ip", cl.host.ip.String()),
			entry(perms, "ip", "127.0.1.0/29"), entry(perms, "digest", model.Digest("ann:a")), entry(perms, "digest", model.Digest("bob:b")),
			entry(perms, pick(cl.world, "world", "ip", "digest", "super"), "nobody")))
	}
	return list
}

func (cl *client) randomData() []byte {
	return pick(cl.world, nil, []byte{}, fmt.Appendf(nil, "%x", cl.rand.Uint32()), bytes.Repeat([]byte("v"), cl.rand.IntN(60)))
}

func (cl *client) randomWrite(inMulti bool) jute.Op {
	op := jute.Op{Type: jute.OpDelete, Path: cl.randomPath(), Version: pick[int32](cl.world, -1, -1, -1, -1, 0, 1)}
	switch n := cl.rand.IntN(100); {
	case n < 42:
		return cl.randomCreate(op.Path)
	case n < 62:
		op.Type, op.Data = jute.OpSetData, cl.randomData()
	case n < 74 && inMulti:
		op.Type = jute.OpCheck
	case n < 74:
		op.Type, op.ACL = jute.OpSetACL, cl.randomACL()
	}
	return op
}

func (cl *client) randomCreate(path string) jute.Op {
	op := jute.Op{Type: pick(cl.world, jute.OpCreate, jute.OpCreate2), Path: path, Data: cl.randomData(), ACL: cl.randomACL()}
	switch n := cl.rand.IntN(100); {
	case n < 20 || path == "/e0" || path == "/e1":
		op.Mode = pick(cl.world, jute.ModeEphemeral, jute.ModeEphemeral, jute.ModeEphemeral, jute.ModeEphemeralSequential)
	case n < 25:
		op.Mode, op.Path = pick(cl.world, jute.ModeSequential, jute.ModeEphemeralSequential), pick(cl.world, "/a/", "/a/s")
	case n < 32 || path == "/box":
		op.Type, op.Mode = jute.OpCreateContainer, jute.ModeContainer
	case n < 38 || path == "/ttl":
		op.Type, op.Mode = jute.OpCreateTTL, pick(cl.world, jute.ModeTTL, jute.ModeTTL, jute.ModeTTLSequential)
		op.TTL = cl.c.tick.Milliseconds() * pick[int64](cl.world, 0, 1, 1, 3, 7, 7)
	}
	return op
}

func (cl *client) askMulti(kind jute.OpCode, next func() jute.Op) {
	r := request(kind, "")
	for range pick(cl.world, 0, 1, 2, 2, 2, 3, 3, 5) {
		r.Ops = append(r.Ops, next())
	}
	cl.ask(r, nil)
}

// readablePath adds the nodes that random writes leave alone.
func (cl *client) readablePath() string {
	if cl.chance(0.25) {
		return pick(cl.world, "/", "/", "/a", "/b", "/c", "/q", quotaDir+"/zookeeper_stats")
	}
	return cl.randomPath()
}

func (cl *client) randomRead() {
	r := request(jute.OpExists, cl.readablePath())
	switch n := cl.rand.IntN(100); {
	case n < 70:
		r.Type, r.Watch = pick(cl.world, jute.OpExists, jute.OpExists, jute.OpGetData, jute.OpGetChildren, jute.OpGetChildren2), cl.chance(0.6)
	case n < 80:
		cl.askMulti(jute.OpMultiRead, func() jute.Op {
			return jute.Op{Type: pick(cl.world, jute.OpGetData, jute.OpGetChildren), Path: cl.readablePath()}
		})
		return
	case n < 85:
		r = request(jute.OpGetEphemerals, pick(cl.world, "/", "/e", "/w/x"))
	default:
		r.Type = pick(cl.world, jute.OpGetACL, jute.OpGetACL, jute.OpGetACL, jute.OpGetAllChildrenNumber, jute.OpGetAllChildrenNumber, jute.OpWhoAmI)
	}
	cl.ask(r, nil)
}

func (cl *client) manageWatches() {
	r := request(pick(cl.world, jute.OpAddWatch, jute.OpRemoveWatches, jute.OpRemoveWatches, jute.OpCheckWatches),
		pick(cl.world, "/", "/a", "/w", "/w", "/w/x", model.ConfigPath))
	r.Lasting, r.Which = jute.AddWatchMode(cl.rand.IntN(2)), jute.WatcherType(1+cl.rand.IntN(5))
	cl.ask(r, nil)
}

func creation(path string, mode jute.CreateMode, data []byte) jute.Op {
	op := jute.Op{Type: jute.OpCreate, Path: path, Data: data, ACL: jute.OpenACL(), Mode: mode}
	if mode == jute.ModeContainer {
		op.Type = jute.OpCreateContainer
	}
	return op
}

func (cl *client) create(path string, mode jute.CreateMode) *call {
	return cl.ask(model.Request{Op: creation(path, mode, nil)}, nil)
}

func multi(ops ...jute.Op) model.Request {
	return model.Request{Op: jute.Op{Type: jute.OpMulti}, Ops: ops}
}

// leaveMortalNodes gives the leader something to sweep up.
func (cl *client) leaveMortalNodes() {
	cl.create("/box", jute.ModeContainer)
	if cl.chance(0.5) {
		cl.create("/box/e", jute.ModeEphemeralSequential)
	} else {
		cl.ask(multi(creation("/box/d", jute.ModePersistent, nil), request(jute.OpDelete, "/box/d").Op), nil)
	}
}

const quotaDir = "/zookeeper/quota/q"

func (cl *client) useQuota() {
	if cl.c.model.Node("/q").Code == jute.NoNode {
		plain := func(path, data string) jute.Op { return creation(path, jute.ModePersistent, []byte(data)) }
		cl.ask(multi(plain("/q", "top"), plain(quotaDir, ""),
			plain(quotaDir+"/zookeeper_limits", fmt.Sprintf(model.QuotaLimits, 60, 3)), plain(quotaDir+"/zookeeper_stats", "")), nil)
	}
	for range 2 {
		op := creation(pick(cl.world, "/q/1", "/q/2", "/q/3", "/q/1/1"), pick(cl.world, jute.ModePersistent, jute.ModeEphemeral), cl.randomData())
		op.Type, op.Version = pick(cl.world, jute.OpCreate, jute.OpCreate, jute.OpSetData, jute.OpDelete), jute.AnyVersion
		cl.ask(model.Request{Op: op}, nil)
	}
}

// closeSession sends an ephemeral create right behind the close, which must fail.
func (cl *client) closeSession() {
	w := cl.wire
	w.doomed = true
	cl.ask(request(jute.OpCloseSession, ""), func(model.Reply) { w.end.Abort() })
	cl.create("/late", jute.ModeEphemeral)
	cl.forgetSession()
	cl.move()
}

// bulkFolders is how many parents the bulk of a large tree has.
const bulkFolders = 8

func bulkPath(i int) string {
	if i < bulkFolders {
		return fmt.Sprintf("/bulk%d", i)
	}
	return fmt.Sprintf("/bulk%d/%d", i%bulkFolders, i)
}

// loadBulk grows the tree until its image has several blocks.
func (c *cluster) loadBulk() {
	cl := c.addClient(nil)
	for next := 0; next < c.bulkNodes; next += 25 {
		r := multi()
		for i := next; i < min(next+25, c.bulkNodes); i++ {
			r.Ops = append(r.Ops, creation(bulkPath(i), jute.ModePersistent, bytes.Repeat([]byte{byte('a' + i%26)}, 200)))
		}
		c.await("the bulk is loaded", func() bool {
			if cl.ready() && !cl.waiting() && c.model.Node(bulkPath(next)).Code != jute.OK && !cl.wire.readOnly {
				cl.ask(r, nil)
			}
			return c.model.Node(bulkPath(next)).Code == jute.OK
		})
	}
	c.abandon(cl)
}
