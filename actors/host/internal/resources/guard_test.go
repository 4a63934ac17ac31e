package resources

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/netio/metrics"
)

func TestWhatMayGrowAsMemoryFillsAndEmpties(t *testing.T) {
	var log bytes.Buffer
	g := NewGuard(100, zerolog.New(&log), new(metrics.Set))
	for _, step := range []struct {
		used        int64
		node, aLock bool
	}{{69, true, true}, {70, false, true}, {80, false, false}, {76, false, false}, {66, false, true}, {64, true, true}} {
		g.measure(step.used)
		if node, aLock := g.MayGrow("/n", 1, false), g.MayGrow("/lock", smallNode, true); node != step.node || aLock != step.aLock {
			t.Errorf("at %d%%: a node %v, a lock %v", step.used, node, aLock)
		}
		expect.Equal(t, g.MayGrow("/large", smallNode+1, true), step.node)
	}
	expect.Equal(t, strings.Count(log.String(), `"warn"`), 2)
}

func TestAFullDiskStopsGrowthWithoutAMemoryLimit(t *testing.T) {
	g := NewGuard(0, zerolog.Nop(), new(metrics.Set))
	g.measure(1 << 40)
	expect.Equal(t, g.MayGrow("/n", 1, false), true)
	g.SetDiskFull(true)
	expect.Equal(t, g.MayGrow("/n", 1, false), false)
	expect.Equal(t, g.MayGrow("/lock", 1, true), true)
}

func TestSlowFsyncsAreAllCountedAndSomeLogged(t *testing.T) {
	var log bytes.Buffer
	figures := new(metrics.Set)
	synced := SlowSyncs(time.Second, zerolog.New(&log), figures)
	synced("/quick", time.Second)
	for range 100 {
		synced("/slow", 3*time.Second)
	}
	expect.Equal(t, slowSyncs.Value(figures), 100)
	if text := log.String(); strings.Contains(text, "/quick") || strings.Count(text, `"file":"/slow","took":"3s"`) != delayWarnings {
		t.Errorf("the log says %s", text)
	}
}
