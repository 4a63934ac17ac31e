// Package dev is troupe dev: an ensemble of real server processes on loopback.
package dev

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/troupe-zk/troupe/netio"
)

// Options are the command's flags and surroundings.
type Options struct {
	Voters, Observers int
	// Port and AdminPort are the first peer's. With AnyAdminPort, a free port
	// stands in for one that is taken.
	Port, AdminPort int
	AnyAdminPort    bool
	// Dir is "" for a temporary directory.
	Dir      string
	Settings map[string]string
	// Program with ServeArgs and a file runs a server until its input ends.
	Program   string
	ServeArgs []string
	In        io.Reader
	Out       io.Writer
}

const (
	// pollInterval is how often the peers are asked for their roles, and
	// startPollInterval the same until all serve.
	pollInterval      = 250 * time.Millisecond
	startPollInterval = 20 * time.Millisecond
	startLimit        = time.Minute
	// stopLimit is how long a peer may take over a planned stop.
	stopLimit = 10 * time.Second
)

// ensemble is used by one goroutine only.
type ensemble struct {
	Options
	peers []*peer
	exits chan *peer
}

// Run runs the ensemble until ctx ends. No process outlives it.
func Run(ctx context.Context, opts Options) (err error) {
	e := &ensemble{Options: opts}
	if opts.Dir == "" {
		if e.Dir, err = os.MkdirTemp("", "troupe-dev-"); err != nil {
			return err
		}
		defer e.removeDir()
	}
	if e.Dir, err = filepath.Abs(e.Dir); err != nil {
		return err
	}
	if e.peers, err = layOut(e.Options); err != nil {
		return err
	}
	e.exits = make(chan *peer, len(e.peers))
	defer e.stopAll()
	for _, p := range e.peers {
		if err := p.start(e.Options, e.exits); err != nil {
			return err
		}
	}
	if err := e.awaitServing(ctx); err != nil || ctx.Err() != nil {
		return err
	}
	defer e.announce()()
	e.printPeers()
	e.printGuide(opts.Dir == "")
	e.attend(ctx)
	return nil
}

func (e *ensemble) awaitServing(ctx context.Context) error {
	limit := time.After(startLimit)
	for {
		select {
		case <-ctx.Done():
			return nil
		case p := <-e.exits:
			if p.reap(); ctx.Err() != nil {
				return nil
			}
			return fmt.Errorf("peer %d did not start: %s", p.id, p.lastWords())
		case <-limit:
			return fmt.Errorf("the peers found no leader in %v; run with --data DIR, and read the logs there", startLimit)
		case <-time.After(startPollInterval):
		}
		serving := true
		for _, p := range e.peers {
			p.role = p.askRole(ctx)
			serving = serving && p.role != roleDown && p.role != roleLooking
		}
		if serving {
			return nil
		}
	}
}

// attend reports what happens and does what is typed.
func (e *ensemble) attend(ctx context.Context) {
	typed := e.readLines(ctx)
	poll := time.NewTicker(pollInterval)
	defer poll.Stop()
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case line := <-typed:
			e.obey(line)
		case p := <-e.exits:
			if p.reap(); ctx.Err() == nil {
				e.reportExit(p)
			}
		case <-poll.C:
			e.reportRoles(ctx)
		}
	}
}

func (e *ensemble) readLines(ctx context.Context) <-chan string {
	surviveBackgroundRead()
	lines := make(chan string)
	go func() {
		for scanner := bufio.NewScanner(e.In); scanner.Scan(); {
			select {
			case lines <- scanner.Text():
			case <-ctx.Done():
				return
			}
		}
	}()
	return lines
}

func (e *ensemble) reportExit(p *peer) {
	how := p.exit.String()
	if p.exit.ExitCode() > 0 {
		how = p.lastWords()
	}
	e.say("peer %d (pid %d) is gone: %s\n          To bring it back, type \"start %d\" here, or run: %s serve %s",
		p.id, p.exit.Pid(), how, p.id, quoted(e.Program), quoted(p.configFile()))
}

func (e *ensemble) reportRoles(ctx context.Context) {
	for _, p := range e.peers {
		if p.role == roleFrozen {
			continue
		}
		role := p.askRole(ctx)
		// The end of a process of ours is reported with its cause.
		if role == p.role || ctx.Err() != nil || role == roleDown && p.running() {
			continue
		}
		p.role = role
		e.say("peer %d: %s", p.id, role)
	}
}

func (e *ensemble) say(format string, args ...any) {
	fmt.Fprintf(e.Out, "%s  %s\n", time.Now().Format(time.TimeOnly), fmt.Sprintf(format, args...))
}

func (e *ensemble) printPeers() {
	table := tabwriter.NewWriter(e.Out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "PEER\tROLE\tPID\tCLIENTS\tWEB PAGE")
	for _, p := range e.peers {
		role := p.role
		if p.cutOff {
			role += ", cut off"
		}
		fmt.Fprintf(table, "%d\t%s\t%s\t%s\thttp://%s/\n", p.id, role, p.pid(), netio.Loopback(p.port), netio.Loopback(p.adminPort))
	}
	_ = table.Flush()
}

func (e *ensemble) printGuide(temporary bool) {
	var addrs []string
	for _, p := range e.peers {
		addrs = append(addrs, netio.Loopback(p.port))
	}
	kept := ""
	if temporary {
		kept = " (removed at the end; --data DIR keeps them)"
	}
	fmt.Fprintf(e.Out, `
Connect any ZooKeeper client to %[1]s

  troupe cli --server %[1]s
  troupe actors --admin %[2]s --watch

Data and logs are in %[3]s%[4]s.
Type %[5]s for a peer.
Enter shows the table. Ctrl-C stops them all.
`, strings.Join(addrs, ","), netio.Loopback(e.peers[0].adminPort), e.Dir, kept, commandList)
}

func (e *ensemble) stopAll() {
	running := 0
	for _, p := range e.peers {
		if p.running() {
			p.stop()
			running++
		}
	}
	limit := time.After(stopLimit)
	for running > 0 {
		select {
		case p := <-e.exits:
			p.reap()
			running--
		case <-limit:
			for _, p := range e.peers {
				p.kill()
			}
		}
	}
}

// removeDir leaves the files alone if a peer that was started by hand has them.
func (e *ensemble) removeDir() {
	for _, p := range e.peers {
		if p.askRole(context.Background()) != roleDown {
			e.say("peer %d was started by hand and still runs, so %s stays", p.id, e.Dir)
			return
		}
	}
	if err := os.RemoveAll(e.Dir); err != nil {
		e.say("%v", err)
	}
}

// quoted makes a path one word for a shell.
func quoted(path string) string {
	if strings.ContainsAny(path, " \t'\"$&;()<>|*?`!#") {
		return "'" + strings.ReplaceAll(path, "'", `'\''`) + "'"
	}
	return path
}
