// Package load puts load on any ZooKeeper server and checks every reply. It is
// not for use outside Troupe.
//
// It often shares a machine with the servers, so it speaks the protocol itself:
// requests are encoded once, and a whole batch costs one read, one write and one
// look at the clock. The loop is closed: each reply is replaced by a new request.
package load

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/troupe-zk/troupe/messages/jute"
)

// DefaultPrefix starts the name of each session's node.
const DefaultPrefix = "/troupe-load-"

const (
	maxSessions  = 100_000
	maxInFlight  = 100_000
	maxValueSize = 16 << 20
	// maxUnderWay bounds the values of all requests in flight.
	maxUnderWay = 4 << 30
	// opening is how many sessions are opened or closed at once. More would overrun
	// the 50 that Apache lets wait to be accepted.
	opening = 32
)

// Options describe a load.
type Options struct {
	// Servers get the sessions in turn.
	Servers  []string `json:"servers"`
	Sessions int      `json:"sessions"`
	// InFlight is the number of requests that each session keeps under way.
	InFlight int `json:"in_flight"`
	// ReadPercent of the requests are getData, and the rest setData.
	ReadPercent float64 `json:"read_percent"`
	ValueSize   int     `json:"value_bytes"`
	// Prefix starts the path of each session's ephemeral node.
	Prefix string `json:"-"`
	Access Access `json:"-"`
	// Resume carries a session whose socket breaks on at the next server.
	Resume bool `json:"-"`
}

func (o Options) validate() error {
	switch {
	case len(o.Servers) == 0:
		return errors.New("no server is named")
	case o.Sessions < 1 || o.Sessions > maxSessions:
		return fmt.Errorf("sessions must be from 1 to %d, not %d", maxSessions, o.Sessions)
	case o.InFlight < 1 || o.InFlight > maxInFlight:
		return fmt.Errorf("requests in flight must be from 1 to %d, not %d", maxInFlight, o.InFlight)
	case !(o.ReadPercent >= 0 && o.ReadPercent <= 100):
		return fmt.Errorf("the share of reads must be from 0 to 100 percent, not %v", o.ReadPercent)
	case o.ValueSize < 0 || o.ValueSize > maxValueSize:
		return fmt.Errorf("the value size must be from 0 to %d bytes, not %d", maxValueSize, o.ValueSize)
	case int64(o.Sessions)*int64(o.InFlight)*int64(max(o.ValueSize, 100)) > maxUnderWay:
		return fmt.Errorf("sessions × requests in flight × value size is over %d GiB", maxUnderWay>>30)
	}
	if err := jute.ValidatePath(o.Prefix + "0"); err != nil {
		return fmt.Errorf("the prefix %q: %w", o.Prefix, err)
	}
	return nil
}

// Run is a load under way.
type Run struct {
	opts      Options
	readBelow uint64 // a request is a read if 32 random bits are below this
	began     time.Time
	conns     []*Conn
	drivers   sync.WaitGroup
	stopping  atomic.Bool

	failOnce sync.Once
	failed   chan struct{}
	err      error

	mu      sync.Mutex
	sample  *Sample
	takenAt time.Duration
	cpuAt   time.Duration
}

// Start opens the sessions and sets them going. The caller must call Stop.
func Start(opts Options) (*Run, error) {
	if err := opts.validate(); err != nil {
		return nil, err
	}
	conns, err := opts.Access.DialAll(opts.Servers, opts.Sessions)
	if err != nil {
		return nil, err
	}
	r := &Run{
		opts: opts, conns: conns, readBelow: uint64(opts.ReadPercent / 100 * (1 << 32)),
		failed: make(chan struct{}), sample: NewSample(),
	}
	drivers := make([]*driver, len(conns))
	err = Each(conns, func(i int, c *Conn) (err error) {
		drivers[i], err = newDriver(r, c, i)
		return err
	})
	if err != nil {
		_ = CloseAll(conns)
		return nil, err
	}
	r.began, r.cpuAt = time.Now(), cpuTime()
	for i, d := range drivers {
		r.drivers.Go(func() {
			err := d.persist()
			if r.conns[i] = d.conn; err != nil {
				d.conn.Drop()
				r.fail(fmt.Errorf("%s: %w", d.conn.addr, err))
			}
		})
	}
	return r, nil
}

func (r *Run) clock() time.Duration { return time.Since(r.began) }

func (r *Run) fail(err error) {
	r.failOnce.Do(func() {
		r.err = err
		close(r.failed)
	})
}

func (r *Run) record(latency time.Duration, count, writes int64) {
	if count == 0 {
		return
	}
	r.mu.Lock()
	r.sample.record(latency, count, writes)
	r.mu.Unlock()
}

func (r *Run) recordBreak(unanswered int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.sample.Breaks++
	r.sample.Unanswered += unanswered
}

// Take waits for d, or until ctx is done, and returns the replies that have come
// since the last Take. It fails at once if a reply is wrong or a session is lost,
// and then returns the replies up to that.
func (r *Run) Take(ctx context.Context, d time.Duration) (*Sample, error) {
	var err error
	select {
	case <-r.failed:
		err = r.err
	case <-ctx.Done():
	case <-time.After(d):
	}
	next, cpu := NewSample(), cpuTime()
	r.mu.Lock()
	defer r.mu.Unlock()
	taken, now := r.sample, r.clock()
	taken.Elapsed, taken.CPU = now-r.takenAt, cpu-r.cpuAt
	r.sample, r.takenAt, r.cpuAt = next, now, cpu
	return taken, err
}

// Stop checks the replies that are still due, and closes the sessions. It returns
// the run's first failure.
func (r *Run) Stop() error {
	r.stopping.Store(true)
	r.drivers.Wait()
	if err := CloseAll(r.conns); err != nil {
		r.fail(fmt.Errorf("closing a session: %w", err))
	}
	return r.err
}

// DialAll opens n sessions, on the servers in turn.
func DialAll(servers []string, n int) ([]*Conn, error) { return Access{}.DialAll(servers, n) }

// DialAll is as the function of that name.
func (a Access) DialAll(servers []string, n int) ([]*Conn, error) {
	conns := make([]*Conn, n)
	var failed atomic.Bool
	err := Each(conns, func(i int, _ *Conn) (err error) {
		if failed.Load() {
			return nil
		}
		if conns[i], err = a.Dial(servers[i%len(servers)]); err != nil {
			failed.Store(true)
		}
		return err
	})
	if err != nil {
		_ = CloseAll(conns)
		return nil, err
	}
	return conns, nil
}

// CloseAll closes the sessions that are not nil.
func CloseAll(conns []*Conn) error {
	return Each(conns, func(_ int, c *Conn) error {
		if c == nil {
			return nil
		}
		return c.Close()
	})
}

// Each calls f for every session, several at a time, and returns the first error.
func Each(conns []*Conn, f func(i int, c *Conn) error) error {
	var group errgroup.Group
	group.SetLimit(opening)
	for i, c := range conns {
		group.Go(func() error { return f(i, c) })
	}
	return group.Wait()
}
