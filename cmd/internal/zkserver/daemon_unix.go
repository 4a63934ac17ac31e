//go:build unix

package zkserver

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// A server in the background inherits a lock on its pid file, and so holds it for
// exactly as long as it lives. A pid file that outlived its server, say across a
// reboot, therefore neither prevents a start nor gets another process killed.

const (
	// starterVariable tells a server that start waits at the pipe starterFD.
	starterVariable = "TROUPE_STARTER_WAITS"
	starterFD       = 3

	stopLimit    = time.Minute
	pollInterval = 10 * time.Millisecond
	maxPidFile   = 32
	// tailBytes is how much of the output is searched for the reason of a failure.
	tailBytes = 4096
)

// AnnounceStart tells the start command, if that ran this process, that the
// data is loaded and the ports are bound.
func AnnounceStart() {
	if os.Getenv(starterVariable) != "" {
		starter := os.NewFile(starterFD, "starter")
		_, _ = starter.Write([]byte{1}) // it may have been interrupted
		_ = starter.Close()
	}
}

func (s *script) start() error {
	fmt.Fprint(s.Out, "Starting zookeeper ... ")
	pidFile, err := s.create(s.pidFile, os.O_RDWR)
	if err == nil {
		defer pidFile.Close()
		if running, pid := holder(pidFile); running {
			fmt.Fprintf(s.Out, "already running as process %d.\n", pid)
			return errors.New("the server is running")
		}
		err = s.launch(pidFile)
	}
	if err != nil {
		fmt.Fprintln(s.Out, "FAILED TO START")
		return err
	}
	fmt.Fprintln(s.Out, "STARTED")
	return nil
}

// create leaves a missing dataDir missing if the settings say so, since it may
// be a volume that is not mounted.
func (s *script) create(name string, flags int) (*os.File, error) {
	if dir := filepath.Dir(name); s.config.Storage.CreateDirs || dir != filepath.Clean(s.config.Storage.DataDir) {
		if err := os.MkdirAll(dir, 0o750); err != nil {
			return nil, err
		}
	}
	return os.OpenFile(name, flags|os.O_CREATE, 0o640)
}

// launch returns once the server has started, or has failed to.
func (s *script) launch(pidFile *os.File) error {
	output, err := s.create(filepath.Join(cmp.Or(s.logDir, s.config.Storage.DataDir), "troupe.out"), os.O_RDWR|os.O_APPEND)
	if err != nil {
		return err
	}
	defer output.Close()
	announced, announcer, err := os.Pipe()
	if err != nil {
		return err
	}
	defer announced.Close()
	server := exec.Command(s.Program, append([]string{"serve"}, s.serveArgs()...)...)
	server.Stdout, server.Stderr, server.ExtraFiles = output, output, []*os.File{announcer, pidFile}
	server.Env, server.SysProcAttr = append(os.Environ(), starterVariable+"=1"), &syscall.SysProcAttr{Setsid: true}
	if err := errors.Join(server.Start(), announcer.Close()); err != nil {
		return err
	}
	earlier := contents(pidFile)
	if err := rewrite(pidFile, strconv.Itoa(server.Process.Pid)); err != nil {
		return errors.Join(err, server.Process.Kill())
	}
	if n, _ := announced.Read(make([]byte, 1)); n == 1 {
		return nil
	}
	_ = server.Wait() // its last line says more than its status
	// The file may be that of an Apache server, whose ports were in the way.
	return errors.Join(fmt.Errorf("%s (from %s)", lastLine(output), output.Name()), rewrite(pidFile, earlier))
}

func (s *script) stop() error {
	fmt.Fprint(s.Out, "Stopping zookeeper ... ")
	pidFile, err := os.Open(s.pidFile)
	if errors.Is(err, fs.ErrNotExist) {
		fmt.Fprintf(s.Out, "no zookeeper to stop (could not find file %s)\n", s.pidFile)
		return nil
	} else if err != nil {
		return err
	}
	defer pidFile.Close()
	running, pid := holder(pidFile)
	if !running {
		fmt.Fprintf(s.Out, "no zookeeper to stop (no Troupe server holds %s)\n", s.pidFile)
		return nil
	}
	if pid <= 0 {
		return fmt.Errorf("%s is in use, but holds no process id", s.pidFile)
	}
	if err := syscall.Kill(pid, syscall.SIGTERM); err != nil {
		return fmt.Errorf("cannot stop process %d: %w", pid, err)
	}
	for deadline := time.Now().Add(stopLimit); running; running, _ = holder(pidFile) {
		if time.Now().After(deadline) {
			return fmt.Errorf("process %d has not stopped within %v; kill -9 ends it, and loses no acknowledged write", pid, stopLimit)
		}
		time.Sleep(pollInterval)
	}
	fmt.Fprintln(s.Out, "STOPPED")
	return os.Remove(s.pidFile)
}

// holder reports the server that holds a pid file. If there is none, the caller
// now holds it.
func holder(pidFile *os.File) (running bool, pid int) {
	err := syscall.Flock(int(pidFile.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
	pid, _ = strconv.Atoi(strings.TrimSpace(contents(pidFile)))
	return errors.Is(err, syscall.EWOULDBLOCK), pid
}

func contents(pidFile *os.File) string {
	text := make([]byte, maxPidFile)
	n, _ := pidFile.ReadAt(text, 0) // a short read is the rule
	return string(text[:n])
}

func rewrite(file *os.File, text string) error {
	_, err := file.WriteAt([]byte(text), 0)
	return errors.Join(err, file.Truncate(int64(len(text))))
}

func lastLine(file *os.File) string {
	size, _ := file.Seek(0, io.SeekEnd)
	tail := make([]byte, tailBytes)
	n, _ := file.ReadAt(tail, max(0, size-tailBytes))
	text := strings.TrimSpace(string(tail[:n]))
	return strings.TrimPrefix(text[strings.LastIndexByte(text, '\n')+1:], "troupe: ")
}
