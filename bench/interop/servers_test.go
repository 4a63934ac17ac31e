//go:build interop

package interop

import (
	"maps"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/bench/cluster"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/acl"
)

// patience bounds every wait, so that a test fails rather than hangs.
const patience = 2 * time.Minute

const superLogin = "super:secret"

func TestMain(m *testing.M) {
	defer cluster.RemoveBinary()
	m.Run()
}

// start runs servers with every optional node feature on, until the test ends.
func start(t *testing.T, options cluster.Options) *cluster.Cluster {
	t.Helper()
	settings := map[string]string{
		"extendedTypesEnabled": "true", "enforceQuota": "true", "maxSessionTimeout": "3600000", "syncLimit": "40", "forceSync": "no",
		"DigestAuthenticationProvider.superDigest": acl.DigestID(superLogin).ID,
	}
	maps.Copy(settings, options.Settings)
	options.Dir, options.Settings = t.TempDir(), settings
	c, err := cluster.New(options)
	expect.OK(t, err)
	t.Cleanup(func() {
		for _, m := range c.Members {
			if err := m.Crashed(); err != nil {
				t.Error(err)
			} else if t.Failed() && options.Kind == cluster.Troupe {
				t.Logf("the log of %v ends:\n%s", m, m.LogTail(5))
			}
		}
		expect.OK(t, c.Close())
	})
	expect.OK(t, c.StartAll())
	expect.OK(t, c.AwaitServing(expect.Context(t)))
	return c
}
