package cluster

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/troupe-zk/troupe/bench/maven"
	"github.com/troupe-zk/troupe/persistence/zoocfg"
)

// Kind is an implementation of the server.
type Kind int

// The kinds of server.
const (
	Troupe Kind = iota
	Apache
)

func (k Kind) String() string { return [...]string{"Troupe", "Apache"}[k] }

// QuickJVM has the flags that suit a short-lived JVM.
var QuickJVM = []string{"-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData", "-Xmx512m"}

// ApacheClasspath is $ZOOKEEPER_CLASSPATH, such as '/opt/zookeeper/lib/*', or else
// the release that Maven fetches.
func ApacheClasspath() (string, error) {
	if _, err := exec.LookPath("java"); err != nil {
		return "", errors.New("cannot find java, which Apache ZooKeeper needs; on Debian or Ubuntu, run `sudo apt-get install maven default-jdk-headless`")
	}
	if classpath := os.Getenv("ZOOKEEPER_CLASSPATH"); classpath != "" {
		return classpath, nil
	}
	return maven.Apache()
}

// TroupeBinary is $TROUPE_BINARY, or else the result of building cmd/troupe,
// once in a process. The working directory must then be inside the module.
var TroupeBinary = sync.OnceValues(func() (string, error) {
	if binary := os.Getenv("TROUPE_BINARY"); binary != "" {
		return filepath.Abs(binary)
	}
	dir, err := os.MkdirTemp("", "troupe-binary")
	if err != nil {
		return "", err
	}
	binary := filepath.Join(dir, "troupe")
	built.Store(&dir)
	if out, err := exec.Command("go", "build", "-o", binary, "github.com/troupe-zk/troupe/cmd/troupe").CombinedOutput(); err != nil {
		return "", fmt.Errorf("cannot build troupe (run this inside a clone, or set TROUPE_BINARY): %w\n%s", err, out)
	}
	return binary, nil
})

var built atomic.Pointer[string]

// RemoveBinary deletes what TroupeBinary built. Defer it in main or TestMain.
func RemoveBinary() {
	if dir := built.Load(); dir != nil {
		_ = os.RemoveAll(*dir) // it is only a temporary file
	}
}

// commandLine is what runs a server from a zoo.cfg.
func commandLine(kind Kind, config string, options *Options) ([]string, error) {
	var properties []string
	for _, key := range slices.Sorted(maps.Keys(options.Properties)) {
		properties = append(properties, key+"="+options.Properties[key])
	}
	if kind == Troupe {
		binary, err := TroupeBinary()
		return append([]string{binary, "serve", config}, prefixed("--set=", properties)...), err
	}
	classpath, err := ApacheClasspath()
	flags := options.JVMFlags
	if flags == nil {
		flags = QuickJVM
	}
	// In its FIPS mode, which is the default, Apache has no DIGEST-MD5.
	return slices.Concat(
		[]string{"java", "-cp", classpath, "-Dzookeeper.fips-mode=false"}, flags, prefixed("-D", properties),
		[]string{"org.apache.zookeeper.server.quorum.QuorumPeerMain", config},
	), err
}

func prefixed(prefix string, words []string) (result []string) {
	for _, word := range words {
		result = append(result, prefix+word)
	}
	return result
}

// inheritedEnv leaves out the variables from which a server would take settings.
func inheritedEnv() []string { return slices.DeleteFunc(os.Environ(), zoocfg.IsVariable) }
