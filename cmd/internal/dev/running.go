package dev

import (
	"encoding/json"
	"os"
	"path/filepath"
	"syscall"

	"github.com/troupe-zk/troupe/netio"
	"github.com/troupe-zk/troupe/persistence/zoocfg"
)

// Running is the ensemble that holds the default client port. The other commands
// default to that port alone, so without this they would fail once its server has
// been killed. Trying the next ports blindly could reach some other ensemble.
type Running struct {
	PID     int      `json:"pid"`
	Servers []string `json:"servers"`
	Admins  []string `json:"admins"`
}

func runningFile() (string, error) {
	dir, err := os.UserCacheDir()
	return filepath.Join(dir, "troupe", "dev.json"), err
}

// announce leaves a note of the ensemble for FindRunning, if it can.
func (e *ensemble) announce() (withdraw func()) {
	name, err := runningFile()
	if err != nil || e.Port != zoocfg.DefaultClientPort {
		return func() {}
	}
	running := Running{PID: os.Getpid()}
	for _, p := range e.peers {
		running.Servers = append(running.Servers, netio.Loopback(p.port))
		running.Admins = append(running.Admins, netio.Loopback(p.adminPort))
	}
	// The note is a convenience, and no reason to fail.
	text, _ := json.Marshal(running)
	_ = os.MkdirAll(filepath.Dir(name), 0o700)
	_ = os.WriteFile(name, text, 0o600)
	return func() { _ = os.Remove(name) }
}

// FindRunning returns the zero value unless this user has such an ensemble running.
func FindRunning() Running {
	var running Running
	name, err := runningFile()
	if err != nil {
		return Running{}
	}
	if text, err := os.ReadFile(name); err != nil || json.Unmarshal(text, &running) != nil || running.PID <= 0 {
		return Running{}
	}
	if process, err := os.FindProcess(running.PID); err != nil || process.Signal(syscall.Signal(0)) != nil {
		return Running{}
	}
	return running
}
