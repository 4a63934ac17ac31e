// Package peer runs Troupe inside a Go program or test: one server with Start,
// or a whole ensemble with StartEnsemble. Servers share no state, so a process
// may run any number, and a stopped one leaves no goroutine behind.
package peer

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"strconv"
	"time"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/host"
	"github.com/troupe-zk/troupe/netio"
	"github.com/troupe-zk/troupe/persistence/zoocfg"
)

// Options describe one server. The zero value is a silent standalone server on a
// free loopback port, with no admin port, whose data goes when it stops.
type Options struct {
	// Dir is the data directory. If it is empty, and File and Settings name none,
	// a temporary one is used.
	Dir string
	// File is a zoo.cfg to read. With one, the defaults are those of troupe serve.
	File string
	// Settings are keys of zoo.cfg, as docs/configuration.md lists them. They win
	// over File.
	Settings   map[string]string
	Processors []extend.Processor
	Log        zerolog.Logger
}

// Peer is a running server.
type Peer struct {
	host    *host.Server
	tempDir string
}

// startLimit bounds the wait for servers that depend on nothing outside.
const startLimit = time.Minute

// Start starts a server. A standalone one is serving when Start returns. A
// member of an ensemble serves once it has a quorum: see AwaitServing.
func Start(opts Options) (_ *Peer, err error) {
	p := new(Peer)
	defer func() {
		if err != nil {
			err = errors.Join(err, os.RemoveAll(p.tempDir))
		}
	}()
	if opts.Dir+opts.File+opts.Settings["dataDir"] == "" {
		if p.tempDir, err = os.MkdirTemp("", "troupe-"); err != nil {
			return nil, err
		}
		opts.Dir = p.tempDir
	}
	config, err := opts.load()
	if err != nil {
		return nil, err
	}
	if p.host, err = host.Start(config, host.Options{Processors: opts.Processors, Log: opts.Log}); err != nil {
		return nil, err
	}
	if config.Membership == nil {
		ctx, cancel := context.WithTimeout(context.Background(), startLimit)
		defer cancel()
		if err := p.AwaitServing(ctx); err != nil {
			_ = p.Stop() // its error is in err already
			return nil, err
		}
	}
	return p, nil
}

func (o Options) load() (*zoocfg.Config, error) {
	settings := map[string]string{}
	if o.Dir != "" {
		settings["dataDir"] = o.Dir
	}
	if o.File == "" {
		settings["admin.enableServer"] = strconv.FormatBool(o.Settings["admin.serverPort"] != "")
		// Every client comes from loopback, and a test should not fill 64 MiB.
		settings["maxClientCnxns"], settings["preAllocSize"] = "0", "4096"
	}
	maps.Copy(settings, o.Settings)
	ports, err := netio.FreePorts(1)
	if err != nil {
		return nil, err
	}
	return zoocfg.Load(zoocfg.Sources{File: o.File, Set: settings, SetOrigin: "Settings", ClientPort: ports[0]})
}

// Addr is the host and port for clients, or "" if there is only a TLS port.
func (p *Peer) Addr() string { return p.host.Addr() }

// SecureAddr is the address of secureClientPort, or "".
func (p *Peer) SecureAddr() string { return p.host.SecureAddr() }

// AdminAddr is the address of the admin port, or "". Setting admin.serverPort
// to 0 opens it on a free port.
func (p *Peer) AdminAddr() string { return p.host.AdminAddr() }

// Role is what a server is doing, by the name that ZooKeeper's tools print.
type Role string

// The roles.
const (
	Looking    Role = "looking"
	Leader     Role = "leader"
	Follower   Role = "follower"
	Observer   Role = "observer"
	Standalone Role = "standalone"
	ReadOnly   Role = "read-only"
	Stopped    Role = "stopped"
)

// ID is the server's number in its ensemble.
func (p *Peer) ID() int { return int(p.host.Status().Self) }

// Role is Looking whenever a running server serves no client.
func (p *Peer) Role() Role {
	select {
	case <-p.Done():
		return Stopped
	default:
	}
	if !p.host.Serving() {
		return Looking
	}
	return Role(p.host.Status().Role.String())
}

// AwaitServing waits until the server serves clients.
func (p *Peer) AwaitServing(ctx context.Context) error {
	role := Looking
	if err := await(ctx, func() bool { role = p.Role(); return role != Looking }); err != nil {
		return fmt.Errorf("server %d is not serving: %w", p.ID(), err)
	}
	if role == Stopped {
		return errors.Join(fmt.Errorf("server %d has stopped", p.ID()), p.host.Err())
	}
	return nil
}

// pollInterval is how often a waiting caller looks at the servers.
const pollInterval = 2 * time.Millisecond

func await(ctx context.Context, done func() bool) error {
	ticker := time.NewTicker(pollInterval)
	defer ticker.Stop()
	for !done() {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return nil
}

// Done is closed when the server has stopped, on request or because it failed.
// Stop then gives the reason.
func (p *Peer) Done() <-chan struct{} { return p.host.Done() }

// Stop stops the server, a leader after handing over, and waits until its ports
// and files are free. It returns the failure that stopped it earlier, if any.
func (p *Peer) Stop() error {
	p.host.Stop()
	<-p.Done()
	return errors.Join(p.host.Err(), os.RemoveAll(p.tempDir))
}

// Kill is Stop with every connection cut first, so that the other members and
// the clients see a crash.
func (p *Peer) Kill() error {
	p.host.Kill()
	return p.Stop()
}
