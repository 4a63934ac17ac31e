package peer

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/bench/wire"
	"github.com/troupe-zk/troupe/messages/jute"
)

// A connection answers reads on a thread of its own, beside the thread that applies writes.
// The simulator runs one whole turn after another, so it cannot see a check that stands on
// the wrong side of the tree's lock. Here readers wait for that lock all the time, since
// each write is long, and has the watched change at its start.
func TestNoReplyOvertakesItsEvent(t *testing.T) {
	const readers, writes, filler = 4, 150, 300
	p, err := Start(Options{Dir: t.TempDir(), Settings: map[string]string{"forceSync": "no"}})
	expect.OK(t, err)
	t.Cleanup(func() { expect.OK(t, p.Stop()) })
	writer := wire.Open(t, p.Addr())
	for _, path := range []string{"/watched", "/filler"} {
		expect.Equal(t, writer.Call(jute.OpCreate, &jute.CreateRequest{Path: path, ACL: jute.OpenACL()}, nil), jute.OK)
	}

	verdicts := make(chan error, readers)
	for i := range readers {
		// Half have a lasting watch, and half set a one-shot watch with each read.
		conn, lasting := wire.Open(t, p.Addr()), i%2 == 0
		if lasting {
			expect.Equal(t, conn.Call(jute.OpAddWatch, &jute.AddWatchRequest{Path: "/watched"}, nil), jute.OK)
		}
		go func() { verdicts <- readUntil(conn, writes, lasting) }()
	}
	set := func(path string, data []byte) []jute.Op {
		return []jute.Op{{Type: jute.OpSetData, Path: path, Data: data, Version: jute.AnyVersion}}
	}
	long := &jute.MultiRequest{Ops: slices.Concat(set("/watched", nil), slices.Repeat(set("/filler", bytes.Repeat([]byte{1}, 100)), filler))}
	for range writes {
		expect.Equal(t, writer.Call(jute.OpMulti, long, nil), jute.OK)
	}
	for range readers {
		expect.OK(t, expect.Receive(t, verdicts))
	}
}

// readUntil reads /watched until it has a version, and holds each reply against the events before it.
func readUntil(conn *wire.Conn, last int32, lasting bool) error {
	// armed is the version at which a one-shot watch was set that has not fired, or -1.
	events, armed := int32(0), int32(-1)
	for version := int32(0); version < last; {
		conn.Send(conn.Request(jute.OpExists, &jute.ReadRequest{Path: "/watched", Watch: !lasting}))
		header, body := conn.Reply()
		for ; header.Xid == jute.XidEvent; header, body = conn.Reply() {
			if !lasting && armed < 0 {
				return fmt.Errorf("after version %d, an event has overtaken the reply that set its watch", version)
			}
			events, armed = events+1, -1
		}
		var stat jute.Stat
		stat.Decode(body)
		if version = stat.Version; lasting && version != events || !lasting && armed >= 0 && version != armed {
			return fmt.Errorf("version %d came after %d events, and with a one-shot watch on version %d", version, events, armed)
		}
		armed = version
	}
	return nil
}
