package host

import (
	"os"
	"regexp"
	"runtime/debug"
	"slices"
	"strings"
	"time"
)

const (
	modulePath = "github.com/troupe-zk/troupe"
	// development is the number of every build that is not a release.
	development = "1.1.0-dev"
)

// release is set by the linker, in the programs that packaging/release builds.
var release string

// pseudoVersion is how Go names a commit that has no tag.
var pseudoVersion = regexp.MustCompile(`[.-](\d{14})-([0-9a-f]{12})$`)

// Build identifies the running program.
type Build struct {
	Number string
	// Commit is "" if Go did not record it.
	Commit   string
	Modified bool
	// Time is that of the commit, or else of the executable.
	Time time.Time
}

// Version describes the running program.
func Version() Build {
	build := Build{Number: development, Time: time.Unix(0, 0)}
	if path, err := os.Executable(); err == nil {
		if info, err := os.Stat(path); err == nil {
			build.Time = info.ModTime()
		}
	}
	if info, ok := debug.ReadBuildInfo(); ok {
		build.read(info)
	}
	if release != "" {
		build.Number = release
	}
	return build
}

func (b *Build) read(info *debug.BuildInfo) {
	if info.Main.Path != modulePath {
		// In a program that embeds Troupe, the settings describe that program's clone.
		at := slices.IndexFunc(info.Deps, func(m *debug.Module) bool { return m.Path == modulePath })
		if at >= 0 && info.Deps[at].Replace == nil {
			b.readModuleVersion(info.Deps[at].Version)
		}
		return
	}
	b.readModuleVersion(info.Main.Version)
	for _, setting := range info.Settings {
		switch setting.Key {
		case "vcs.revision":
			b.Commit = setting.Value
		case "vcs.modified":
			b.Modified = setting.Value == "true"
		case "vcs.time":
			if at, err := time.Parse(time.RFC3339, setting.Value); err == nil {
				b.Time = at
			}
		}
	}
}

// readModuleVersion takes a tag for the number, but only if the code is that of the tag.
func (b *Build) readModuleVersion(version string) {
	version, b.Modified = strings.CutSuffix(version, "+dirty")
	if match := pseudoVersion.FindStringSubmatch(version); match != nil {
		b.Commit = match[2]
		if at, err := time.Parse("20060102150405", match[1]); err == nil {
			b.Time = at
		}
	} else if number, tagged := strings.CutPrefix(version, "v"); tagged && !b.Modified {
		b.Number = number
	}
}
