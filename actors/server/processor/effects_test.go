package processor

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/server/extension"
	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/server/internal/prepare"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/acl"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/relay"
	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/tree"
)

func multi(ops ...jute.Op) relay.Request { return request(jute.OpMulti, &jute.MultiRequest{Ops: ops}) }

func remove(path string) relay.Request {
	return request(jute.OpDelete, &jute.VersionRequest{Path: path, Version: jute.AnyVersion})
}

func protect(path string, list ...jute.ACL) relay.Request {
	return request(jute.OpSetACL, &jute.SetACLRequest{Path: path, ACL: list, Version: jute.AnyVersion})
}

func leave(ids string) relay.Request {
	return request(jute.OpReconfig, &jute.ReconfigRequest{Leaving: ids, Version: jute.AnyVersion})
}

func (m *member) preview(path string) prepare.Sight {
	reply := make(chan prepare.Sight, 1)
	m.Tell(m.tenure.Prep, prepare.Query{Path: path, Reply: reply})
	return <-reply
}

// reconfigurable is a leader whose three voters are in sync, and a client.
func reconfigurable(t *testing.T, settings chain.Settings) (*member, *client) {
	m := serving(t, zab.Leading, settings)
	m.opts.Reconfig = true
	m.Tell(m.tenure.Requests, contract.Followers{Synced: []zab.ServerID{1, 2, 3}})
	return m, m.session(1)
}

func TestEventsGoToThoseWhoMayReadAheadOfTheReply(t *testing.T) {
	m := serving(t, zab.Leading, chain.Settings{})
	writer, watcher, gone := m.session(1), m.session(2), m.session(3)
	writer.send(watchAll("/a"))
	watcher.send(watchAll("/"), watchAll("/a"))
	gone.send(watchAll("/"))
	gone.Dismiss(chain.ResumedElsewhere)
	m.Run()
	m.Take()
	m.Ignore("to zab", "Admitted")
	writer.do(create("/a", 0), set("/a", 0), multi(jute.Op{Type: jute.OpCheck, Path: "/a", Version: jute.AnyVersion}), create("/a/b", 0), remove("/a/b"))
	m.Expect(`
		to c2: Output NodeCreated /a, NodeChildrenChanged /, NodeDataChanged /a, NodeChildrenChanged /a, NodeChildrenChanged /a
		to c1: Output NodeCreated /a, #2, NodeDataChanged /a, #3, #4, NodeChildrenChanged /a, #5, NodeChildrenChanged /a, #6`)
	writer.do(protect("/a", jute.ACL{Perms: jute.PermWrite, ID: jute.Anyone}), set("/a", 0), remove("/a"))
	m.Expect(`
		to c1: Output #7, #8, #9
		to c2: Output NodeChildrenChanged /`)
	m.ExpectFigures("node_changed_watch_count 4/2, node_children_watch_count 8/4, node_created_watch_count 2/1, node_deleted_watch_count 2/1")
}

func TestAChildsEventTakesTheRightToReadItsParent(t *testing.T) {
	m := serving(t, zab.Leading, chain.Settings{})
	c := m.session(1)
	c.do(watchAll("/"), watchAll("/a"), protect("/", jute.ACL{Perms: jute.PermCreate | jute.PermDelete, ID: jute.Anyone}))
	m.Take()
	m.Ignore("to zab", "Admitted")
	c.do(create("/a", 0), remove("/a"))
	m.Expect("to c1: Output NodeCreated /a, #4, NodeDeleted /a, #5")
}

