// Command counter is a replicated counter on Zab alone, with no znodes and no
// ZooKeeper protocol. Run three of them, and kill whichever leads:
//
//	go run ./cmd/examples/counter -id 1    # and -id 2, -id 3
//	curl -X POST 127.0.0.1:7001            # adds one
//	curl 127.0.0.1:7002                    # reads
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"log"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/troupe-zk/troupe/actors/replicate"
)

// counter is the state machine. Every command adds one.
type counter struct{ value atomic.Int64 }

func (c *counter) Apply([]byte) []byte { return strconv.AppendInt(nil, c.value.Add(1), 10) }

func (c *counter) Snapshot(w io.Writer) error {
	_, err := fmt.Fprint(w, c.value.Load())
	return err
}

func (c *counter) Restore(r io.Reader) error {
	var value int64
	_, err := fmt.Fscan(r, &value)
	c.value.Store(value)
	return err
}

type server struct {
	node    *replicate.Node
	counter counter
}

func (s *server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), 10*time.Second)
	defer cancel()
	var value []byte
	var err error
	if r.Method == http.MethodPost {
		value, err = s.node.Submit(ctx, nil)
	} else if err = s.node.Sync(ctx); err == nil {
		value = strconv.AppendInt(nil, s.counter.value.Load(), 10)
	}
	if err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	leader, _ := s.node.Leader()
	fmt.Fprintf(w, "%s (leader: %d)\n", value, leader)
}

func main() {
	id := flag.Int("id", 1, "this member: 1, 2 or 3")
	port := flag.Int("port", 7000, "member N serves HTTP on port+N, and talks Zab on port+10+N and port+20+N")
	flag.Parse()
	members := map[int]string{}
	for n := 1; n <= 3; n++ {
		members[n] = fmt.Sprintf("127.0.0.1:%d:%d", *port+10+n, *port+20+n)
	}
	s := new(server)
	var err error
	if s.node, err = replicate.Start(replicate.Config{ID: *id, Members: members, Dir: fmt.Sprint("data/counter-", *id)}, &s.counter); err != nil {
		log.Fatal(err)
	}
	log.Fatal(http.ListenAndServe(fmt.Sprint("127.0.0.1:", *port+*id), s))
}
