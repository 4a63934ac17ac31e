// Package zkserver does what scripts and charts ask of Apache's zkServer.sh. The
// troupe command acts so when it is run through a link of that name.
package zkserver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"time"

	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/words"
	"github.com/troupe-zk/troupe/persistence/zoocfg"
)

// Name is that of the link.
const Name = "zkServer.sh"

const (
	usage = "usage: " + Name + " [--config DIR] start|start-foreground|stop|restart|status|version [zoo.cfg]"
	// packagedDir is where the .deb and the .rpm put zoo.cfg.
	packagedDir = "/etc/troupe"
	statusLimit = 5 * time.Second
)

// Options are the command's surroundings.
type Options struct {
	// Program is the troupe executable.
	Program  string
	Version  string
	Out, Err io.Writer
	// Serve is troupe serve, with these arguments.
	Serve func(args []string) error
}

// script is one run of the command.
type script struct {
	Options
	// file is "" if the variables of the image stand in for one.
	file   string
	config *zoocfg.Config
	// pidFile and logDir are "" unless a variable names them.
	pidFile, logDir string
}

// Run does what the arguments say.
func Run(args []string, opts Options) (err error) {
	dir := os.Getenv("ZOOCFGDIR")
	if len(args) > 1 && args[0] == "--config" {
		dir, args = args[1], args[2:]
		// The server looks there for java.env.
		if err := os.Setenv("ZOOCFGDIR", dir); err != nil {
			return err
		}
	}
	if len(args) < 1 || len(args) > 2 {
		return errors.New(usage)
	}
	verb, name := args[0], os.Getenv("ZOOCFG")
	if len(args) == 2 {
		name = args[1]
	}
	s := &script{Options: opts, file: findConfig(opts.Program, dir, name), pidFile: os.Getenv("ZOOPIDFILE"), logDir: os.Getenv("ZOO_LOG_DIR")}
	// It is the script's variable, and the server would warn that it has no effect.
	if err := os.Unsetenv("ZOO_LOG_DIR"); err != nil {
		return err
	}
	switch verb {
	case "version":
		_, err := fmt.Fprintln(s.Out, s.Version)
		return err
	case "start-foreground":
		return s.Serve(s.serveArgs())
	}
	action := map[string]func() error{"start": s.start, "stop": s.stop, "restart": s.restart, "status": s.status}[verb]
	if action == nil {
		return errors.New(usage)
	}
	if s.config, err = zoocfg.Load(zoocfg.Sources{File: s.file, Env: os.Environ()}); err != nil {
		return err
	}
	fmt.Fprintln(s.Err, "Using config:", cmp.Or(s.config.File, "the ZOO_ variables"))
	s.pidFile = cmp.Or(s.pidFile, filepath.Join(s.config.Storage.DataDir, "zookeeper_server.pid"))
	return action()
}

// findConfig never leaves a server to the defaults of a bare troupe serve, which
// would start it empty in the working directory.
func findConfig(program, dir, name string) string {
	imageDir := os.Getenv("ZOO_CONF_DIR")
	switch {
	case filepath.Base(name) != name && name != "":
		return name
	case imageDir != "" && name == "" && (dir == "" || dir == imageDir):
		return ""
	}
	if dir = cmp.Or(dir, imageDir); dir == "" {
		dir = filepath.Join(filepath.Dir(program), "..", "conf")
		if _, err := os.Stat(dir); err != nil {
			dir = packagedDir
		}
	}
	return filepath.Join(dir, cmp.Or(name, "zoo.cfg"))
}

func (s *script) serveArgs() []string {
	if s.file == "" {
		return []string{}
	}
	return []string{"--", s.file}
}

func (s *script) restart() error {
	if err := s.stop(); err != nil {
		return err
	}
	return s.start()
}

// status prints the lines that health checks search for.
func (s *script) status() error {
	at := s.config.Clients.Plain
	if at.Port == 0 {
		return errors.New("this server has no plain client port to ask; use /readyz on its admin port")
	}
	if addr, err := netip.ParseAddr(at.Host); at.Host == "" || err == nil && addr.IsUnspecified() {
		at.Host = "127.0.0.1"
	}
	fmt.Fprintf(s.Out, "Client port found: %d. Client address: %s. Client SSL: false.\n", at.Port, at.Host)
	seen := words.Surveyor{Timeout: statusLimit}.Survey(context.Background(), []string{at.String()})[0]
	if seen.Err == nil && seen.Role != zab.Looking {
		fmt.Fprintln(s.Out, "Mode:", seen.Role)
		return nil
	}
	fmt.Fprintln(s.Out, "Error contacting service. It is probably not running.")
	return fmt.Errorf("%v: %w", at, cmp.Or(seen.Err, errors.New("the server runs, but is not part of a quorum")))
}
