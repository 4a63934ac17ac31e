package cli

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/bench/expect"
)

func TestConfigCheckNamesOrigins(t *testing.T) {
	t.Chdir(t.TempDir())
	for name, text := range map[string]string{
		"zoo.cfg": "dataDir=data\nclientPort=2181\n", "java.env": "JVMFLAGS=-Djava.security.auth.login.config=jaas.conf", "jaas.conf": "",
	} {
		expect.OK(t, os.WriteFile(name, []byte(text), 0o600))
	}
	var out strings.Builder
	config := configCommands()[0]
	config.SetOut(&out)
	config.SetErr(&out)
	config.SetArgs([]string{"check", "zoo.cfg", "--origins", "--set", "tickTime=100"})
	expect.OK(t, config.Execute())
	for _, line := range []string{
		`clientPort=2181 +\(zoo.cfg:2\)`, `tickTime=100 +\(--set\)`, `snapCount=100000 +\(default\)`,
		`java.security.auth.login.config=jaas.conf +\(.*java.env:1\)`, `warning: .*no client can pass SASL`,
	} {
		if !regexp.MustCompile(`(?m)^` + line + `$`).MatchString(out.String()) {
			t.Errorf("no line is like %s in\n%s", line, &out)
		}
	}
}
