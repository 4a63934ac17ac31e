package host

import (
	"os"
	"runtime/debug"
	"time"
)

// release is Troupe's version number.
const release = "1.0.0"

// Build identifies the running program.
type Build struct {
	Number string
	// Commit is "" unless the program was built from a clone.
	Commit   string
	Modified bool
	// Time is that of the commit, or else of the executable.
	Time time.Time
}

// Version describes the running program.
func Version() Build {
	build := Build{Number: release, Time: time.Unix(0, 0)}
	if path, err := os.Executable(); err == nil {
		if info, err := os.Stat(path); err == nil {
			build.Time = info.ModTime()
		}
	}
	// In a program that embeds Troupe, the commit is that program's.
	info, ok := debug.ReadBuildInfo()
	if !ok || info.Main.Path != "github.com/troupe-zk/troupe" {
		return build
	}
	for _, setting := range info.Settings {
		switch setting.Key {
		case "vcs.revision":
			build.Commit = setting.Value
		case "vcs.modified":
			build.Modified = setting.Value == "true"
		case "vcs.time":
			if at, err := time.Parse(time.RFC3339, setting.Value); err == nil {
				build.Time = at
			}
		}
	}
	return build
}
