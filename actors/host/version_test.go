package host

import (
	"runtime/debug"
	"testing"
)

func TestOnlyTheCodeOfATagGetsItsNumber(t *testing.T) {
	own := func(version string) debug.BuildInfo {
		return debug.BuildInfo{Main: debug.Module{Path: modulePath, Version: version}}
	}
	embedded := func(replace *debug.Module) debug.BuildInfo {
		return debug.BuildInfo{
			Main:     debug.Module{Path: "example.com/app", Version: "v9.0.0"},
			Deps:     []*debug.Module{{Path: modulePath, Version: "v1.2.3", Replace: replace}},
			Settings: []debug.BuildSetting{{Key: "vcs.revision", Value: "the app's"}},
		}
	}
	for name, test := range map[string]struct {
		info           debug.BuildInfo
		number, commit string
		modified       bool
	}{
		"a tag":                {own("v1.2.3"), "1.2.3", "", false},
		"a tag with edits":     {own("v1.2.3+dirty"), development, "", true},
		"a commit after a tag": {own("v1.2.4-0.20260102030405-0123456789ab"), development, "0123456789ab", false},
		"a clone without tags": {own("v0.0.0-20260102030405-0123456789ab+dirty"), development, "0123456789ab", true},
		"no git":               {own("(devel)"), development, "", false},
		"embedded":             {embedded(nil), "1.2.3", "", false},
		"embedded, replaced":   {embedded(&debug.Module{Path: "../troupe"}), development, "", false},
	} {
		got := Build{Number: development}
		if got.read(&test.info); got.Number != test.number || got.Commit != test.commit || got.Modified != test.modified {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}
