//go:build linux

package main

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-zookeeper/zk"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/stretchr/testify/require"
	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	policy "k8s.io/api/policy/v1"
	"sigs.k8s.io/yaml"
)

// manifest is kubernetes.yaml, in Kubernetes' own types.
type manifest struct {
	config           core.ConfigMap
	members, clients core.Service
	budget           policy.PodDisruptionBudget
	set              apps.StatefulSet
}

// readManifest fails on a field that Kubernetes does not know, and on names that do not match.
func readManifest(t *testing.T) (m manifest) {
	text, err := os.ReadFile("../kubernetes.yaml")
	require.NoError(t, err)
	documents, objects := strings.Split(string(text), "\n---\n"), []any{&m.config, &m.members, &m.clients, &m.budget, &m.set}
	require.Equal(t, len(objects), len(documents))
	for i, object := range objects {
		require.NoError(t, yaml.UnmarshalStrict([]byte(documents[i]), object))
	}
	for _, selector := range []map[string]string{m.members.Spec.Selector, m.clients.Spec.Selector, m.budget.Spec.Selector.MatchLabels, m.set.Spec.Selector.MatchLabels} {
		require.Equal(t, m.set.Spec.Template.Labels, selector)
	}
	require.Equal(t, m.members.Name, m.set.Spec.ServiceName)
	require.Equal(t, m.config.Name, m.set.Spec.Template.Spec.Volumes[0].ConfigMap.Name)
	// The rehearsal does as these say.
	require.True(t, m.members.Spec.PublishNotReadyAddresses)
	require.Equal(t, apps.ParallelPodManagement, m.set.Spec.PodManagementPolicy)
	return m
}

// kubelet runs the StatefulSet's pods as the manifest describes them.
type kubelet struct {
	manifest
	*network
	root  string
	image v1.Config
	// volumes and pods go by the place in the set, from 0.
	volumes []map[string]string
	pods    []atomic.Pointer[pod]
}

func newKubelet(t *testing.T) *kubelet {
	k := &kubelet{manifest: readManifest(t), network: newNetwork(t)}
	k.root, k.image = unpackImage(t)
	conf := t.TempDir()
	require.NoError(t, os.Chmod(conf, 0o755))
	for name, text := range k.config.Data {
		require.NoError(t, os.WriteFile(filepath.Join(conf, name), []byte(text), 0o644))
	}
	k.pods = make([]atomic.Pointer[pod], *k.set.Spec.Replicas)
	for range k.pods {
		k.volumes = append(k.volumes, map[string]string{k.set.Spec.Template.Spec.Volumes[0].Name: conf, k.set.Spec.VolumeClaimTemplates[0].Name: volume(t)})
	}
	return k
}

func (k *kubelet) container() core.Container { return k.set.Spec.Template.Spec.Containers[0] }
func (k *kubelet) ordinal(i int) int         { return int(k.set.Spec.Ordinals.Start) + i }

// start runs a pod at a new address, which the DNS does not know yet.
func (k *kubelet) start(i int) {
	security := k.set.Spec.Template.Spec.SecurityContext
	spec := podSpec{root: k.root, user: fmt.Sprintf("%d:%d", *security.RunAsUser, *security.RunAsGroup), mounts: map[string]string{}, env: slices.Clone(k.image.Env)}
	for _, mount := range k.container().VolumeMounts {
		spec.mounts[mount.MountPath] = k.volumes[i][mount.Name]
	}
	for _, variable := range k.container().Env {
		require.Equal(k.t, "metadata.labels['"+apps.PodIndexLabel+"']", variable.ValueFrom.FieldRef.FieldPath)
		spec.env = append(spec.env, fmt.Sprintf("%s=%d", variable.Name, k.ordinal(i)))
	}
	p := k.newPod(spec)
	p.start(k.container().Command...)
	k.pods[i].Store(p)
	k.await(i, k.container().StartupProbe)
}

func (k *kubelet) publishName(i int) {
	k.publish(fmt.Sprintf("%s-%d.%s", k.set.Name, k.ordinal(i), k.members.Name), k.pods[i].Load())
}

func (k *kubelet) passes(i int, probe *core.Probe) bool {
	ports := k.container().Ports
	at := slices.IndexFunc(ports, func(p core.ContainerPort) bool { return p.Name == probe.HTTPGet.Port.StrVal })
	return k.pods[i].Load().answers(k.t.Context(), ports[at].ContainerPort, probe.HTTPGet.Path)
}

func (k *kubelet) await(i int, probe *core.Probe) {
	k.t.Helper()
	require.Eventually(k.t, func() bool { return k.passes(i, probe) }, patience, pollInterval, fmt.Sprintf("pod %d passes %s", k.ordinal(i), probe.HTTPGet.Path))
}

func (k *kubelet) awaitAllReady() {
	for i := range k.pods {
		k.await(i, k.container().ReadinessProbe)
	}
}

// connect opens a session through a stand-in for the clients' Service.
func (k *kubelet) connect() *zk.Conn {
	turn := 0
	dial := func(network, _ string, _ time.Duration) (net.Conn, error) {
		turn++
		p := k.pods[turn%len(k.pods)].Load()
		return net.DialTimeout(network, fmt.Sprintf("%v:%d", p.addr, k.clients.Spec.Ports[0].Port), time.Second)
	}
	conn, _, err := zk.Connect([]string{gateway}, 40*time.Second, zk.WithDialer(dial), zk.WithLogInfo(false))
	require.NoError(k.t, err)
	k.t.Cleanup(conn.Close)
	return conn
}

func TestTheManifestSurvivesWhatKubernetesDoes(t *testing.T) {
	k := newKubelet(t)
	// The pods start in order, and no name exists until all of them run.
	for i := range k.pods {
		k.start(i)
		require.True(t, k.passes(i, k.container().LivenessProbe))
		require.False(t, k.passes(i, k.container().ReadinessProbe))
	}
	for i := range k.pods {
		k.publishName(i)
	}
	k.awaitAllReady()
	conn := k.connect()
	written := []string{"zookeeper"}
	write := func(name string, flags int32) {
		require.Eventually(t, func() bool {
			_, err := conn.Create("/"+name, nil, flags, zk.WorldACL(zk.PermAll))
			return err == nil || err == zk.ErrNodeExists
		}, patience, pollInterval, "/"+name+" is created")

		written = append(written, name)
	}
	write("ephemeral", zk.FlagEphemeral)

	// A rolling update goes from the last pod to the first. Each comes back at a
	// new address, while its name still leads to the old one.
	for i := len(k.pods) - 1; i >= 0; i-- {
		k.pods[i].Load().stop()
		write(fmt.Sprint("without-", i), 0)
		k.start(i)
		k.publishName(i)
		k.await(i, k.container().ReadinessProbe)
	}

	// Then all addresses change at once, as when the cluster is restarted.
	for i := range k.pods {
		k.pods[i].Load().stop()
	}
	for i := range k.pods {
		k.start(i)
	}
	for i := range k.pods {
		k.publishName(i)
	}
	k.awaitAllReady()
	write("last", 0)

	slices.Sort(written)
	for i := range k.pods {
		p := k.pods[i].Load()
		p.await("zkCli.sh", "sync", "/")
		require.Equal(t, "["+strings.Join(written, ", ")+"]\n", p.await("zkCli.sh", "ls", "/"))
	}
}
