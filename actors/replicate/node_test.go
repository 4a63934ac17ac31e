package replicate

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/bench/servertest"
	"github.com/troupe-zk/troupe/netio"
)

func TestMain(m *testing.M) { servertest.Main(m) }

// journal's state is all commands, joined.
type journal struct {
	mu   sync.Mutex
	text []byte
}

func (j *journal) Apply(command []byte) []byte {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.text = append(j.text, command...)
	return []byte(strings.ToUpper(string(command)))
}

func (j *journal) Snapshot(w io.Writer) error {
	_, err := io.WriteString(w, j.String())
	return err
}

func (j *journal) Restore(r io.Reader) (err error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.text, err = io.ReadAll(r)
	return err
}

func (j *journal) String() string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return string(j.text)
}

func TestMembersAgreeAcrossStopsAndAWipe(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	ports, err := netio.FreePorts(6)
	expect.OK(t, err)
	members, dirs := map[int]string{}, []string{t.TempDir(), t.TempDir(), t.TempDir()}
	for id := range 3 {
		members[id] = fmt.Sprintf("127.0.0.1:%d:%d", ports[id], ports[3+id])
	}
	var nodes [3]*Node
	var journals [3]*journal
	start := func(id int) {
		journals[id] = new(journal)
		node, err := Start(Config{ID: id, Members: members, Dir: dirs[id], SnapshotEvery: 10}, journals[id])
		expect.OK(t, err)
		nodes[id] = node
		t.Cleanup(func() { expect.OK(t, node.Stop()) })
	}
	want := ""
	submit := func(id, count int) {
		t.Helper()
		expect.OK(t, nodes[id].Sync(ctx))
		for range count {
			command := fmt.Sprintf("c%d,", len(want))
			result, err := nodes[id].Submit(ctx, []byte(command))
			if expect.OK(t, err); string(result) != strings.ToUpper(command) {
				t.Fatalf("%s gave %s", command, result)
			}
			want += command
		}
	}
	agree := func() {
		t.Helper()
		for id, node := range nodes {
			if expect.OK(t, node.Sync(ctx)); journals[id].String() != want {
				t.Fatalf("member %d holds %s, want %s", id, journals[id], want)
			}
		}
	}
	for id := range 3 {
		start(id)
	}
	agree()
	submit(0, 25)

	leader, _ := nodes[0].Leader()
	expect.OK(t, nodes[leader].Stop())
	if _, err := nodes[leader].Submit(ctx, nil); !errors.Is(err, ErrStopped) {
		t.Errorf("a stopped node gave %v", err)
	}
	submit((leader+1)%3, 25)
	dirs[leader] = t.TempDir()
	start(leader)
	agree()

	for _, node := range nodes {
		expect.OK(t, node.Stop())
	}
	for id := range 3 {
		start(id)
	}
	agree()
	if _, err := nodes[0].Submit(ctx, make([]byte, MaxCommand+1)); err == nil {
		t.Error("an oversized command passed")
	}
}

func TestABadConfigIsNamed(t *testing.T) {
	one := map[int]string{1: "127.0.0.1:1:2"}
	for want, cfg := range map[string]Config{
		"Config.Members":        {ID: 1, Members: map[int]string{1: "nonsense"}, Dir: "d"},
		"no entry for the ID 2": {ID: 2, Members: one, Dir: "d"},
		"Config.Dir":            {ID: 1, Members: one},
	} {
		if _, err := Start(cfg, new(journal)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error about %s", err, want)
		}
	}
}
