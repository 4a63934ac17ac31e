package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"time"
)

// stopGrace is how long a process has to obey SIGTERM.
const stopGrace = 30 * time.Second

// site has an application's files and processes.
type site struct {
	dir string
	// servers are the addresses of its ZooKeeper.
	servers []string
	end     context.CancelCauseFunc
	running sync.WaitGroup
}

// newSite returns a context that ends, with the cause, when any of the site's processes does.
func newSite(ctx context.Context, dir string, servers []string) (context.Context, *site) {
	ctx, end := context.WithCancelCause(ctx)
	return ctx, &site{dir: dir, servers: servers, end: end}
}

func (s *site) close() {
	s.end(nil)
	s.running.Wait()
}

func (s *site) path(name string) string { return filepath.Join(s.dir, name) }

func (s *site) write(name, text string) error { return os.WriteFile(s.path(name), []byte(text), 0o644) }

// command is for launch.
func (s *site) command(ctx context.Context, words ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, words[0], words[1:]...)
	cmd.Dir, cmd.WaitDelay = s.dir, stopGrace
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	return cmd
}

// launch runs a process until the site is closed. What it prints goes to NAME.log.
func (s *site) launch(name string, cmd *exec.Cmd) error {
	log, err := os.Create(s.path(name + ".log"))
	if err != nil {
		return err
	}
	defer log.Close()
	if cmd.Stderr = log; cmd.Stdout == nil {
		cmd.Stdout = log
	}
	if err := cmd.Start(); err != nil {
		return fmt.Errorf("%w (go doc ./bench/apps lists the packages to install)", err)
	}
	s.running.Go(func() {
		_ = cmd.Wait() // its state says the same
		s.end(fmt.Errorf("%s ended with %v", name, cmd.ProcessState))
	})
	return nil
}
