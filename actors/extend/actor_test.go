package extend_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/asynkron/protoactor-go/router"
	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/actors/client"
	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/peer"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/netio/report"
)

// onRequests makes an actor that hands each request to handle.
func onRequests(name string, place extend.Place, handle func(actor.Context, *extend.Request)) extend.Processor {
	return extend.Processor{Name: name, Place: place, Timeout: time.Minute, Props: actor.PropsFromFunc(func(ctx actor.Context) {
		if request, ok := ctx.Message().(*extend.Request); ok {
			handle(ctx, request)
		}
	})}
}

func withAdmin(processors ...extend.Processor) peer.Options {
	return peer.Options{Processors: processors, Settings: map[string]string{"admin.serverPort": "0"}}
}

func get(t *testing.T, p *peer.Peer, route string) (status int, body string) {
	return fetch(t, p.AdminAddr(), route)
}

func fetch(t testing.TB, addr, route string) (status int, body string) {
	response, err := http.Get("http://" + addr + route)
	expect.OK(t, err)
	defer response.Body.Close()
	defer http.DefaultClient.CloseIdleConnections()
	text, err := io.ReadAll(response.Body)
	expect.OK(t, err)
	return response.StatusCode, string(text)
}

// shown finds an actor in the tree by the names below peer.
func shown(t *testing.T, p *peer.Peer, names ...string) (found report.Actor) {
	_, body := get(t, p, "/actors")
	expect.OK(t, json.Unmarshal([]byte(body), &found))
	for _, name := range names {
		children := found.Children
		found = report.Actor{}
		for _, child := range children {
			if child.Name == name {
				found = child
			}
		}
	}
	return found
}

func awaitReadiness(t *testing.T, p *peer.Peer, status int, text string) {
	t.Helper()
	expect.Eventually(t, fmt.Sprintf("/readyz giving %d and %q", status, text), func() bool {
		got, body := get(t, p, "/readyz")
		return got == status && strings.Contains(body, text)
	})
}

func tryCreate(t *testing.T, zk *client.Client, path string) error {
	_, err := zk.Create(expect.Context(t), path, nil)
	return err
}

// front has a child answer its requests.
type front struct{ back *actor.PID }

func (f *front) Receive(ctx actor.Context) {
	switch ctx.Message().(type) {
	case *actor.Started:
		f.back, _ = ctx.SpawnNamed(actor.PropsFromProducer(func() actor.Actor { return new(counter) }), "back")
	case *extend.Request:
		ctx.Forward(f.back)
	}
}

// counter stores in each node how many requests it has seen.
type counter struct{ seen int }

func (c *counter) Receive(ctx actor.Context) {
	if request, ok := ctx.Message().(*extend.Request); ok {
		c.seen++
		request.Ops[0].Data = fmt.Append(nil, c.seen)
		extend.EnvOf(ctx).Count("seen_total", 1)
		if request.Pass(); strings.HasPrefix(request.Ops[0].Path, "/panics") {
			panic("on purpose")
		}
	}
}

func (c *counter) Describe() string { return fmt.Sprint("seen ", c.seen) }

func counting(options ...actor.PropsOption) extend.Processor {
	return extend.Processor{
		Name: "count", Place: extend.OnRequest, Kinds: []extend.Kind{extend.Create}, Timeout: time.Minute,
		Props: actor.PropsFromProducer(func() actor.Actor { return new(front) }, options...),
	}
}

func expectValue(t *testing.T, zk *client.Client, path, want string) {
	t.Helper()
	data, _, err := zk.Get(expect.Context(t), path)
	expect.OK(t, err)
	expect.Equal(t, string(data), want)
}

func TestAChildIsSupervisedAsItsParentChoseAndShows(t *testing.T) {
	for directive, want := range map[actor.Directive]string{actor.ResumeDirective: "3", actor.RestartDirective: "1"} {
		p, zk := start(t, withAdmin(counting(actor.WithSupervisor(
			actor.NewOneForOneStrategy(5, time.Minute, func(any) actor.Directive { return directive })))))
		create(t, zk, "/a", "/panics", "/b")
		expectValue(t, zk, "/b", want)
		expect.Eventually(t, "the child's state", func() bool { return shown(t, p, "count", "front", "back").State == "seen "+want })
		if back := shown(t, p, "count", "front", "back"); back.Restarts != 1 || !strings.Contains(back.LastFailure, "on purpose") {
			t.Errorf("the tree shows %+v", back)
		}
		_, metrics := get(t, p, "/metrics")
		for _, line := range []string{
			`troupe_actor_restarts_total{kind="entry:count/counter"} 1`, "troupe_processor_count_seen_total 3",
			`troupe_processors_passed_total{processor="count"} 3`,
		} {
			if !strings.Contains(metrics, line+"\n") {
				t.Errorf("the metrics lack %s", line)
			}
		}
	}
}

