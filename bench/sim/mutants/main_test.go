package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/bench/expect"
)

// A change to the shipped code must not quietly take a mutant's target away.
func TestEveryMutantStillApplies(t *testing.T) {
	for _, m := range mutants {
		if _, err := m.edits("../../.."); err != nil {
			t.Error(err)
		}
		if m.by == "" {
			t.Errorf("nothing is named to catch %q", m.name)
		}
	}
}

const specimen = `package main

func clamp(n int) (m int) {
	m, limit := n, 2
	if n > limit && limit != 0 {
		m = limit
	}
	return
}

func main() { print(clamp(1), clamp(3)) }
`

func TestOneBuildRunsEachMutantAlone(t *testing.T) {
	t.Chdir(t.TempDir())
	expect.OK(t, os.WriteFile("go.mod", []byte("module specimen\ngo 1.26\n"), 0o600))
	expect.OK(t, os.WriteFile("main.go", []byte(specimen), 0o600))
	sites, err := sitesIn("main.go")
	expect.OK(t, err)
	edits := make([][]edit, len(sites))
	for i, at := range sites {
		edits[i] = []edit{at.edit}
	}
	overlay, err := writeOverlay(t.TempDir(), edits)
	expect.OK(t, err)
	binary := filepath.Join(t.TempDir(), "specimen.exe")
	if out, err := exec.Command("go", "build", "-overlay", overlay, "-o", binary, ".").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	printed := func(mutant int) string {
		t.Setenv(switchName, strconv.Itoa(mutant))
		out, err := exec.Command(binary).CombinedOutput()
		expect.OK(t, err)
		return string(out)
	}
	expect.Equal(t, printed(unmutated), "12")
	got := map[string]string{}
	for i, at := range sites {
		got[at.name[strings.Index(at.name, "`"):]] = printed(i + 1)
	}
	expect.Equal(t, got, map[string]string{
		"`n > limit && limit != 0` is false": "13", "`n > limit && limit != 0` is true": "22",
		"`n > limit` is true": "22", "`limit != 0` is true": "12", "`n > limit` has >=": "12", "`limit != 0` has ==": "13",
		"`print(clamp(1), clamp(3))` is left out": "",
	})
}
