// Package servertest has the checks that end the tests of every package which
// runs real actors. It is not for use outside Troupe.
package servertest

import (
	"fmt"
	"os"
	"testing"

	"go.uber.org/goleak"

	"github.com/troupe-zk/troupe/actors/stage"
)

// Main runs a package's tests. They fail if a goroutine outlives them, or if any
// actor met a message that it did not handle or could not deliver.
func Main(m *testing.M) { goleak.VerifyTestMain(strict{m}) }

type strict struct{ *testing.M }

func (m strict) Run() int {
	status := m.M.Run()
	if err := stage.FirstLost(); err != nil {
		fmt.Fprintln(os.Stderr, "FAIL: a message was lost:", err)
		return 1
	}
	return status
}
