package dev

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/troupe-zk/troupe/actors/quorum/status"
	"github.com/troupe-zk/troupe/netio"
	"github.com/troupe-zk/troupe/persistence/zoocfg"
)

const (
	roleDown    = "down"
	roleLooking = "looking"
	roleFrozen  = "frozen"

	askLimit = time.Second
	// tailBytes is how much of a log is searched for its last line.
	tailBytes = 4096
)

// peer is one member, and its process while dev runs one.
type peer struct {
	id, port, adminPort int
	dir                 string
	role                string
	cutOff              bool

	process *exec.Cmd
	tether  io.WriteCloser
	exit    *os.ProcessState // of the last process
}

func (p *peer) configFile() string { return filepath.Join(p.dir, "zoo.cfg") }
func (p *peer) logFile() string    { return filepath.Join(p.dir, "troupe.log") }
func (p *peer) running() bool      { return p.process != nil }

func (p *peer) pid() string {
	if !p.running() {
		return "-"
	}
	return strconv.Itoa(p.process.Process.Pid)
}

// start sends p to exits when the process has ended. Then call reap.
func (p *peer) start(opts Options, exits chan<- *peer) error {
	log, err := os.OpenFile(p.logFile(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer func() { _ = log.Close() }()
	cmd := exec.Command(opts.Program, append(slices.Clip(opts.ServeArgs), p.configFile())...) //nolint:noctx // it ends by its tether
	cmd.Stdout, cmd.Stderr = log, log
	// Variables that were meant for a real server must not reach these.
	cmd.Env = slices.DeleteFunc(os.Environ(), zoocfg.IsVariable)
	if p.tether, err = cmd.StdinPipe(); err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return fmt.Errorf("cannot start peer %d: %w", p.id, err)
	}
	p.process = cmd
	go func() {
		_ = cmd.Wait() // reap reads the outcome
		exits <- p
	}()
	return nil
}

func (p *peer) reap() {
	p.exit, p.process, p.role, p.cutOff = p.process.ProcessState, nil, roleDown, false
}

// stop wakes a frozen server too, so that it sees its input end.
func (p *peer) stop() { _, _ = p.tether.Close(), p.thaw() }

func (p *peer) thaw() error {
	if p.role != roleFrozen {
		return nil
	}
	p.role = roleLooking
	return freeze(p.process.Process, false)
}

func (p *peer) kill() {
	if p.running() {
		_ = p.process.Process.Kill()
	}
}

// lastWords is the line with which a server that fails says why.
func (p *peer) lastWords() string {
	tail := make([]byte, tailBytes)
	if log, err := os.Open(p.logFile()); err == nil {
		size, _ := log.Seek(0, io.SeekEnd)
		n, _ := log.ReadAt(tail, max(0, size-tailBytes))
		_ = log.Close()
		text := strings.TrimSpace(string(tail[:n]))
		if cause, ok := strings.CutPrefix(text[strings.LastIndexByte(text, '\n')+1:], "troupe: "); ok {
			return cause
		}
	}
	return fmt.Sprintf("%v; see %s", p.exit, p.logFile())
}

// askRole goes by the admin port, so it also sees a peer that was started by hand.
func (p *peer) askRole(ctx context.Context) string {
	ctx, cancel := context.WithTimeout(ctx, askLimit)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+netio.Loopback(p.adminPort)+"/commands/zabstate", nil)
	if err != nil {
		return roleDown
	}
	reply, err := http.DefaultClient.Do(request)
	if err != nil {
		return roleDown
	}
	defer func() { _ = reply.Body.Close() }()
	var state struct {
		Leads bool   `json:"is_leader"`
		Votes bool   `json:"voting"`
		Phase string `json:"zabstate"`
	}
	switch err := json.NewDecoder(reply.Body).Decode(&state); {
	case err != nil:
		return roleDown
	case state.Phase != status.PhaseBroadcast:
		return roleLooking
	case state.Leads:
		return "leader"
	case state.Votes:
		return "follower"
	}
	return "observer"
}