func TestAMembershipIsShownOnceAndNeverReplacedByAnOlderOne(t *testing.T) {
	m := serving(t, zab.Following, chain.Settings{})
	m.session(1).send(watchAll(tree.ConfigPath))
	m.Take()
	m.begin(zab.Following, 2, true)
	m.open()
	m.Expect(`
		to clients: Reconfigured Config=[1 2 3]
		to clients: Serving`)

	m.serve.Config = membership(0, 1, 2)
	m.begin(zab.Following, 3, true)
	m.open()
	m.Expect(`
		to clients: Reconfigured Config=[1 2]
		to clients: Serving
		to c1: Output NodeDataChanged /zookeeper/config`)

	for epoch, served := range []zab.Zxid{0, 0x500000001, 0x600000002} {
		m.begin(zab.Following, zab.Epoch(4+epoch), true)
		m.deliver(txn.Txn{Kind: txn.Reconfig}, membership(zab.NewZxid(m.tenure.Epoch, 1), 1, 3))
		m.serve.Config = membership(served, 1, 4)
		m.open()
	}
	m.Expect(`
		to clients: Reconfigured Config=[1 3]
		to c1: Output NodeDataChanged /zookeeper/config
		to clients: Serving
		to clients: Reconfigured Config=[1 3]
		to c1: Output NodeDataChanged /zookeeper/config
		to clients: Serving
		to clients: Reconfigured Config=[1 3]
		to c1: Output NodeDataChanged /zookeeper/config
		to clients: Reconfigured Config=[1 4]
		to clients: Serving
		to c1: Output NodeDataChanged /zookeeper/config`)

	// A standalone server has none, even if its log has.
	m.serve.Config = nil
	m.begin(zab.Standalone, 7, false)
	m.deliver(txn.Txn{Kind: txn.Reconfig}, membership(0x700000001, 1, 3))
	m.open()
	expect.Equal(t, m.Count("Reconfigured"), 0)
}

func TestOnlyALeaderThatIsAQuorumByItselfNeedsNoProof(t *testing.T) {
	for _, c := range []struct {
		role   zab.Role
		voters []zab.ServerID
		alone  bool
	}{{zab.Leading, []zab.ServerID{1}, true}, {zab.Leading, []zab.ServerID{1, 2, 3}, false}, {zab.Following, []zab.ServerID{1}, false}} {
		m := newMember(t, chain.Settings{})
		m.serve.Config = membership(0, c.voters...)
		m.begin(c.role, 1, true)
		m.open()
		m.Tell(m.tenure.Tracker, relay.Touch{Timeout: time.Second})
		expect.Equal(t, m.tenure.Proof.Overdue(m.Now().Add(time.Hour), time.Second), !c.alone)
	}
}

func TestARefusedReconfigNamesItsRemedy(t *testing.T) {
	m, c := reconfigurable(t, chain.Settings{})
	m.Ignore("to c1", "Applied", "log")
	refuses := func(r relay.Request, code jute.Code, remedy string) {
		t.Helper()
		c.send(r)
		m.Expect("to zab: Propose error " + code.String())
		m.ExpectLogged(remedy)
	}
	refuses(relay.Request{Op: jute.OpReconfig, Upstream: true}, jute.MarshallingError, "correct the request")
	refuses(leave("2,3"), jute.BadArguments, "standaloneEnabled=false")
	refuses(leave("3"), jute.NoAuth, "log in as a super user")
	refuses(request(jute.OpReconfig, &jute.ReconfigRequest{Version: 7}), jute.BadVersion, "read it again")
	refuses(request(jute.OpReconfig, &jute.ReconfigRequest{Joining: "4=a:1:2|b:1:2;3", Version: jute.AnyVersion}), jute.BadArguments, "multiAddress.enabled")
	m.opts.SkipACL = true
	c.send(leave("3"))
	m.Take()
	refuses(leave("2"), jute.ReconfigInProgress, "try again")
}

func TestAReconfigBuildsOnTheNewestMembership(t *testing.T) {
	m, c := reconfigurable(t, chain.Settings{SkipACL: true, StandaloneDisabled: true})
	m.Ignore("to c1", "to zab")
	c.do(leave("3"))
	m.Tell(m.tenure.Requests, contract.Followers{Synced: []zab.ServerID{1}, Config: membership(m.opts.Tree.Applied(), 1, 2, 3)})
	c.do(leave("2"))
	m.Tell(m.tenure.Requests, contract.Followers{Synced: []zab.ServerID{1, 4}, Config: membership(m.opts.Tree.Applied()+1, 1, 4, 5)})
	c.do(leave("5"))
	m.Expect(`
		to clients: Reconfigured Config=[1 2]
		to clients: Reconfigured Config=[1]
		to clients: Reconfigured Config=[1 4]`)
}

