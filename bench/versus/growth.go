package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/troupe-zk/troupe/bench/cluster"
	"github.com/troupe-zk/troupe/bench/load"
	"github.com/troupe-zk/troupe/messages/jute"
)

// growth is something measured at two sizes, on fresh servers each time. Costs
// are given per item, so a ratio near 1 means that they grow no faster than the job.
type growth struct {
	row
	sizes [2]int
	// members gives the voters and observers for a size.
	members func(size int) (voters, observers int)
	measure func(ctx context.Context, t *table, s *servers, size int) error
}

func (b *bench) growths() []trial {
	tenfold := func(n int) [2]int { return [2]int{b.scaled(n), 10 * b.scaled(n)} }
	voters := func(n int) func(int) (int, int) { return func(int) (int, int) { return n, 0 } }
	var trials []trial
	for _, g := range []growth{
		{row{"nodes", "Nodes on 1 server"}, tenfold(1_000_000), voters(1), b.growNodes},
		{row{"failover", "Nodes on 3 servers"}, tenfold(1_000_000), voters(3), b.growFailover},
		{row{"children", "Children of one parent"}, tenfold(10_000), voters(1), b.growChildren},
		{row{"sessions", "Sessions on 1 server"}, tenfold(1000), voters(1), b.growSessions},
		{row{"watchers", "Watchers of one node"}, tenfold(1000), voters(1), b.growWatchers},
		{row{"ephemerals", "Ephemerals of one session"}, tenfold(10_000), voters(1), b.growEphemerals},
		{row{"voters", "Voters"}, [2]int{3, 5}, func(n int) (int, int) { return n, 0 }, b.growMembers("voters")},
		{row{"observers", "Observers beside 3 voters"}, [2]int{0, 2}, func(n int) (int, int) { return 3, n }, b.growMembers("observers")},
	} {
		t := &table{title: g.about, columns: [2]string{load.Count(int64(g.sizes[0])), load.Count(int64(g.sizes[1]))}}
		trials = append(trials, trial{[]row{g.row}, func(ctx context.Context, t *table) error { return b.grow(ctx, t, g) }, t})
	}
	return trials
}

func (b *bench) grow(ctx context.Context, t *table, g growth) error {
	for column, size := range g.sizes {
		fmt.Fprintf(b.progress, "%s: %s\n", g.about, t.columns[column])
		voters, observers := g.members(size)
		s, err := b.start(ctx, cluster.Troupe, column, cluster.Options{Voters: voters, Observers: observers})
		if err == nil {
			err = s.explain(g.measure(ctx, t, s, size))
			s.remove()
		}
		if err != nil {
			return fmt.Errorf("%s at %d: %w", g.name, size, err)
		}
	}
	return nil
}

// step is an action whose time is divided among the items.
type step struct {
	label string
	do    func() error
}

// timeSteps runs the steps in order. One without a label is not recorded.
func (b *bench) timeSteps(ctx context.Context, t *table, s *servers, items int, steps ...step) error {
	for _, step := range steps {
		began := time.Now()
		if err := cmp.Or(step.do(), ctx.Err()); err != nil {
			return err
		}
		if step.label != "" {
			b.note(s, t.named(step.label, nanoseconds), float64(time.Since(began))/float64(items))
		}
	}
	return nil
}

func (b *bench) readsAndWrites(ctx context.Context, t *table, s *servers, name string, sessions, inFlight int) error {
	for i, kind := range []string{"Writes", "Reads"} {
		w := work{sessions: sessions, inFlight: inFlight, readPercent: float64(100 * i)}
		rate, p99 := t.named(kind, perSecond), t.named(kind+", p99", nanoseconds)
		if err := b.measureLoad(ctx, []*servers{s}, name+"-"+kind, w, rate, p99); err != nil {
			return err
		}
	}
	return nil
}

func (b *bench) growNodes(ctx context.Context, t *table, s *servers, n int) error {
	took, err := b.fill(ctx, s, n)
	if err != nil {
		return err
	}
	b.note(s, t.named("Create, per node", nanoseconds), float64(took)/float64(n))
	if err := b.noteMemory(ctx, s, t.named("Memory, per node", byteCount), n); err != nil {
		return err
	}
	if err := b.readsAndWrites(ctx, t, s, "nodes-"+strconv.Itoa(n), 32, 64); err != nil {
		return err
	}
	for range b.rounds {
		took, err := s.timeRestart(ctx)
		if err != nil {
			return err
		}
		b.note(s, t.named("Restart, per node", nanoseconds), float64(took)/float64(n))
	}
	return nil
}

func (b *bench) growFailover(ctx context.Context, t *table, s *servers, n int) error {
	if _, err := b.fill(ctx, s, n); err != nil {
		return err
	}
	if err := s.settle(ctx); err != nil {
		return err
	}
	return b.failovers(ctx, 2*b.rounds+1, []*servers{s}, t.named(failoverRow.about, nanoseconds), (*cluster.Member).Kill)
}

