package cli

import (
	"encoding/json"
	"io"
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/actors/peer"
)

func runBench(args string) (string, error) {
	var out strings.Builder
	bench := benchCommands()[0]
	bench.SilenceUsage = true
	bench.SetArgs(strings.Fields(args))
	bench.SetOut(&out)
	bench.SetErr(io.Discard)
	err := bench.Execute()
	return out.String(), err
}

func TestBenchLoad(t *testing.T) {
	p, err := peer.Start(peer.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = p.Stop() }()
	command := "load --server " + p.Addr()

	out, err := runBench(command + " --sessions 2 --reads 100 --warmup 0 --duration 500ms --json")
	if err != nil {
		t.Fatal(err)
	}
	var got struct {
		Sessions, Requests, Writes int
		P99                        int `json:"p99_ns"`
	}
	if err := json.Unmarshal([]byte(out), &got); err != nil || got.Sessions != 2 || got.Requests == 0 || got.Writes != 0 || got.P99 == 0 {
		t.Errorf("got %s (%v)", out, err)
	}

	for args, want := range map[string]string{
		" --sessions 0":   "sessions must be",
		" --in-flight -1": "in flight must be",
		" --reads NaN":    "share of reads",
		" --size -1":      "value size",
		" --duration 0":   "--duration",
		" --threads 0":    "--threads",
		",":               "empty entry",
		"/absent":         `create "/absent/troupe-load-"`,
	} {
		if _, err := runBench(command + args); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want an error with %q", args, err, want)
		}
	}
}

func TestBenchMailbox(t *testing.T) {
	out, err := runBench("mailbox --duration 1ms --chain 3 --json")
	var got struct {
		Chain   int
		Results []struct{ Messages int }
	}
	if err != nil || json.Unmarshal([]byte(out), &got) != nil || got.Chain != 3 || len(got.Results) != 21 || got.Results[0].Messages == 0 {
		t.Errorf("got %s (%v)", out, err)
	}
	if out, err := runBench("mailbox --duration 1ms"); err != nil || !strings.Contains(out, "ping-pong     protoactor") {
		t.Errorf("got %s (%v)", out, err)
	}
}
