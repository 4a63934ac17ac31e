//go:build interop

package interop

import (
	"cmp"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/bench/cluster"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
)

var (
	seed  = flag.Uint64("seed", 1, "seed of the stream of requests")
	trace = flag.Bool("transcript", false, "log all that is compared")
	steps = flag.Int("steps", 6000, "steps in the standalone stream; an ensemble gets half as many")
)

// A sweep for containers and TTL nodes would come at different points of the two streams.
var noSweeps = map[string]string{"znode.container.checkIntervalMs": "2000000000"}

func TestStreamStandalone(t *testing.T) {
	apache, troupe := bothServers(t, cluster.Options{Properties: noSweeps})
	newStream(t, apache, troupe).run(*steps)
}

func TestStreamEnsemble(t *testing.T) {
	apache, troupe := bothServers(t, cluster.Options{Voters: 3, Observers: 1, Properties: noSweeps})
	newStream(t, apache, troupe).run(*steps / 2)
}

// twin is the same session on both servers.
type twin struct {
	apache, troupe *link
	name           string
}

// stream takes both servers through the same steps, one step at a time.
type stream struct {
	generator
	t              *testing.T
	apache, troupe *server
	twins          []*twin
	// latest is the highest zxid in any reply.
	latest zab.Zxid
	// closes has the zxids that closed a session.
	closes map[zab.Zxid]bool
	// reached counts what the stream has compared, by opcode, code and event type.
	reached              map[any]int
	compared, staleSyncs int
}

func newStream(t *testing.T, apache, troupe *server) *stream {
	return &stream{
		generator: generator{Rand: rand.New(rand.NewPCG(*seed, uint64(len(apache.addrs))))},
		t:         t, apache: apache, troupe: troupe, reached: map[any]int{}, closes: map[zab.Zxid]bool{},
	}
}

func (s *stream) run(steps int) {
	for i := range 5 {
		s.twins = append(s.twins, &twin{name: fmt.Sprint("session ", i)})
		s.open(s.twins[i], i)
	}
	admin := s.twins[0]
	s.catchUp(admin)
	s.send(admin, slices.Concat(setQuota(limitedByCount, 6, -1), setQuota(limitedByBytes, -1, 60))...)
	for range steps {
		s.step(pick(&s.generator, s.twins...))
	}
	for _, tw := range s.twins {
		s.catchUp(tw)
	}
	s.send(admin, login(superLogin))
	s.walk(admin, "/")
	s.checkReach()
}

func (s *stream) step(tw *twin) {
	s.catchUp(tw)
	switch n := s.IntN(1000); {
	case n < 10:
		s.send(tw, request{op: jute.OpCloseSession})
		s.send(tw, barrier)
		s.open(tw, s.Int())
	case n < 25:
		s.resume(tw)
	case n < 28: // each of these costs the connection
		s.send(tw, pick(&s.generator, request{op: 77}, request{op: jute.OpDeleteContainer}, request{op: jute.OpAuth, body: &jute.AuthRequest{Scheme: "nonsense"}}))
		s.resume(tw)
	case n < 50:
		s.send(tw, login(pick(&s.generator, append(logins, superLogin)...)))
	default:
		var batch []request
		for range pick(&s.generator, 1, 1, 2, 3, 8) {
			next := s.request()
			if batch = append(batch, next); next.mayMoveQuota() {
				break
			}
		}
		s.send(tw, batch...)
	}
}

func (s *stream) open(tw *twin, member int) {
	tw.apache, tw.troupe = s.apache.open(member), s.troupe.open(member)
	s.catchUp(tw) // to learn the session's zxid
}

// catchUp brings the session's member up to date, and collects its events. One
// sync must do for Troupe. Apache's leader answers a sync at once, though it
// may not have applied a write that a follower has acknowledged.
func (s *stream) catchUp(tw *twin) {
	s.t.Helper()
	want := tw.apache.call(barrier)
	for begun := time.Now(); time.Since(begun) < patience; {
		if last := want[len(want)-1]; last.hungUp || last.Zxid >= s.latest {
			break
		}
		tw.apache.Xid--
		want = append(want[:len(want)-1], tw.apache.call(barrier)...)
		s.staleSyncs++
	}
	s.judge(tw, barrier.String(), want, tw.troupe.call(barrier))
}

// resume moves a session to any member, and claims watches as of a while ago.
func (s *stream) resume(tw *twin) {
	member := s.Int()
	move := func(old *link) (*link, string) {
		_ = old.Close()
		w := old.server.dial(member)
		return w, w.greet(old.Resumption())
	}
	var want, got string
	tw.apache, want = move(tw.apache)
	tw.troupe, got = move(tw.troupe)
	s.compare(tw.name+" resumes", []string{want}, []string{got})
	if len(s.troupe.addrs) > 1 {
		// In an ensemble, a resume takes a zxid on Troupe. A write that fails takes one on Apache.
		tw.apache.call(set("/nowhere"))
		tw.apache.Xid--
		s.latest++
	}
	s.catchUp(tw)

	op, claim := jute.OpSetWatches2, jute.SetWatches2Request{}
	for range s.IntN(10) {
		list, path := pick(&s.generator, &claim.Data, &claim.Exist, &claim.Child, &claim.Persistent, &claim.Recursive), s.goodPath()
		*list = append(*list, path)
	}
	if s.chance(40) {
		op = jute.OpSetWatches
	}
	since := s.latest - min(s.latest, zab.Zxid(s.IntN(100)))
	call := func(w *link) []answer {
		own := claim
		own.RelativeZxid = w.server.absolute(since)
		if op == jute.OpSetWatches {
			return w.call(request{op: op, body: &own.SetWatchesRequest})
		}
		return w.call(request{op: op, body: &own})
	}
	s.judge(tw, fmt.Sprintf("%v since %d %+v", op, since, claim), call(tw.apache), call(tw.troupe))
}