func TestEachMemberHasAnActorOfItsOwn(t *testing.T) {
	e := startEnsemble(t, counting())
	for id := 1; id <= 3; id++ {
		zk, path := connect(t, e.Peer(id).Addr()), fmt.Sprint("/through-", id)
		create(t, zk, path)
		expectValue(t, zk, path, "1")
	}
}

func startEnsemble(t *testing.T, processors ...extend.Processor) *peer.Ensemble {
	e, err := peer.StartEnsemble(peer.EnsembleOptions{Processors: processors})
	expect.OK(t, err)
	t.Cleanup(func() { expect.OK(t, e.Stop()) })
	return e
}

func TestAnActorOutlivesAnyNumberOfPanicsUnlessItsGuardianSaysOtherwise(t *testing.T) {
	moody := onRequests("moody", extend.BeforeProposal, func(_ actor.Context, r *extend.Request) {
		if r.Ops[0].Path == "/panics" {
			panic("on purpose")
		}
		r.Pass()
	})
	_, zk := start(t, with(moody))
	for range 20 {
		expect.Is(t, tryCreate(t, zk, "/panics"), jute.SystemError)
	}
	create(t, zk, "/a")

	for _, directive := range []actor.Directive{actor.StopDirective, actor.EscalateDirective} {
		moody.Props = moody.Props.Clone(actor.WithGuardian(actor.NewOneForOneStrategy(1, time.Minute, func(any) actor.Directive { return directive })))
		p, zk := start(t, withAdmin(moody))
		expect.Is(t, tryCreate(t, zk, "/panics"), jute.SystemError)
		expect.Is(t, tryCreate(t, zk, "/a"), jute.SystemError)
		awaitReadiness(t, p, http.StatusServiceUnavailable, "moody fails its requests: its actor has stopped")
	}
}

func TestProtoactorsOwnToolsWork(t *testing.T) {
	type ask struct{}
	worker := func(ctx actor.Context) {
		if _, ok := ctx.Message().(ask); ok {
			ctx.Respond(extend.EnvOf(ctx).Settings["word"])
		}
	}
	var pool *actor.PID
	events := make(chan string, 10)
	oracle := extend.Processor{Name: "oracle", Place: extend.OnEveryMember, Props: actor.PropsFromFunc(func(ctx actor.Context) {
		switch ctx.Message().(type) {
		case *actor.Started:
			pool = ctx.Spawn(router.NewRoundRobinPool(2, actor.WithFunc(worker)))
			ctx.SetReceiveTimeout(time.Millisecond)
		case ask:
			ctx.Forward(pool)
		case *actor.ReceiveTimeout:
			ctx.CancelReceiveTimeout()
			ctx.Poison(ctx.Spawn(actor.PropsFromFunc(func(ctx actor.Context) {
				if _, ok := ctx.Message().(*actor.Stopping); ok {
					panic("while stopping")
				}
			})))
		case *actor.Terminated:
			events <- "terminated"
		case *actor.Stopped:
			events <- "stopped"
		}
	})}
	asker := onRequests("asker", extend.OnRequest, func(ctx actor.Context, r *extend.Request) {
		ctx.ReenterAfter(ctx.RequestFuture(ctx.ActorSystem().NewLocalPID("oracle"), ask{}, time.Minute), func(word any, _ error) {
			r.Ops[0].Data = fmt.Append(nil, word)
			r.Pass()
		})
	})
	p, zk := start(t, peer.Options{Processors: []extend.Processor{asker, oracle}, Settings: map[string]string{"processor.oracle.word": "yes"}})
	expect.Equal(t, expect.Receive(t, events), "terminated")
	create(t, zk, "/a")
	expectValue(t, zk, "/a", "yes")
	expect.OK(t, zk.Close())
	expect.OK(t, p.Stop())
	for len(events) > 1 {
		<-events
	}
	expect.Equal(t, <-events, "stopped")
}

func TestAnActorThatHangsIsWaitedForAndShowsInReadiness(t *testing.T) {
	release := make(chan struct{})
	seen := 0
	slow := onRequests("slow", extend.OnRequest, func(_ actor.Context, r *extend.Request) {
		if seen++; r.Ops[0].Path == "/slow/hangs" {
			<-release
		}
		r.Pass()
	})
	slow.Timeout, slow.Paths = 200*time.Millisecond, []string{"/slow"}
	p, zk := start(t, withAdmin(slow))
	expect.Is(t, tryCreate(t, zk, "/slow/hangs"), jute.SystemError)
	awaitReadiness(t, p, http.StatusServiceUnavailable, "slow fails its requests: it has been on one message")
	expect.Is(t, tryCreate(t, zk, "/slow"), jute.SystemError)
	create(t, zk, "/slower") // which is not under /slow
	close(release)
	awaitReadiness(t, p, http.StatusOK, "")
	create(t, zk, "/slow")
	if names, _, err := zk.Children(expect.Context(t), "/slow"); len(names) > 0 || err != nil || seen != 3 {
		t.Errorf("got %v, %v after %d requests were seen", names, err, seen)
	}
}