func (b *bench) growChildren(ctx context.Context, t *table, s *servers, n int) error {
	c, err := load.Dial(s.Members[0].Addr)
	if err != nil {
		return err
	}
	defer c.Drop()
	for round := 0; round < b.rounds && err == nil; round++ {
		parent := "/parent-" + strconv.Itoa(round)
		err = b.timeSteps(ctx, t, s, n,
			step{"Create, per child", func() error { return createFamily(c, parent, n, jute.ModePersistent) }},
			step{"List, per child", func() error { return expectChildren(c, parent, n) }},
			step{"Delete, per child", func() error {
				return c.Repeat(jute.OpDelete, n, window, func(i int) jute.Message {
					return &jute.VersionRequest{Path: child(parent, i), Version: jute.AnyVersion}
				})
			}})
	}
	return err
}

func expectChildren(c *load.Conn, parent string, n int) error {
	var reply jute.NamesReply
	err := c.Call(jute.OpGetChildren, &jute.ReadRequest{Path: parent}, &reply)
	if err == nil && len(reply.Names) != n {
		err = fmt.Errorf("%s has %d children, not %d", parent, len(reply.Names), n)
	}
	return err
}

func (b *bench) growEphemerals(ctx context.Context, t *table, s *servers, n int) error {
	for round := range b.rounds {
		conns, err := load.DialAll(s.Addrs(), 2)
		if err != nil {
			return err
		}
		owner, witness, parent := conns[0], conns[1], "/parent-"+strconv.Itoa(round)
		err = b.timeSteps(ctx, t, s, n,
			step{"Create, per node", func() error { return createFamily(owner, parent, n, jute.ModeEphemeral) }},
			step{"Close the session, per node", func() error { return cmp.Or(owner.Close(), expectChildren(witness, parent, 0)) }})
		owner.Drop()
		if err := cmp.Or(err, witness.Close()); err != nil {
			return err
		}
	}
	return nil
}

func (b *bench) growSessions(ctx context.Context, t *table, s *servers, n int) error {
	pid := s.Members[0].Pid()
	empty, err := resident(pid)
	for round := 0; round < b.rounds && err == nil; round++ {
		var conns []*load.Conn
		err = b.timeSteps(ctx, t, s, n,
			step{"Open, per session", func() (err error) {
				conns, err = load.DialAll(s.Addrs(), n)
				return err
			}},
			step{"", func() error {
				full, err := resident(pid)
				// Later rounds would count the garbage of earlier ones.
				if err == nil && round == 0 {
					b.note(s, t.named("Memory, per session", byteCount), (full-empty)/float64(n))
				}
				return err
			}},
			step{"Close, per session", func() error { return load.CloseAll(conns) }})
	}
	if err != nil {
		return err
	}
	return b.readsAndWrites(ctx, t, s, "sessions-"+strconv.Itoa(n), n, 1)
}

func (b *bench) growWatchers(ctx context.Context, t *table, s *servers, n int) error {
	return b.withWatchers(s, n, func(watch, notify func() error) error {
		return b.timeSteps(ctx, t, s, n, step{"Set a watch, per watcher", watch}, step{"A write to its last event, per watcher", notify})
	})
}

// withWatchers calls measure once in each round. With watch, n sessions each set a
// watch on one node. With notify, that node is written, and they all read the event.
func (b *bench) withWatchers(s *servers, n int, measure func(watch, notify func() error) error) error {
	const node = "/watched"
	conns, err := load.DialAll(s.Addrs(), n+1)
	if err != nil {
		return err
	}
	writer, watchers := conns[0], conns[1:]
	watch := func(_ int, c *load.Conn) error {
		err := c.Call(jute.OpGetData, &jute.ReadRequest{Path: node, Watch: true}, nil)
		for deadline := time.Now().Add(longestWait); errors.Is(err, jute.NoNode) && time.Now().Before(deadline); { // its member lags
			err = c.Call(jute.OpGetData, &jute.ReadRequest{Path: node, Watch: true}, nil)
		}
		return err
	}
	notify := func() error {
		if err := writer.Call(jute.OpSetData, &jute.SetDataRequest{Path: node, Data: value, Version: jute.AnyVersion}, nil); err != nil {
			return err
		}
		for _, c := range watchers {
			if event, err := c.AwaitEvent(); err != nil {
				return err
			} else if event.Path != node {
				return fmt.Errorf("a watcher of %s was told of %q", node, event.Path)
			}
		}
		return nil
	}
	_, err = writer.Create(node, value, jute.ModePersistent)
	for round := 0; round < b.rounds && err == nil; round++ {
		err = measure(func() error { return load.Each(watchers, watch) }, notify)
	}
	return cmp.Or(err, load.CloseAll(conns))
}

func (b *bench) growMembers(name string) func(context.Context, *table, *servers, int) error {
	return func(ctx context.Context, t *table, s *servers, n int) error {
		return b.readsAndWrites(ctx, t, s, name+"-"+strconv.Itoa(n), 32, 64)
	}
}