// send compares the servers' answers to a batch, and returns the last.
func (s *stream) send(tw *twin, batch ...request) answer {
	s.t.Helper()
	var sent strings.Builder
	for i, r := range batch {
		fmt.Fprintf(&sent, "\n\txid=%d %v", int(tw.apache.Xid)+1+i, r)
	}
	want := tw.apache.call(batch...)
	s.judge(tw, sent.String(), want, tw.troupe.call(batch...))
	return want[len(want)-1]
}

func (s *stream) judge(tw *twin, sent string, want, got []answer) {
	s.t.Helper()
	if last := want[len(want)-1]; last.op == jute.OpCloseSession {
		s.closes[last.Zxid] = true
	}
	s.sortEventsOfClose(want)
	s.sortEventsOfClose(got)
	s.compare(tw.name+" sends "+sent, describe(want), describe(got))
	s.compared += len(want)
	for _, a := range want {
		s.learn(a)
	}
}

func describe(answers []answer) (lines []string) {
	for _, a := range answers {
		lines = append(lines, a.String())
	}
	return lines
}

// compare shows answers from the first that differs.
func (s *stream) compare(what string, want, got []string) {
	s.t.Helper()
	for len(want) > 0 && len(got) > 0 && want[0] == got[0] {
		want, got = want[1:], got[1:]
	}
	if len(want)+len(got) > 0 {
		s.t.Fatalf("with -seed %d, %s\nApache:\n\t%s\nTroupe:\n\t%s", *seed, what, strings.Join(want, "\n\t"), strings.Join(got, "\n\t"))
	}
	if *trace {
		s.t.Log(what)
	}
}

func (s *stream) learn(a answer) {
	if a.hungUp {
		return
	}
	if a.Zxid != jute.NoZxid {
		s.latest = max(s.latest, a.Zxid)
	}
	if s.reached[a.Code]++; a.Code == jute.OK {
		s.reached[a.op]++
	}
	var created string
	switch m := a.body.(type) {
	case *jute.Event:
		s.reached[m.Type]++
	case *jute.Create2Reply:
		created = m.Path
	case *jute.PathReply:
		if a.op == jute.OpCreate {
			created = m.Path
		}
	}
	if created != "" && !strings.HasPrefix(created, "/zookeeper") {
		s.remember(created)
	}
}

// walk compares whole trees.
func (s *stream) walk(tw *twin, path string) {
	if path == "/zookeeper/config" { // it holds port numbers
		return
	}
	last := s.send(tw, read(jute.OpGetData, path), request{op: jute.OpGetACL, body: &jute.PathRequest{Path: path}}, read(jute.OpGetChildren, path))
	if children, ok := last.body.(*jute.NamesReply); ok {
		for _, name := range children.Names {
			s.walk(tw, strings.TrimSuffix(path, "/")+"/"+name)
		}
	}
}

// checkReach fails a stream that has a blind spot.
func (s *stream) checkReach() {
	for _, wanted := range []any{
		jute.OpCreate, jute.OpCreate2, jute.OpCreateContainer, jute.OpCreateTTL, jute.OpDelete, jute.OpSetData, jute.OpSetACL, jute.OpMulti,
		jute.OpExists, jute.OpGetData, jute.OpGetACL, jute.OpGetChildren, jute.OpGetChildren2, jute.OpMultiRead, jute.OpGetEphemerals,
		jute.OpGetAllChildrenNumber, jute.OpSync, jute.OpPing, jute.OpAuth, jute.OpWhoAmI, jute.OpCloseSession,
		jute.OpAddWatch, jute.OpCheckWatches, jute.OpRemoveWatches, jute.OpSetWatches, jute.OpSetWatches2,
		jute.EventCreated, jute.EventDeleted, jute.EventDataChanged, jute.EventChildrenChanged,
		jute.MarshallingError, jute.BadArguments, jute.NoNode, jute.NoAuth, jute.BadVersion, jute.NoChildrenForEphemerals,
		jute.NodeExists, jute.NotEmpty, jute.InvalidACL, jute.NoWatcher, jute.QuotaExceeded,
	} {
		if s.reached[wanted] == 0 {
			s.t.Errorf("the stream never reached %v", wanted)
		}
	}
	s.t.Logf("compared %d replies and events; Apache answered %d syncs too early", s.compared, s.staleSyncs)
}

// sortEventsOfClose hides the order in which a session's ephemerals go, which
// in Apache is that of a hash table.
func (s *stream) sortEventsOfClose(answers []answer) {
	for len(answers) > 0 {
		n := 0
		for n < len(answers) && answers[n].isEvent() && answers[n].Zxid == answers[0].Zxid {
			n++
		}
		if s.closes[answers[0].Zxid] {
			slices.SortFunc(answers[:n], func(a, b answer) int { return cmp.Compare(a.String(), b.String()) })
		}
		answers = answers[max(n, 1):]
	}
}