func TestHungCallsAndMissingAnswersShowInReadiness(t *testing.T) {
	release := make(chan struct{})
	p, zk := start(t, withAdmin(extend.Processor{Name: "hangs", Timeout: 20 * time.Millisecond, BeforeProposal: func(*extend.Request) error {
		<-release
		return nil
	}}))
	expect.Eventually(t, "sixteen hung calls", func() bool {
		expect.Is(t, tryCreate(t, zk, "/a"), jute.SystemError)
		_, body := get(t, p, "/readyz")
		return strings.Contains(body, "16 earlier calls have not returned")
	})
	awaitReadiness(t, p, http.StatusServiceUnavailable, "16 earlier calls have not returned")
	close(release)
	awaitReadiness(t, p, http.StatusOK, "")
	expect.Eventually(t, "a write that passes", func() bool { return tryCreate(t, zk, "/a") == nil })

	mute := onRequests("mute", extend.OnRequest, func(actor.Context, *extend.Request) {})
	mute.Timeout = 20 * time.Millisecond
	p, zk = start(t, withAdmin(mute))
	expect.Eventually(t, "the lack of answers showing", func() bool {
		expect.Is(t, tryCreate(t, zk, "/a"), jute.SystemError)
		_, body := get(t, p, "/readyz")
		return strings.Contains(body, "mute has not answered 16 requests in a row")
	})
	awaitReadiness(t, p, http.StatusOK, "")
}

type logBuffer struct {
	mu sync.Mutex
	bytes.Buffer
}

func (b *logBuffer) Write(line []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.Buffer.Write(line)
}

func TestRefusalsAreLoggedAtABoundedRateAndSettingsNever(t *testing.T) {
	var log logBuffer
	opts := withAdmin(onRequests("no", extend.OnRequest, func(ctx actor.Context, r *extend.Request) {
		if r.Ops[0].Path == "/0" {
			extend.EnvOf(ctx).Log.Info("my own line", "member", extend.EnvOf(ctx).Role())
		}
		r.Refuse(fmt.Errorf("%s is ugly: %w", r.Ops[0].Path, extend.Unimplemented))
	}))
	opts.Log = zerolog.New(&log).Level(zerolog.InfoLevel)
	opts.Settings["processor.no.key"], opts.Settings["processor.on.key"] = "sesame", "sesame"
	p, zk := start(t, opts)
	for i := range 100 {
		expect.Is(t, tryCreate(t, zk, fmt.Sprint("/", i)), client.ErrUnimplemented)
	}
	_, properties := get(t, p, "/commands/system_properties")
	expect.OK(t, zk.Close())
	expect.OK(t, p.Stop())
	text := log.String()
	if n := strings.Count(text, "is ugly"); n > 30 || strings.Contains(text+properties, "sesame") {
		t.Errorf("%d refusals were logged in:\n%s\n%s", n, text, properties)
	}
	for _, want := range []string{"/0 is ugly", `"actor":"no"`, `"member":"standalone"`, `"setting":"processor.on.key"`} {
		if !strings.Contains(text, want) {
			t.Errorf("the log lacks %s:\n%s", want, text)
		}
	}
}

func TestAnActorMayWaitForItsOwnClient(t *testing.T) {
	for _, place := range []extend.Place{extend.OnRequest, extend.BeforeProposal} {
		var others atomic.Int32
		journal := onRequests("journal", place, func(ctx actor.Context, r *extend.Request) {
			own, err := extend.EnvOf(ctx).Client(expect.Context(t))
			if err == nil {
				_, err = own.Create(expect.Context(t), r.Ops[0].Path+"-noted", nil, client.WithACL(client.WorldACL(client.PermRead)))
			}
			if err == nil {
				_, err = own.Set(expect.Context(t), r.Ops[0].Path+"-noted", []byte("despite the ACL"), 0)
			}
			r.Later()(err)
		})
		journal.Kinds = []extend.Kind{extend.Create}
		witness := extend.Processor{Name: "witness", BeforeProposal: func(r *extend.Request) error {
			if r.Identities[1%len(r.Identities)] == (extend.Identity{Scheme: "processor", ID: "journal"}) {
				others.Add(1)
			}
			return nil
		}}
		_, zk := start(t, peer.Options{Processors: []extend.Processor{journal, witness}, Settings: map[string]string{"maxCnxns": "1"}})
		create(t, zk, "/a")
		expectValue(t, zk, "/a-noted", "despite the ACL")
		expect.Equal(t, others.Load(), 2)
	}
}

