//go:build interop

package clienttest

import (
	"context"

	"github.com/troupe-zk/troupe/bench/cluster"
	"github.com/troupe-zk/troupe/bench/expect"
)

// javaOnly are the settings that Apache does not read from zoo.cfg.
var javaOnly = []string{"java.security.auth.login.config", "znode.container.checkIntervalMs", "readonlymode.enabled", "jute.maxbuffer"}

func startStandalone(dir string, settings map[string]string) (standalone, error) {
	return start(dir, 1, settings)
}

func startEnsemble(dir string, settings map[string]string) (Ensemble, error) {
	return start(dir, 3, settings)
}

func start(dir string, members int, settings map[string]string) (apache, error) {
	properties := map[string]string{}
	for _, key := range javaOnly {
		if value, ok := settings[key]; ok {
			properties[key] = value
		}
	}
	ctx, cancel := context.WithTimeout(context.Background(), expect.Patience)
	defer cancel()
	c, err := cluster.Start(ctx, cluster.Options{
		Kind: cluster.Apache, Dir: dir, Voters: members, Settings: settings, Properties: properties,
		TLS: settings["ssl.keyStore.location"] != "",
	})
	return apache{c}, err
}

type apache struct{ *cluster.Cluster }

func (a apache) Addr() string         { return a.Members[0].Addr }
func (a apache) SecureAddr() string   { return a.Members[0].SecureAddr }
func (a apache) StopOne(i int) error  { return a.Members[i].Kill() }
func (a apache) StartOne(i int) error { return a.Members[i].Start() }
func (a apache) Stop() error          { return a.Close() }
