package main

import (
	"context"
	"fmt"
	"strings"
	"sync"

	"github.com/go-zookeeper/zk"
)

const ledgerRoot = "/ledger"

// ledger creates nodes that are never changed, each holding its own path.
type ledger struct {
	mu sync.Mutex
	// entries has, for each worker, its creates in order.
	entries      [sessionsPerWorkload][]entry
	acknowledged int
}

type entry struct {
	path         string
	acknowledged bool
}

func (l *ledger) work(ctx context.Context, servers []string, worker int) error {
	return repeat(ctx, servers, func(conn *zk.Conn) error {
		path := fmt.Sprintf("%s/%d-%d", ledgerRoot, worker, len(l.entries[worker]))
		_, err := conn.Create(path, []byte(path), 0, anyone)
		l.mu.Lock()
		defer l.mu.Unlock()
		l.entries[worker] = append(l.entries[worker], entry{path, err == nil})
		if err != nil {
			return fmt.Errorf("create %s: %w", path, err)
		}
		l.acknowledged++
		return nil
	})
}

func (l *ledger) progress() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.acknowledged
}

func (l *ledger) check(final replica) (string, error) {
	var tried, found int
	for _, entries := range l.entries {
		var lastZxid int64
		for _, e := range entries {
			n, exists := final[e.path]
			switch tried++; {
			case !exists && e.acknowledged:
				return "", fmt.Errorf("%s was acknowledged, and is lost", e.path)
			case !exists:
				continue
			case n.data != e.path:
				return "", fmt.Errorf("%s holds %q", e.path, n.data)
			case e.acknowledged && n.stat.Czxid <= lastZxid:
				return "", fmt.Errorf("%s has an older zxid than a create that was acknowledged before it", e.path)
			case e.acknowledged:
				lastZxid = n.stat.Czxid
			}
			found++
		}
	}
	strangers := -found
	for path := range final {
		if strings.HasPrefix(path, ledgerRoot+"/") {
			strangers++
		}
	}
	if strangers != 0 {
		return "", fmt.Errorf("%s has %d nodes that nobody created", ledgerRoot, strangers)
	}
	return fmt.Sprintf("creates: all %d that were acknowledged are there, and %d of %d that were cut off",
		l.acknowledged, found-l.acknowledged, tried-l.acknowledged), nil
}