func TestAnActorRunsOnlyWhileItsMemberLeads(t *testing.T) {
	events := make(chan string, 100)
	e := startEnsemble(t, extend.Processor{Name: "chief", Place: extend.OnLeader, Props: actor.PropsFromFunc(func(ctx actor.Context) {
		env := extend.EnvOf(ctx)
		write := func(path string, options ...client.CreateOption) error {
			limit, cancel := context.WithTimeout(context.Background(), 2*time.Second)
			defer cancel()
			own, err := env.Client(limit)
			if err == nil {
				_, err = own.Create(limit, fmt.Sprint(path, env.MemberID), nil, options...)
			}
			return err
		}
		switch ctx.Message().(type) {
		case *actor.Started:
			events <- fmt.Sprint(env.MemberID, " started as ", env.Role(), " ", write("/chief-", client.Ephemeral))
		case *actor.Stopping:
			events <- fmt.Sprint(env.MemberID, " stopping ", write("/farewell-") == nil)
		}
	})})
	first, err := e.AwaitLeader(expect.Context(t))
	expect.OK(t, err)
	expect.Equal(t, expect.Receive(t, events), fmt.Sprint(first.ID(), " started as leader <nil>"))
	expect.OK(t, first.Stop())
	expect.Equal(t, expect.Receive(t, events), fmt.Sprint(first.ID(), " stopping true"))
	second, err := e.AwaitLeader(expect.Context(t))
	expect.OK(t, err)
	expect.Equal(t, expect.Receive(t, events), fmt.Sprint(second.ID(), " started as leader <nil>"))
	zk := connect(t, second.Addr())
	if found, _, err := zk.Exists(expect.Context(t), fmt.Sprint("/chief-", first.ID())); found || err != nil {
		t.Errorf("the first leader's ephemeral node: %v, %v", found, err)
	}
	expect.OK(t, zk.Close())

	expect.OK(t, e.Peer(6-first.ID()-second.ID()).Kill())
	if event := expect.Receive(t, events); !strings.HasPrefix(event, fmt.Sprint(second.ID(), " stopping")) {
		t.Errorf("after the loss of the quorum: %s", event)
	}
}

func TestAnActorAfterTheCommitGetsWhatItWantsAgainAfterAPanic(t *testing.T) {
	seen, attempts := make(chan string, 10), 0
	_, zk := start(t, with(extend.Processor{
		Name: "feed", Place: extend.AfterCommit, Paths: []string{"/a", "/c"}, Kinds: []extend.Kind{extend.Create},
		Props: actor.PropsFromFunc(func(ctx actor.Context) {
			if tx, ok := ctx.Message().(extend.Transaction); ok {
				seen <- tx.Changes[0].Path
				if attempts++; attempts == 1 {
					panic("on purpose")
				}
			}
		}),
	}))
	create(t, zk, "/a", "/b")
	expect.OK(t, zk.Delete(expect.Context(t), "/a", 0))
	create(t, zk, "/c")
	expectSeen(t, seen, "/a", "/a", "/c")
}

func TestAFunctionsStopHookRunsBeforeStopReturns(t *testing.T) {
	stopped := false
	p, err := peer.Start(with(extend.Processor{Name: "tidy", OnRequest: func(*extend.Request) error { return nil }, OnStop: func() { stopped = true }}))
	expect.OK(t, err)
	expect.OK(t, p.Stop())
	expect.Equal(t, stopped, true)
}

func TestABadActorStopsTheStart(t *testing.T) {
	for want, p := range map[string]extend.Processor{
		"set Place":       {Props: passAll},
		"set none of":     {Props: passAll, Place: extend.OnRequest, Reset: func() error { return nil }},
		"never sees":      {Props: passAll, Place: extend.BeforeProposal, Kinds: []extend.Kind{extend.GetData}},
		"must start with": {Props: passAll, Place: extend.OnRequest, Paths: []string{"app"}},
		"nothing for":     {Props: passAll, Place: extend.OnLeader, Paths: []string{"/app"}},
		"needs a key":     {Props: passAll, Place: extend.OnRequest, CheckSettings: func(map[string]string) error { return errors.New("needs a key") }},
	} {
		p.Name = "bad"
		if _, err := peer.Start(with(p)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}

	p, err := peer.Start(with(extend.Processor{Name: "bad", Place: extend.OnRequest, Props: actor.PropsFromProducer(func() actor.Actor { panic("on purpose") })}))
	if err == nil { // it may have served for a moment
		expect.Receive(t, p.Done())
		err = p.Stop()
	}
	if err == nil || !strings.Contains(err.Error(), "its producer panicked: on purpose") {
		t.Errorf("got %v", err)
	}
}
