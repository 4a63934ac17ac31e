// Package cluster runs real server processes on loopback, either Apache
// ZooKeeper's or Troupe's, from the same generated zoo.cfg. It is not for use
// outside Troupe.
package cluster

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/netio"
)

// Options describes a cluster. Only Dir is required.
type Options struct {
	Kind Kind
	// Dir gets a folder for each member, with its zoo.cfg, its log and its data.
	Dir string
	// Voters is 1 if unset. One voter with no observer runs standalone.
	Voters    int
	Observers int
	// DataDirs, if set, has each member's dataDir in place of a folder in Dir.
	DataDirs []string
	// Settings go into zoo.cfg, over the defaults. An empty value removes a default.
	Settings map[string]string
	// Properties are those that Apache takes only as -DKEY=VALUE, under their full names.
	Properties map[string]string
	// JVMFlags replace the default flags of Apache's JVM, which favour a quick start.
	JVMFlags []string
	// Env is added to each server's environment.
	Env []string
	// TLS adds a secureClientPort. Settings must name the key and trust stores.
	TLS bool
	// Proxied sends all traffic between members through proxies, for Partition.
	Proxied bool
}

// Cluster is a standalone server or an ensemble. It is safe for concurrent use.
type Cluster struct {
	// Members has the voters, then the observers. Members[i].ID is i+1.
	Members []*Member

	options Options
	links   []link
}

// New chooses ports and writes the configuration, but starts no server.
func New(options Options) (*Cluster, error) {
	options.Voters = max(options.Voters, 1)
	size := options.Voters + options.Observers
	if options.Dir == "" {
		return nil, errors.New("cluster: Options.Dir is empty")
	}
	if n := len(options.DataDirs); n != 0 && n != size {
		return nil, fmt.Errorf("cluster: %d data directories for %d members", n, size)
	}
	c := &Cluster{options: options}
	for i := range size {
		m, err := c.newMember(i)
		if err != nil {
			return nil, err
		}
		c.Members = append(c.Members, m)
	}
	if err := c.configure(); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

func (c *Cluster) newMember(index int) (*Member, error) {
	ports, err := netio.FreePorts(5)
	if err != nil {
		return nil, err
	}
	dir, err := filepath.Abs(filepath.Join(c.options.Dir, fmt.Sprintf("member-%d", index+1)))
	if err != nil {
		return nil, err
	}
	m := &Member{
		ID: index + 1, Observer: index >= c.options.Voters,
		Addr: netio.Loopback(ports[0]), AdminAddr: netio.Loopback(ports[1]),
		PeerAddr: netio.Loopback(ports[2]), ElectionAddr: netio.Loopback(ports[3]),
		DataDir: filepath.Join(dir, "data"), Config: filepath.Join(dir, "zoo.cfg"), LogFile: filepath.Join(dir, "server.log"),
		kind: c.options.Kind, options: &c.options,
	}
	if c.options.TLS {
		m.SecureAddr = netio.Loopback(ports[4])
	}
	if len(c.options.DataDirs) > 0 {
		if m.DataDir, err = filepath.Abs(c.options.DataDirs[index]); err != nil {
			return nil, err
		}
	}
	return m, errors.Join(os.MkdirAll(dir, 0o750), os.MkdirAll(m.DataDir, 0o750))
}

// Start is New, StartAll and AwaitServing. The caller must Close the result.
func Start(ctx context.Context, options Options) (*Cluster, error) {
	c, err := New(options)
	if err != nil {
		return nil, err
	}
	if err = c.StartAll(); err == nil {
		err = c.AwaitServing(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

// Use has later starts run another kind of server, on the same ports and files.
func (c *Cluster) Use(kind Kind) {
	for _, m := range c.Members {
		m.mu.Lock()
		m.kind = kind
		m.mu.Unlock()
	}
}

// StartAll starts the members that are not running, and does not wait for them.
func (c *Cluster) StartAll() error { return c.each((*Member).Start) }

// StopAll stops every member with SIGTERM.
func (c *Cluster) StopAll() error { return c.each((*Member).Stop) }

// KillAll stops every member with SIGKILL.
func (c *Cluster) KillAll() error { return c.each((*Member).Kill) }

// Close kills every member and closes the proxies. It leaves the files. It fails
// if an actor of any member did not handle a message, or could not deliver one.
func (c *Cluster) Close() error {
	err := c.KillAll()
	for _, l := range c.links {
		l.Close()
	}
	for _, m := range c.Members {
		for line := range strings.Lines(m.Log()) {
			if strings.Contains(line, stage.LostWarning) {
				err = errors.Join(err, fmt.Errorf("%v logged: %s", m, line))
			}
		}
	}
	return err
}

func (c *Cluster) each(do func(*Member) error) error {
	errs := make([]error, len(c.Members))
	var all sync.WaitGroup
	for i, m := range c.Members {
		all.Go(func() { errs[i] = do(m) })
	}
	all.Wait()
	return errors.Join(errs...)
}

// Addrs lists the members' client addresses.
func (c *Cluster) Addrs() []string {
	var addrs []string
	for _, m := range c.Members {
		addrs = append(addrs, m.Addr)
	}
	return addrs
}

// ConnectString is Addrs with commas between.
func (c *Cluster) ConnectString() string { return strings.Join(c.Addrs(), ",") }

// AwaitServing waits until every member that was started, and is not paused,
// serves clients. It fails at once if one of them exits.
func (c *Cluster) AwaitServing(ctx context.Context) error {
	for _, m := range c.active() {
		if err := m.AwaitServing(ctx); err != nil {
			return err
		}
	}
	return nil
}

// Leader waits until exactly one member says that it leads or is standalone.
func (c *Cluster) Leader(ctx context.Context) (*Member, error) {
	var leaders []*Member
	err := poll(ctx, func() (bool, error) {
		leaders = slices.DeleteFunc(c.active(), func(m *Member) bool {
			status, err := m.Status(ctx)
			return err != nil || status.Mode != Leader && status.Mode != Standalone
		})
		return len(leaders) == 1, nil
	})
	if err != nil {
		return nil, fmt.Errorf("%d members lead: %w", len(leaders), err)
	}
	return leaders[0], nil
}

func (c *Cluster) active() []*Member {
	return slices.DeleteFunc(slices.Clone(c.Members), func(m *Member) bool {
		m.mu.Lock()
		defer m.mu.Unlock()
		return m.process == nil || m.paused
	})
}
