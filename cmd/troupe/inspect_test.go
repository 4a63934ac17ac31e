package main

import (
	"encoding/json"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/actors/client"
	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/peer"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/cmd/internal/inspect"
	"github.com/troupe-zk/troupe/netio/report"
)

func run(t *testing.T, args ...string) *process {
	t.Helper()
	p := command(t, t.TempDir(), args...)
	if err := p.Run(); err != nil {
		t.Fatalf("troupe %s: %v\n%s", args[0], err, &p.out)
	}
	return p
}

func TestActorsNamesTheStuckOneAndFoldsACrowd(t *testing.T) {
	t.Parallel()
	released := make(chan struct{})
	release := sync.OnceFunc(func() { close(released) })
	server, err := peer.Start(peer.Options{
		Settings: map[string]string{"admin.serverPort": "0"},
		Processors: []extend.Processor{{Name: "moody", Timeout: time.Hour, OnRequest: func(request *extend.Request) error {
			if request.Ops[0].Path == "/panic" {
				panic("\x1b[2Jboom")
			}
			<-released
			return nil
		}}},
	})
	expect.OK(t, err)
	defer func() { expect.OK(t, server.Stop()) }()
	var session *client.Client
	for range 30 {
		session, err = client.Connect(t.Context(), server.Addr(), client.WithSessionTimeout(patience))
		expect.OK(t, err)
		defer session.Close()
	}
	defer release()
	if _, err := session.Create(t.Context(), "/panic", nil); err == nil {
		t.Fatal("the write passed a processor that panicked")
	}
	held := session.Start(t.Context(), client.CreateOp("/held", nil))

	watch := command(t, t.TempDir(), "actors", "--admin", server.AdminAddr(), "--watch")
	expect.OK(t, watch.Start())
	watch.await(`\npeer/\S*moody\S* is stuck`)
	p := run(t, "actors", "--admin", server.AdminAddr())
	p.await(`(?s)└─ connection × 28 more.*is stuck`)
	p.await(`moody.*last failure: .*\\x1b\[2Jboom`)
	run(t, "actors", "--admin", server.AdminAddr(), "--dot").await(`(?s)^digraph actors .*STUCK.*color=red`)
	run(t, "actors", "--admin", server.AdminAddr(), "final").await(`(?s)actor +peer/standalone/final\n.*escalate.*\*processor.work +\d`)
	run(t, "actors", "--admin", server.AdminAddr(), "--sort", "busy").await(`^ACTOR.*\npeer/\S*moody`)
	var root report.Actor
	if expect.OK(t, json.Unmarshal([]byte(run(t, "actors", "--admin", server.AdminAddr(), "--json").out.String()), &root)); root.Name != "peer" {
		t.Errorf("the root is %q", root.Name)
	}
	release()
	_, err = held.Wait()
	expect.OK(t, err)

	wrong := command(t, t.TempDir(), "actors", "--admin", server.Addr())
	if wrong.Run() == nil || !strings.Contains(wrong.out.String(), "--admin takes a server's admin port") {
		t.Errorf("of a client port it said: %s", &wrong.out)
	}
}

func TestStatusFindsTheOtherMembers(t *testing.T) {
	t.Parallel()
	ensemble, err := peer.StartEnsemble(peer.EnsembleOptions{Observers: 1})
	expect.OK(t, err)
	defer func() { expect.OK(t, ensemble.Stop()) }()
	expect.OK(t, ensemble.StopPeer(2))
	leader, err := ensemble.AwaitLeader(t.Context())
	expect.OK(t, err)

	first := strings.Replace(ensemble.Addrs()[0], "127.0.0.1", "localhost", 1)
	args := []string{"status", "--timeout", patience.String(), "--server", first}
	p := run(t, args...)
	p.await(`^ID .*\n 1  ` + first + ` .*\n 2 .* unreachable .*refused\n 3 .*\n 4 .* observer .*\nwarning: 3 of 4 known to be ready\n$`)
	p.await(fmt.Sprintf(`\n %d .* leader +\d+ +0x[0-9a-f]{9} +0 `, leader.ID()))

	if p = command(t, t.TempDir(), append(args, "--whole")...); p.Run() == nil || p.ProcessState.ExitCode() != 2 {
		t.Errorf("with --whole it ended with %v", p.ProcessState)
	}

	expect.OK(t, ensemble.StopPeer(3))
	p.eventually("the loss of the quorum", func() bool { return ensemble.Peer(1).Role() == peer.Looking })
	p = command(t, t.TempDir(), append(args, "--json")...)
	failed := p.Run() != nil
	var status inspect.Status
	if expect.OK(t, json.Unmarshal([]byte(p.out.String()), &status)); !failed || status.Writable || status.Members[0].Role != "looking" ||
		status.Members[0].Reason == "" || status.Unlisted == "" {
		t.Errorf("without a quorum it said: %s", &p.out)
	}
}