func TestMoreOfReconfigsPlan(t *testing.T) {
	grouped := membership(1, 1, 2)
	grouped.Grouped = true
	for name, c := range map[string]struct {
		reconfigurer
		request jute.ReconfigRequest
		want    error
	}{
		"standalone":         {want: jute.Unimplemented},
		"groups":             {reconfigurer{latest: grouped}, jute.ReconfigRequest{Leaving: "2"}, jute.BadArguments},
		"nobody left":        {reconfigurer{latest: membership(1, 1)}, jute.ReconfigRequest{Leaving: "1"}, jute.BadArguments},
		"no id":              {reconfigurer{latest: membership(1, 1)}, jute.ReconfigRequest{Joining: "x=a:1:2;3"}, jute.BadArguments},
		"several addresses":  {reconfigurer{latest: membership(1, 1), multiAddress: true}, jute.ReconfigRequest{Joining: "1=a:1:2|b:1:2;3\n \n2=c:1:2:observer;3"}, nil},
		"an observer's twin": {reconfigurer{latest: membership(1, 1)}, jute.ReconfigRequest{Joining: "2=s1:1:2:observer;3"}, jute.BadArguments},
	} {
		c.synced, c.request.Version = []zab.ServerID{1}, jute.AnyVersion
		if _, err := c.plan(c.request, 1, 2); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestALearnerThatServesReportsItsDigestAtMostOnceATick(t *testing.T) {
	m := newMember(t, chain.Settings{})
	m.begin(zab.Observing, 1, true)
	m.deliver(txn.Txn{Kind: txn.Write}, nil)
	m.Wait(time.Minute)
	m.Expect("")
	m.open()
	m.Take()
	for range 2 {
		m.deliver(txn.Txn{Kind: txn.Write}, nil)
		m.deliver(txn.Txn{Kind: txn.Write}, nil)
		m.Wait(time.Minute)
	}
	m.Expect(`
		at 1s, to zab: Forward  Digests=[0x100000003]
		at 1s, to zab: Forward  Digests=[0x100000005]`)
}

func TestALeaderComparesDigestsOnceItHasComeAsFar(t *testing.T) {
	m := newMember(t, chain.Settings{})
	m.begin(zab.Leading, 1, true)
	m.deliver(txn.Txn{Kind: txn.Write}, nil)
	m.begin(zab.Leading, 2, true)
	m.open()
	m.Take()
	report := func(from zab.ServerID, zxid zab.Zxid, sum uint64) {
		var e pack.Encoder
		relay.Digest{Zxid: zxid, Sum: sum}.Encode(&e)
		m.Tell(m.tenure.Requests, contract.Forwarded{From: from, Body: e.Buf})
	}
	report(2, 0x100000001, m.opts.Tree.Digest())
	report(3, 0x200000001, m.opts.Tree.Digest())
	report(3, 0x200000001, 7)
	m.Expect("to zab: Compared Learner=2 Same")
	m.deliver(txn.Txn{Kind: txn.Write}, nil)
	m.Expect(`
		log error: DIGEST MISMATCH: that server's tree differs from the leader's at the same zxid
		to zab: Compared Learner=3`)
	expect.Equal(t, m.opts.DigestMismatches.Load(), 1)
}

func TestTheAuditLogHasEachChangeAndEachRefusalOnce(t *testing.T) {
	m, c := reconfigurable(t, chain.Settings{Audit: true, SkipACL: true, ServerUser: "troupe"})
	m.Ignore("to ")
	c.do(create("/a", jute.ModeEphemeralSequential), create("/none/a", 0), set("/", 0), protect("/", jute.OpenACL()...), remove("/none"), syncRoot)
	m.Expect(`
		log info: audit: 10.0.0.1 create /a0000000000 ephemeral_sequential success
		log info: audit: 10.0.0.1 create /none/a persistent failure
		log info: audit: 10.0.0.1 setData / success
		log info: audit: 10.0.0.1 setAcl / success
		log info: audit: 10.0.0.1 delete /none failure`)
	c.do(multi(
		jute.Op{Type: jute.OpCheck, Path: "/", Version: jute.AnyVersion}, jute.Op{Type: jute.OpCreate, Path: "/c", ACL: jute.OpenACL(), Mode: jute.ModeContainer},
		jute.Op{Type: jute.OpCreate, Path: "/c/e", ACL: jute.OpenACL(), Mode: jute.ModeEphemeral},
	), multi(jute.Op{Type: jute.OpDelete, Path: "/none"}), leave("3"), closeSession)
	m.Expect(`
		log info: audit: 10.0.0.1 create /c container success
		log info: audit: 10.0.0.1 create /c/e ephemeral success
		log info: audit: 10.0.0.1 multiOperation failure
		log info: audit: 10.0.0.1 reconfig /zookeeper/config success
		log info: audit: troupe ephemeralZNodeDeletionOnSessionCloseOrExpire /a0000000000 success
		log info: audit: troupe ephemeralZNodeDeletionOnSessionCloseOrExpire /c/e success`)
	m.Wait(time.Minute)
	m.commit()
	m.Expect("log info: audit: troupe delete /c success")

	// Another member logs its own clients' writes, and a standalone server nothing that it replays.
	expiry := func() {
		m.deliver(txn.Txn{Origin: txn.Origin{Server: 2}, Kind: txn.OpenSession, Session: 7, Timeout: time.Hour}, nil)
		m.deliver(txn.Txn{Origin: txn.Origin{Server: 2}, Kind: txn.Write, Session: 7, Changes: []txn.Change{{Op: jute.OpCreate, Path: "/e", Node: txn.Ephemeral}}}, nil)
		m.deliver(txn.Txn{Origin: txn.Origin{Server: zab.NoServer}, Kind: txn.CloseSession, Session: 7, Changes: []txn.Change{{Op: jute.OpDelete, Path: "/e"}}}, nil)
	}
	m.begin(zab.Following, 2, true)
	expiry()
	expect.Equal(t, m.Count("audit"), 1)
	m.begin(zab.Standalone, 3, false)
	expiry()
	expect.Equal(t, m.Count("audit"), 0)
	m.open()
	expiry()
	expect.Equal(t, m.Count("audit"), 1)
}

func TestSweepsRecurAndSpareWhatAWriteUnderWayHasSaved(t *testing.T) {
	m := serving(t, zab.Leading, chain.Settings{ExtendedTypes: true, ReapInterval: tick})
	c := m.session(1)
	for _, path := range []string{"/a", "/b"} {
		c.do(request(jute.OpCreateTTL, &jute.CreateTTLRequest{CreateRequest: jute.CreateRequest{Path: path, ACL: jute.OpenACL(), Mode: jute.ModeTTL}, TTL: 1500}))
	}
	m.Wait(tick)
	c.send(set("/a", 0))
	m.Take()
	m.Wait(tick)
	m.Expect("at 1s, to zab: Propose write")
}

func TestWritesOverAQuotaAreLoggedOnceASecondAndCountedIfRefused(t *testing.T) {
	m := serving(t, zab.Leading, chain.Settings{EnforceQuota: true})
	c := m.session(1)
	node := func(path, data string) jute.Op {
		return jute.Op{Type: jute.OpCreate, Path: path, Data: []byte(data), ACL: jute.OpenACL()}
	}
	const dir = tree.QuotaPath + "/q"
	c.do(multi(node("/q", ""), node(dir, ""), node(dir+"/zookeeper_limits", "count=-1,bytes=1=;byteHardLimit=4"), node(dir+"/zookeeper_stats", "")))
	m.Take()
	m.Ignore("to ")
	c.do(set("/q", 2), set("/q", 5))
	m.Wait(quotaLogInterval)
	c.do(set("/q", 3))
	m.Expect(`
		log warn: a write goes over a quota
		log warn: a write goes over a quota`)
	m.ExpectFigures("quota_exceeded_error_per_namespace q 1")
}

func TestAdviceIsGivenOnlyWhereASettingIsTheCause(t *testing.T) {
	under := func(scheme string) []jute.ACL {
		return []jute.ACL{{Perms: jute.PermAll, ID: jute.ID{Scheme: scheme, ID: "CN=app"}}}
	}
	bad := func(scheme string) relay.Request {
		return protect("/", slices.Concat(under(scheme), under("nonsense"))...)
	}
	ttl := jute.Op{Type: jute.OpCreateTTL, Path: "/t", ACL: jute.OpenACL(), Mode: jute.ModeTTL, TTL: 1}
	refused := func(r relay.Request) relay.Request {
		r.Body = r.Body[:len(r.Body)-1]
		return r
	}
	for name, c := range map[string]struct {
		settings chain.Settings
		request  relay.Request
		advice   string
	}{
		"a TTL in a multi":       {request: multi(ttl), advice: "refused a TTL node"},
		"a TTL behind a fault":   {request: multi(jute.Op{Type: jute.OpDelete, Path: "/none"}, ttl)},
		"a TTL that is too long": {settings: chain.Settings{ExtendedTypes: true}, request: multi(jute.Op{Type: jute.OpCreateTTL, Path: "/t", Mode: jute.ModeTTL, TTL: -1})},
		"an unknown operation":   {request: request(jute.OpCheck+100, nil)},
		"sasl in a setACL":       {request: bad(acl.SASL), advice: "refused an ACL with the scheme sasl"},
		"sasl, which is on":      {settings: chain.Settings{SASL: true}, request: bad(acl.SASL)},
		"x509, which is on":      {settings: chain.Settings{X509: true}, request: bad(acl.X509)},
		"sasl, cut short":        {request: refused(bad(acl.SASL))},
		"sasl, on a bad path":    {request: protect("bad", under(acl.SASL)...)},
		"x509, on a bad path":    {request: protect("bad", under(acl.X509)...)},
	} {
		m := serving(t, zab.Leading, c.settings)
		client := m.session(1)
		m.Ignore("to zab", "to c1")
		client.send(c.request)
		if got := strings.TrimPrefix(m.Take(), "log warn: "); got != c.advice {
			t.Errorf("%s: it advises %q", name, got)
		}
	}
}

func TestWorkIsMarkedWithItsRecordsAndSessions(t *testing.T) {
	batch := batchOf(1, 1, "ww")
	batch.Session = 9
	mark := (&work{through: 6, steps: []step{{batch: batch}, {record: record(5), batch: batch, index: 1}, {record: record(6)}}}).Mark()
	expect.Equal(t, fmt.Sprint(mark.From, mark.Through, mark.Sessions), "5 6 [9]")
}

// A connection reads under the tree's lock, and must by then have been sent the news of what it sees.
func TestEventsAndHangUpsArePostedUnderTheTreesLock(t *testing.T) {
	m := serving(t, zab.Following, chain.Settings{})
	c := m.session(1)
	c.send(watchAll("/"), watchAll(tree.ConfigPath))
	m.Take()
	m.Ignore("to ")
	m.Woken = func(r *stage.Ref) {
		if r == c.Ref {
			free := m.opts.Tree.TryRLock()
			if m.Notef("free: %v", free); free {
				m.opts.Tree.RUnlock()
			}
		}
	}
	m.deliver(txn.Txn{Kind: txn.Write, Changes: []txn.Change{{Op: jute.OpSetData, Path: "/"}}}, nil)
	m.serve.Config = membership(0, 1, 2)
	m.begin(zab.Following, 2, true)
	m.open()
	m.deliver(txn.Txn{Kind: txn.CloseSession, Session: 1}, nil)
	m.Expect("free: false\nfree: false\nfree: false")
}

func TestUsersProcessorsHearOfWhatIsAppliedAndOfWhoLeads(t *testing.T) {
	m := newMember(t, chain.Settings{})
	m.begin(zab.Following, 1, true)
	m.deliver(txn.Txn{Kind: txn.Write}, nil)
	var err error
	m.opts.Users, err = extension.New([]extend.Processor{{
		Name:        "feed",
		AfterCommit: func(tx extend.Transaction) error { m.Notef("transaction %x", tx.Zxid); return nil },
		OnGap:       func(gap extend.Gap) error { m.Notef("gap through %x", gap.Through); return nil },
	}, {
		Name: "chief", Place: extend.OnLeader, Props: actor.PropsFromFunc(func(ctx actor.Context) {
			if _, ok := ctx.Message().(*actor.Started); ok {
				m.Notef("chief starts")
			}
		}),
	}}, extension.Options{Stage: m.Stage.Stage, Shared: m.opts.Shared, Role: func() zab.Role { return zab.Leading }})
	expect.OK(t, err)
	m.Probe("peer").Do(m.opts.Users.Boot)
	m.Ignore("to ")
	m.begin(zab.Leading, 2, true)
	m.Expect("gap through 100000001")
	m.open()
	m.deliver(txn.Txn{Kind: txn.Write, Changes: []txn.Change{{Op: jute.OpSetData, Path: "/"}}}, nil)
	m.Expect(`
		chief starts
		transaction 200000001`)
}

func TestAReadBehindAWriteIsWarnedOfAndBoundedAsAnyOther(t *testing.T) {
	m := serving(t, zab.Leading, chain.Settings{})
	c := m.session(1)
	c.do(set("/", 1<<20), request(jute.OpMultiRead, &jute.MultiReadRequest{Ops: slices.Repeat([]jute.Op{{Type: jute.OpGetData, Path: "/"}}, 33)}))
	expect.Equal(t, m.Count("hang up: the reply to its multiRead would be over 32 MiB"), 1)
}
