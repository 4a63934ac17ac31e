//go:build interop

package maven

import (
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/bench/expect"
)

func TestApacheIsFetchedOnce(t *testing.T) {
	jars, err := Apache()
	expect.OK(t, err)
	if !strings.Contains(jars, "zookeeper-"+ApacheVersion+".jar") || !strings.Contains(jars, "netty-handler") {
		t.Errorf("the class path is %s", jars)
	}
	t.Setenv("PATH", t.TempDir())
	again, err := Apache()
	expect.OK(t, err)
	expect.Equal(t, again, jars)
	if _, err := Classpath("never:asked-for:1"); err == nil || !strings.Contains(err.Error(), "install maven") {
		t.Errorf("without mvn: %v", err)
	}
}
