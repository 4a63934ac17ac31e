// Package shell is `troupe cli`: the commands of ZooKeeper's zkCli, and a few
// more, on Troupe's own client.
package shell

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/troupe-zk/troupe/actors/client"
)

// maxInput bounds a line of a script, and a value that is read from a file.
const maxInput = 64 << 20

// ErrReported is the failure of a command whose error has been printed.
var ErrReported = errors.New("a command failed")

// errQuit ends a script or an interactive shell.
var errQuit = errors.New("quit")

// Options are a shell's surroundings.
type Options struct {
	Servers string
	Client  []client.Option
	// Timeout bounds the wait for a server.
	Timeout time.Duration
	Version string

	In       io.Reader
	Out, Err io.Writer
	// Terminal says that a person reads Out, so control characters are escaped.
	Terminal bool
	JSON     bool
	// ZkCli is for scripts that were written for zkCli.sh. They get its forms of
	// output, go on after a failure, and end with the outcome of their last command.
	ZkCli bool
	// HistoryFile keeps an interactive shell's lines. Empty keeps none.
	HistoryFile string
}

// mode is where commands come from.
type mode uint8

const (
	single mode = iota
	scripted
	interactive
)

// Shell runs commands in one session. All its output comes from one goroutine.
type Shell struct {
	opts Options
	mode mode
	// json is Options.JSON, or the same flag on the present command.
	json bool
	// writeErr is the first failure to write to Out.
	writeErr error

	zk     *client.Client // nil until a command needs it
	closed bool           // by the close command
	states <-chan client.State
	state  client.State

	watches []*watch
	muted   bool
	history []string
}

// New returns a shell that has not connected yet. Call one of its Run methods.
func New(opts Options) *Shell { return &Shell{opts: opts, json: opts.JSON} }

// RunCommand runs one command. If that sets watches, it waits for their events.
func (s *Shell) RunCommand(ctx context.Context, words []string) error {
	defer s.disconnect()
	err := s.execute(ctx, words)
	if err == nil {
		err = s.awaitWatches(ctx)
	}
	return s.report(err)
}

// RunScript runs a command for each line of In, and stops at the first failure.
func (s *Shell) RunScript(ctx context.Context) error {
	defer s.disconnect()
	s.mode = scripted
	lines := bufio.NewScanner(s.opts.In)
	lines.Buffer(nil, maxInput)
	var last error
	for number := 1; ; number++ {
		var more bool
		err := s.whileReading(ctx, func() { more = lines.Scan() }, nil)
		switch {
		case err != nil:
		case more:
			err = s.executeLine(ctx, lines.Text())
			if s.opts.ZkCli && !errors.Is(err, errQuit) && ctx.Err() == nil {
				last, err = s.report(err), nil
			}
		case lines.Err() == nil:
			return cmp.Or(s.report(s.writeErr), last)
		default:
			err = lines.Err()
		}
		if err != nil {
			return s.report(fmt.Errorf("line %d: %w", number, err))
		}
	}
}

func (s *Shell) executeLine(ctx context.Context, line string) error {
	words, err := split(line)
	if err != nil || len(words) == 0 {
		return err
	}
	s.remember(line, words)
	s.json = s.opts.JSON
	err = s.execute(ctx, words)
	s.printArrived()
	return err
}

func (s *Shell) execute(ctx context.Context, words []string) error {
	cmd, err := lookUp(words[0])
	if err != nil {
		return err
	}
	in, err := cmd.parse(words[1:])
	if err != nil {
		return err
	}
	s.json = s.json || in.has("--json")
	if in.has("--help") {
		s.describe(cmd)
		return s.writeErr
	}
	if !cmd.offline {
		if err := s.ready(ctx); err != nil {
			return err
		}
	}
	if err := cmd.run(s, ctx, in); err != nil {
		return err
	}
	return s.writeErr
}

// ready makes sure that there is a session with a connection.
func (s *Shell) ready(ctx context.Context) error {
	switch {
	case s.closed:
		return errors.New("the session was closed: `connect` opens a new one")
	case s.zk == nil:
		return s.dial(ctx, s.opts.Servers)
	}
	ctx, cancel := context.WithTimeout(ctx, s.opts.Timeout)
	defer cancel()
	for state := range s.zk.States(ctx) {
		if state == client.Connected || state == client.ReadOnly {
			return nil
		}
	}
	if err := s.zk.Err(); err != nil {
		return fmt.Errorf("%w: `connect` opens a new session", err)
	}
	return fmt.Errorf("no server of %s answers", s.opts.Servers)
}

func (s *Shell) dial(ctx context.Context, servers string) error {
	ctx, cancel := context.WithTimeoutCause(ctx, s.opts.Timeout, fmt.Errorf("no session after %v", s.opts.Timeout))
	defer cancel()
	zk, err := client.Connect(ctx, servers, s.opts.Client...)
	if err != nil {
		return err
	}
	s.disconnect()
	s.zk, s.opts.Servers, s.closed = zk, servers, false
	s.states, s.state = zk.States(context.Background()), client.Connected
	if s.mode == interactive {
		session := zk.Session()
		s.notice(fmt.Sprintf("Connected to %s, session %s.", session.Server, hex(session.ID)))
	}
	return nil
}

func (s *Shell) disconnect() {
	if s.zk != nil {
		// If this fails the session expires instead, to the same effect.
		_ = s.zk.Close()
	}
	s.zk, s.states, s.watches = nil, nil, nil
}

func (s *Shell) connect(ctx context.Context, in input) error {
	return s.dial(ctx, in.arg(0, s.opts.Servers))
}

func (s *Shell) close(context.Context, input) error {
	s.disconnect()
	s.closed = true
	return nil
}

func (*Shell) quit(context.Context, input) error { return errQuit }

func (s *Shell) version(context.Context, input) error {
	s.print(strings.TrimSpace(s.opts.Version), struct {
		Version string `json:"version"`
	}{s.opts.Version})
	return nil
}
