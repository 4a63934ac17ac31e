package cluster

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"time"
)

// stopGrace is how long a server has to obey SIGTERM.
const stopGrace = 30 * time.Second

// Member is one server, which keeps its ports and files across restarts.
type Member struct {
	ID       int
	Observer bool
	// Addr is for clients, and SecureAddr too if Options.TLS is set.
	Addr, SecureAddr string
	// AdminAddr is served if Options.Settings has admin.enableServer=true.
	AdminAddr              string
	PeerAddr, ElectionAddr string
	// DataDir, Config and LogFile are absolute paths. Every run appends to the log.
	DataDir, Config, LogFile string

	options *Options
	mu      sync.Mutex
	kind    Kind
	binary  string   // in place of the kind's program, if set
	process *process // nil unless started and not told to stop
	paused  bool
}

type process struct {
	*os.Process
	exited chan struct{}
	result error // set before exited is closed
}

func (p *process) hasExited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// launch starts a command that dies with this process. Linux ties that to the
// thread that forked, so the thread is held for as long as the command runs.
func launch(command *exec.Cmd) (*process, error) {
	p, started := &process{exited: make(chan struct{})}, make(chan error)
	command.SysProcAttr = dieWithParent()
	go func() {
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := command.Start()
		p.Process = command.Process
		started <- err
		if err == nil {
			p.result = command.Wait()
			close(p.exited)
		}
	}()
	return p, <-started
}

func (m *Member) String() string { return fmt.Sprintf("member %d", m.ID) }

// Start runs the server unless it is running, and does not wait for it to serve.
func (m *Member) Start() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.process != nil && !m.process.hasExited() {
		return nil
	}
	words, err := commandLine(m.kind, m.Config, m.options)
	if err != nil {
		return err
	}
	words[0] = cmp.Or(m.binary, words[0])
	log, err := os.OpenFile(m.LogFile, os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	command := exec.Command(words[0], words[1:]...)
	command.Stdout, command.Stderr, command.Env = log, log, append(inheritedEnv(), m.options.Env...)
	p, err := launch(command)
	if err != nil {
		return fmt.Errorf("start %v: %w", m, err)
	}
	m.process, m.paused = p, false
	return nil
}

// Stop sends SIGTERM and waits for the exit. It does nothing to a stopped member.
func (m *Member) Stop() error { return m.end(syscall.SIGTERM) }

// Kill sends SIGKILL and waits for the exit. It does nothing to a stopped member.
func (m *Member) Kill() error { return m.end(syscall.SIGKILL) }

func (m *Member) end(signal os.Signal) error {
	m.mu.Lock()
	p, paused := m.process, m.paused
	m.process, m.paused = nil, false
	m.mu.Unlock()
	if p == nil {
		return nil
	}
	if err := p.Signal(signal); err != nil && !errors.Is(err, os.ErrProcessDone) {
		return fmt.Errorf("stop %v: %w", m, err)
	}
	if paused {
		_ = freeze(p.Process, false) // it may be gone already
	}
	select {
	case <-p.exited:
		return nil
	case <-time.After(stopGrace):
		return errors.Join(fmt.Errorf("%v outlived the signal %q by %v", m, signal, stopGrace), p.Kill())
	}
}

// Pause freezes the server with SIGSTOP.
func (m *Member) Pause() error { return m.setPaused(true) }

// Resume undoes Pause.
func (m *Member) Resume() error { return m.setPaused(false) }

func (m *Member) setPaused(paused bool) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.process == nil {
		return fmt.Errorf("%v is not running", m)
	}
	m.paused = paused
	return freeze(m.process.Process, paused)
}

func (m *Member) current() *process {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.process
}

// Pid is the server's process id, or 0 if it is not running.
func (m *Member) Pid() int {
	if p := m.current(); p != nil && !p.hasExited() {
		return p.Pid
	}
	return 0
}

// Crashed returns an error, with the end of the log, if the server has exited unasked.
func (m *Member) Crashed() error {
	p := m.current()
	if p == nil || !p.hasExited() {
		return nil
	}
	cause := "exit status 0"
	if p.result != nil {
		cause = p.result.Error()
	}
	return fmt.Errorf("%v ended with %s; its log ends:\n%s", m, cause, m.LogTail(20))
}

// Log is all that the server has printed, in every run.
func (m *Member) Log() string {
	text, _ := os.ReadFile(m.LogFile) // a member that never ran has printed nothing
	return string(text)
}

// LogTail is the last lines of Log.
func (m *Member) LogTail(n int) string {
	lines := strings.Split(strings.TrimSpace(m.Log()), "\n")
	return strings.Join(lines[max(0, len(lines)-n):], "\n")
}
