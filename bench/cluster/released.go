package cluster

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
)

// ReleasedCommit is the first release, from which an ensemble must be able to
// upgrade one member at a time.
const ReleasedCommit = "42dc8d2"

// BuildCommit builds troupe as it was at a commit, from the history of the clone
// that holds the working directory. The result lies in dir.
func BuildCommit(commit, dir string) (binary string, err error) {
	if dir, err = filepath.Abs(dir); err != nil {
		return "", err
	}
	top, err := exec.Command("git", "rev-parse", "--show-toplevel").Output()
	if err != nil {
		return "", fmt.Errorf("cannot build %s outside a git clone: %w", commit, err)
	}
	binary = filepath.Join(dir, "troupe-"+commit)
	for _, words := range [][]string{
		{"git", "-C", strings.TrimSpace(string(top)), "archive", "--prefix=source/", "-o", binary + ".tar", commit},
		{"tar", "-xf", binary + ".tar", "-C", dir},
		{"go", "build", "-C", filepath.Join(dir, "source"), "-trimpath", "-buildvcs=false", "-o", binary, "./cmd/troupe"},
	} {
		if out, err := exec.Command(words[0], words[1:]...).CombinedOutput(); err != nil {
			return "", fmt.Errorf("cannot build %s (a shallow clone needs git fetch --unshallow): %s: %w\n%s", commit, words[0], err, out)
		}
	}
	return binary, nil
}

// UseBinary has the member's later starts run another build of troupe, or with ""
// the usual one.
func (m *Member) UseBinary(binary string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.binary = binary
}
