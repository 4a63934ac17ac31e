// Package examples holds programs that use Troupe as another module would.
package examples

import (
	"go/parser"
	"go/token"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/bench/expect"
)

const module = "github.com/troupe-zk/troupe"

// public lists what docs/extending.md promises.
var public = []string{"actors/client", "actors/client/recipes", "actors/extend", "actors/peer", "actors/replicate", "cmd/cli"}

func TestExamplesImportOnlyThePublicAPI(t *testing.T) {
	files, err := filepath.Glob("*/*.go")
	if expect.OK(t, err); len(files) == 0 {
		t.Fatal("there are no examples")
	}
	for _, name := range files {
		file, err := parser.ParseFile(token.NewFileSet(), name, nil, parser.ImportsOnly)
		expect.OK(t, err)
		for _, spec := range file.Imports {
			if path, ours := strings.CutPrefix(strings.Trim(spec.Path.Value, `"`), module+"/"); ours && !slices.Contains(public, path) {
				t.Errorf("%s imports %s", name, path)
			}
		}
	}
}

func TestExamplesBuildInAnotherModule(t *testing.T) {
	root, err := filepath.Abs("../..")
	expect.OK(t, err)
	dir := t.TempDir()
	expect.OK(t, os.CopyFS(dir, os.DirFS(".")))
	// Troupe's own requirements spare the new module a download.
	for _, name := range []string{"go.mod", "go.sum"} {
		text, err := os.ReadFile(filepath.Join(root, name))
		expect.OK(t, err)
		expect.OK(t, os.WriteFile(filepath.Join(dir, name), text, 0o600))
	}
	for _, args := range [][]string{
		{"mod", "edit", "-module", "example.com/mine", "-require", module + "@v0.0.0", "-replace", module + "=" + root},
		{"build", "-ldflags=-s -w", "./..."}, // symbols take most of the time to link
	} {
		cmd := exec.CommandContext(t.Context(), "go", args...)
		cmd.Dir, cmd.Env = dir, append(os.Environ(), "GOWORK=off")
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("go %s: %v\n%s", args[0], err, out)
		}
	}
}

func TestTheManualShowsTheExampleAsItIs(t *testing.T) {
	manual, err := os.ReadFile("../../docs/extending.md")
	expect.OK(t, err)
	example, err := os.ReadFile("ratelimit/main.go")
	expect.OK(t, err)
	if !strings.Contains(string(manual), "```go\n"+string(example)+"```") {
		t.Error("docs/extending.md and ratelimit/main.go differ")
	}
}
