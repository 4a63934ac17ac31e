package load

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/troupe-zk/troupe/messages/jute"
)

const (
	stampSize   = 4
	versionSize = 4
	// socketRoom is what a socket takes without its reader's help. A session that
	// may have more under way writes from a second goroutine, or it and the server
	// could each wait for the other to read.
	socketRoom = 64 << 10
)

// driver keeps one session's requests in flight. Only it writes its node, so it
// knows the version and the value that each reply must show.
type driver struct {
	run  *Run
	conn *Conn
	path string
	rand *rand.PCG

	// The two requests, encoded once. Sending copies one and patches it.
	read, write []byte
	value       []byte // as of the last reply
	sent, acked int32  // writes, and so the node's version

	flight     []request // a ring
	oldest, n  int
	batch      []byte
	backlog    chan []byte // to the second goroutine, if there is one
	deadlineAt time.Duration
}

type request struct {
	at    time.Duration
	xid   jute.Xid
	write bool
}

func newDriver(run *Run, conn *Conn, index int) (*driver, error) {
	d := &driver{
		run: run, conn: conn, rand: rand.NewPCG(uint64(index), 0),
		value: make([]byte, run.opts.ValueSize), flight: make([]request, run.opts.InFlight),
	}
	for i := range d.value {
		d.value[i] = byte(d.rand.Uint64())
	}
	stamp(d.value, 0)
	var err error
	// An ephemeral node leaves nothing behind, however the run ends.
	if d.path, err = conn.Create(run.opts.Prefix, d.value, jute.ModeEphemeralSequential); err != nil {
		return nil, err
	}
	d.read = encode(0, jute.OpGetData, &jute.ReadRequest{Path: d.path})
	d.write = encode(0, jute.OpSetData, &jute.SetDataRequest{Path: d.path, Data: d.value, Version: jute.AnyVersion})
	return d, nil
}

func encode(xid jute.Xid, op jute.OpCode, body jute.Message) []byte {
	var w jute.Writer
	start := w.BeginRequest(xid, op)
	if body != nil {
		body.Encode(&w)
	}
	w.EndFrame(start)
	return w.Bytes()
}

// stamp makes each version's value differ from the one before.
func stamp(value []byte, version int32) {
	var b [stampSize]byte
	binary.LittleEndian.PutUint32(b[:], uint32(version))
	copy(value, b[:])
}

// drive returns once the run is stopping and every reply has come.
func (d *driver) drive() error {
	now := d.run.clock()
	if err := d.extendDeadline(now); err != nil {
		return err
	}
	if len(d.flight)*len(d.write) > socketRoom {
		d.backlog = make(chan []byte, len(d.flight))
		defer close(d.backlog)
		go writeBacklog(d.conn, d.backlog)
	}
	if first := d.refill(now); len(first) > 0 {
		if _, err := d.conn.tcp.Write(first); err != nil {
			return err
		}
	}
	return d.conn.pump(d.step)
}

func writeBacklog(c *Conn, backlog <-chan []byte) {
	for batch := range backlog {
		// A broken socket shows in the reads.
		_, _ = c.tcp.Write(batch)
	}
}

func (d *driver) extendDeadline(now time.Duration) error {
	d.deadlineAt = now
	return d.conn.tcp.SetDeadline(d.run.began.Add(now + patience))
}

// step checks the replies that one read brought, and replaces their requests.
func (d *driver) step() (out []byte, done bool, err error) {
	now := d.run.clock()
	if err := d.settle(now); err != nil {
		return nil, true, err
	}
	if now-d.deadlineAt > time.Second {
		if err := d.extendDeadline(now); err != nil {
			return nil, true, err
		}
	}
	if d.run.stopping.Load() {
		return nil, d.n == 0, nil
	}
	return d.refill(now), false, nil
}

func (d *driver) settle(now time.Duration) error {
	// Requests that left together and are answered together count in one go.
	var at time.Duration
	var count, writes int64
	for {
		frame, err := d.conn.nextFrame()
		if frame == nil {
			d.run.record(now-at, count, writes)
			return err
		}
		if d.n == 0 {
			return fmt.Errorf("%s: a reply came that nothing asked for", d.path)
		}
		r := d.flight[d.oldest]
		if d.oldest++; d.oldest == len(d.flight) {
			d.oldest = 0
		}
		d.n--
		if err := d.check(r, frame); err != nil {
			return fmt.Errorf("%s: %w", d.path, err)
		}
		if r.at != at {
			d.run.record(now-at, count, writes)
			at, count, writes = r.at, 0, 0
		}
		count++
		if r.write {
			writes++
		}
	}
}

func (d *driver) check(r request, frame []byte) error {
	if err := d.conn.openReply(frame, r.xid); err != nil {
		return err
	}
	body := &d.conn.body
	if r.write {
		d.acked++
		stamp(d.value, d.acked)
	} else if !bytes.Equal(body.Buffer(), d.value) {
		return fmt.Errorf("a read did not return the value of version %d", d.acked)
	}
	var stat jute.Stat
	stat.Decode(body)
	switch {
	case body.Err() != nil:
		return body.Err()
	case stat.Version != d.acked || int(stat.DataLength) != len(d.value):
		return fmt.Errorf("a reply shows version %d with %d bytes, where version %d with %d is due",
			stat.Version, stat.DataLength, d.acked, len(d.value))
	}
	return nil
}

// refill fills the window, and returns what the caller must send.
func (d *driver) refill(now time.Duration) []byte {
	batch := d.batch[:0]
	for ; d.n < len(d.flight); d.n++ {
		d.conn.xid = nextXid(d.conn.xid)
		r := request{at: now, xid: d.conn.xid, write: d.rand.Uint64()>>32 >= d.run.readBelow}
		start := len(batch)
		if r.write {
			d.sent++
			batch = append(batch, d.write...)
			end := len(batch) - versionSize
			stamp(batch[end-len(d.value):end], d.sent)
		} else {
			batch = append(batch, d.read...)
		}
		binary.BigEndian.PutUint32(batch[start+lengthSize:], uint32(r.xid))
		slot := d.oldest + d.n
		if slot >= len(d.flight) {
			slot -= len(d.flight)
		}
		d.flight[slot] = r
	}
	if d.backlog != nil && len(batch) > 0 {
		d.backlog <- batch
		return nil
	}
	d.batch = batch
	return batch
}
