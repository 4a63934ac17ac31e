package main

import (
	"errors"
	"testing"
	"time"

	"github.com/go-zookeeper/zk"

	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/peer"
)

func TestEveryMemberRefusesInvalidJSON(t *testing.T) {
	ensemble, err := peer.StartEnsemble(peer.EnsembleOptions{Processors: []extend.Processor{validJSON}})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = ensemble.Stop() }()
	open := zk.WorldACL(zk.PermAll)

	for i, addr := range ensemble.Addrs() {
		conn, _, err := zk.Connect([]string{addr}, 10*time.Second, zk.WithLogInfo(false))
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		create := func(path, data string) error {
			_, err := conn.Create(path, []byte(data), zk.FlagSequence, open)
			return err
		}
		if i == 0 {
			if _, err := conn.Create("/config", nil, 0, open); err != nil {
				t.Fatal(err)
			}
		}
		if err := errors.Join(create("/config/good", `{"a": 1}`), create("/configs", "{")); err != nil {
			t.Errorf("through %s: %v", addr, err)
		}
		if err := create("/config/bad", "{"); !errors.Is(err, zk.ErrBadArguments) {
			t.Errorf("a create through %s got %v", addr, err)
		}
		_, err = conn.Multi(
			&zk.CreateRequest{Path: "/config/half", Acl: open},
			&zk.SetDataRequest{Path: "/config", Data: []byte("{"), Version: -1})
		if !errors.Is(err, zk.ErrBadArguments) {
			t.Errorf("a multi through %s got %v", addr, err)
		}
		if children, _, err := conn.Children("/config"); err != nil || len(children) != i+1 {
			t.Errorf("/config holds %v, %v; want only the good nodes", children, err)
		}
	}
}
