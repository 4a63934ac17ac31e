//go:build unix

package dev

import (
	"slices"
	"testing"

	"github.com/troupe-zk/troupe/persistence/zoocfg"
)

func TestOnlyALiveEnsembleOnTheDefaultPortIsFound(t *testing.T) {
	t.Setenv("HOME", t.TempDir())
	t.Setenv("XDG_CACHE_HOME", t.TempDir())
	e := &ensemble{peers: []*peer{{port: 2181, adminPort: 8081}, {port: 2182, adminPort: 9999}}}
	if e.announce(); FindRunning().PID != 0 {
		t.Error("an ensemble on other ports took the place of the default")
	}
	e.Port = zoocfg.DefaultClientPort
	withdraw := e.announce()
	if got := FindRunning(); !slices.Equal(got.Servers, []string{"127.0.0.1:2181", "127.0.0.1:2182"}) || got.Admins[1] != "127.0.0.1:9999" {
		t.Errorf("got %+v", got)
	}
	if withdraw(); FindRunning().PID != 0 {
		t.Error("it is still found after its end")
	}
}
