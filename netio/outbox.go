package netio

import (
	"sync"
	"sync/atomic"
)

// chunkSize is the unit in which a backlog is kept and counted down.
const chunkSize = 64 << 10

type chunk [chunkSize]byte

// chunks lends buffers to whichever sockets have bytes in hand, so that idle
// ones hold none.
var chunks = sync.Pool{New: func() any { return new(chunk) }}

// outbox sends a connection's bytes in order, without blocking the writer.
type outbox struct {
	conn *conn
	// tryWrite sends what the kernel takes at once, and says how much that was.
	tryWrite func([]byte) int
	backlog  atomic.Int64

	mu     sync.Mutex
	queue  [][]byte      // each a prefix of a chunk
	busy   chan struct{} // non-nil while flush runs, and closed when it ends
	broken bool
}

func (o *outbox) write(b []byte) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.broken {
		return
	}
	if o.busy == nil {
		// A failure sends nothing here. Then flush meets it too, and reports it.
		if b = b[o.tryWrite(b):]; len(b) == 0 {
			return
		}
		o.busy = make(chan struct{})
		o.conn.network.running.Go(o.flush)
	}
	o.backlog.Add(int64(len(b)))
	for len(b) > 0 {
		if len(o.queue) == 0 || len(o.queue[len(o.queue)-1]) == chunkSize {
			o.queue = append(o.queue, chunks.Get().(*chunk)[:0])
		}
		last := &o.queue[len(o.queue)-1]
		n := min(len(b), chunkSize-len(*last))
		*last, b = append(*last, b[:n]...), b[n:]
	}
}

func (o *outbox) flush() {
	var err error
	for b := o.take(nil); b != nil; b = o.take(err) {
		_, err = o.conn.tcp.Write(b)
		o.backlog.Add(-int64(len(b)))
		chunks.Put((*chunk)(b[:chunkSize]))
	}
	o.conn.deliver(Event{Drained: err == nil, Err: err})
}

// take returns the next bytes to send, or nil when flush is to end.
func (o *outbox) take(failure error) []byte {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.broken = failure != nil; o.broken || len(o.queue) == 0 {
		o.backlog.Store(0)
		close(o.busy)
		o.queue, o.busy = nil, nil
		return nil
	}
	b := o.queue[0]
	o.queue[0], o.queue = nil, o.queue[1:]
	return b
}

func (o *outbox) awaitIdle() {
	o.mu.Lock()
	busy := o.busy
	o.mu.Unlock()
	if busy != nil {
		<-busy
	}
}
