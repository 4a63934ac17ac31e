package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"sync"

	"github.com/go-zookeeper/zk"
	"golang.org/x/sync/errgroup"

	"github.com/troupe-zk/troupe/bench/cluster"
)

// readsInFlight bounds the reads of one level of a tree.
const readsInFlight = 64

// replica is one member's tree, by path.
type replica map[string]node

type node struct {
	data string
	stat zk.Stat
}

// agreedReplica reads every member's tree, and fails if they differ. A session
// that expires meanwhile can change the tree, so the first is read again last.
func agreedReplica(ctx context.Context, c *cluster.Cluster) (replica, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for {
		replicas, err := readReplicas(ctx, append(c.Addrs(), c.Members[0].Addr))
		if err != nil && (ctx.Err() != nil || !isCutOff(err) && !errors.Is(err, zk.ErrNoNode)) {
			return nil, fmt.Errorf("read the members' trees: %w", err)
		}
		if err == nil && maps.Equal(replicas[0], replicas[len(c.Members)]) {
			return replicas[0], compareReplicas(replicas[:len(c.Members)])
		}
	}
}

func compareReplicas(replicas []replica) error {
	for i, other := range replicas {
		for _, path := range slices.Concat(slices.Collect(maps.Keys(replicas[0])), slices.Collect(maps.Keys(other))) {
			want, inFirst := replicas[0][path]
			if got, inOther := other[path]; got != want || inFirst != inOther {
				return fmt.Errorf("%s is %+v on member 1, and %+v on member %d", path, want, got, i+1)
			}
		}
	}
	return nil
}

func readReplicas(ctx context.Context, addrs []string) (replicas []replica, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	for _, addr := range addrs {
		conn, err := dial(ctx, []string{addr}, patience)
		if err == nil {
			_, err = conn.Sync("/")
		}
		if err != nil {
			return nil, err
		}
		tree, err := readTree(conn)
		if err != nil {
			return nil, err
		}
		replicas = append(replicas, tree)
	}
	return replicas, nil
}

func readTree(conn *zk.Conn) (replica, error) {
	var mu sync.Mutex
	tree := replica{}
	for level := []string{"/"}; len(level) > 0; {
		var below []string
		var reads errgroup.Group
		reads.SetLimit(readsInFlight)
		for _, parent := range level {
			reads.Go(func() error {
				n, names, err := readNode(conn, parent)
				mu.Lock()
				defer mu.Unlock()
				tree[parent] = n
				for _, name := range names {
					below = append(below, path.Join(parent, name))
				}
				return err
			})
		}
		if err := reads.Wait(); err != nil {
			return nil, err
		}
		level = below
	}
	// Behind proxies, each member knows the others by different ports.
	delete(tree, "/zookeeper/config")
	return tree, nil
}

func readNode(conn *zk.Conn, path string) (n node, children []string, err error) {
	data, stat, err := conn.Get(path)
	if err != nil {
		return node{}, nil, err
	}
	if stat.NumChildren > 0 {
		children, _, err = conn.Children(path)
	}
	return node{string(data), *stat}, children, err
}
