package main

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/actors/client"
	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/peer"
)

func start(t *testing.T, writes, per string) (ann, bob *client.Client) {
	logins := filepath.Join(t.TempDir(), "jaas.conf")
	const users = `Server { org.apache.zookeeper.server.auth.DigestLoginModule required user_ann="secret" user_bob="secret"; };`
	if err := os.WriteFile(logins, []byte(users), 0o600); err != nil {
		t.Fatal(err)
	}
	server, err := peer.Start(peer.Options{Processors: []extend.Processor{rateLimit}, Settings: map[string]string{
		"processor.rate-limit.writes": writes, "processor.rate-limit.per": per, "java.security.auth.login.config": logins,
		"authProvider.1": "org.apache.zookeeper.server.auth.SASLAuthenticationProvider",
	}})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = server.Stop() })
	logIn := func(user string) *client.Client {
		zk, err := client.Connect(t.Context(), server.Addr(), client.WithSASL(user, "secret"))
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = zk.Close() })
		return zk
	}
	return logIn("ann"), logIn("bob")
}

func write(t *testing.T, zk *client.Client) error {
	_, err := zk.Create(t.Context(), "/node-", nil, client.Sequential)
	return err
}

func TestEachUserHasALimitOfTheirOwn(t *testing.T) {
	ann, bob := start(t, "2", "1h")
	if err := errors.Join(write(t, ann), write(t, ann), write(t, bob)); err != nil {
		t.Fatal(err)
	}
	if err := write(t, ann); !errors.Is(err, client.ErrThrottled) {
		t.Errorf("a third write got %v", err)
	}
	if names, _, err := ann.Children(t.Context(), "/"); err != nil || len(names) != 4 {
		t.Errorf("a read got %v, %v; want three nodes and /zookeeper", names, err)
	}
	if err := write(t, bob); err != nil {
		t.Error(err)
	}
}

func TestANewPeriodBringsNewWrites(t *testing.T) {
	ann, _ := start(t, "1", "20ms")
	for passed, deadline := 0, time.Now().Add(time.Minute); passed < 3; {
		if err := write(t, ann); err == nil {
			passed++
		} else if !errors.Is(err, client.ErrThrottled) || time.Now().After(deadline) {
			t.Fatal(err)
		}
	}
}

func TestABadSettingStopsTheStart(t *testing.T) {
	_, err := peer.Start(peer.Options{Processors: []extend.Processor{rateLimit}, Settings: map[string]string{"processor.rate-limit.per": "often"}})
	if err == nil || !strings.Contains(err.Error(), "processor.rate-limit") {
		t.Errorf("got %v", err)
	}
}
