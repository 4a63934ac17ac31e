package zoocfg

import (
	"slices"
	"strings"
	"testing"
)

// effective returns the values that a server would use for key, with commas between.
func effective(c *Config, key string) string {
	var values []string
	for _, setting := range c.Effective() {
		if setting.Key == key {
			values = append(values, setting.Value)
		}
	}
	return strings.Join(values, ",")
}

// reading is what one set-up must come to.
type reading struct{ text, env, want, warning string }

func (r reading) verify(t *testing.T, c *Config, err error) {
	t.Helper()
	if err != nil {
		t.Errorf("%q %q: %v", r.text, r.env, err)
		return
	}
	if key, want, _ := strings.Cut(r.want, "="); effective(c, key) != want {
		t.Errorf("%q %q: %s is %q, want %q", r.text, r.env, key, effective(c, key), want)
	}
	warned := slices.ContainsFunc(c.Warnings, func(warning string) bool { return strings.Contains(warning, r.warning) })
	if warned == (r.warning == "") {
		t.Errorf("%q %q: the warnings are %q, want %q", r.text, r.env, c.Warnings, r.warning)
	}
}

func verifyAll(t *testing.T, readings []reading) {
	t.Helper()
	for _, r := range readings {
		c, err := loadText(t, standalone+r.text, r.env)
		r.verify(t, c, err)
	}
}

func TestLeniencyOpensNothing(t *testing.T) {
	const digest = "super:xQJmxLMiHGwaqBvst5y6rkB6HQs="
	verifyAll(t, []reading{
		{"skipACL=yes", "", "skipACL=yes", "ACLs are not checked"},
		{"", "JVMFLAGS=-Dzookeeper.skipACL=yes", "skipACL=yes", "ACLs are not checked"},

		{"skipAcl=yes", "", "skipACL=no", "ignored, since Apache ZooKeeper needs the spelling skipACL"},
		{"zookeeper.skipACL=yes", "", "skipACL=no", "needs the spelling skipACL"},
		{"skipACL=true", "", "skipACL=no", "write yes or no"},
		{"skipACL=YES", "", "skipACL=no", "write yes or no"},
		{"skipACL=yes # for now", "", "skipACL=no", "a comment cannot follow"},
		{"skipACL=yes\u00a0", "", "skipACL=no", "unusual blank"},
		{"\ufeffskipACL=yes", "", "skipACL=no", "byte-order mark"},
		{"", "JVMFLAGS=-DskipACL=yes", "skipACL=no", "needs the spelling zookeeper.skipACL"},
		{"", `JVMFLAGS=-Dzookeeper.skipACL="yes"`, "skipACL=no", "quotes"},
		{"", "KAFKA_OPTS=-Dzookeeper.skipACL=yes", "skipACL=no", "only Kafka's script"},
		{"", "JAVA_OPTS=-Dzookeeper.skipACL=yes", "skipACL=no", "do not pass this variable on"},
		{"zookeeper.DigestAuthenticationProvider.superDigest=" + digest, "", "DigestAuthenticationProvider.superDigest=", "ignored"},
		{"zookeeper.4lw.commands.whitelist=*", "", "4lw.commands.whitelist=srvr", "ignored"},
		{"forcesync=no", "", "forceSync=yes", "ignored"},
		{"", "JVMFLAGS=-Dzookeeper.reconfigEnabled=true", "reconfigEnabled=false", "only from zoo.cfg"},
		{"", "JVMFLAGS=-Dzookeeper.server.1=a:1:2", "server.1=", "only from zoo.cfg"},
		{"admin.snapshot.enabled=yes", "", "admin.snapshot.enabled=false", "read as false"},
		{"zookeeper.sessionRequireClientSASLAuth=false", "JVMFLAGS=-Dzookeeper.sessionRequireClientSASLAuth=true", "sessionRequireClientSASLAuth=true", "in favour of JVMFLAGS"},
		{"java.security.auth.login.config=old", "JVMFLAGS=-Djava.security.auth.login.config=new", "java.security.auth.login.config=new", "only from a -D flag"},
		{"", "JVMFLAGS=-Djdk.tls.server.protocols=TLSv1.3", "", "use ssl.enabledProtocols"},

		// What only closes is followed.
		{"zookeeper.sessionRequireClientSASLAuth=true", "", "sessionRequireClientSASLAuth=true", "nobody can pass SASL"},
		{"audit.enable=yes", "", "audit.enable=true", ""},
	})
	const secure = "dataDir=data\nsecureClientPort=2281\nssl.keyStore.location=k\nssl.trustStore.location=t\n"
	for _, r := range []reading{
		{"clientport=2181", "", "clientPort=0", "ignored"},
		{"zookeeper.ssl.clientAuth=none", "", "ssl.clientAuth=need", "ignored"},
		{"ssl.clientAuth=false", "", "ssl.clientAuth=need", "ignored"},
		{"client.portUnification=yes", "", "client.portUnification=false", "read as false"},
	} {
		c, err := loadText(t, secure+r.text)
		r.verify(t, c, err)
	}
}

func TestOwnFlagTakesAnySpelling(t *testing.T) {
	inDir(t, nil)
	c, err := Load(Sources{Set: map[string]string{"zookeeper.skipACL": "yes"}})
	reading{want: "skipACL=yes", warning: "ACLs are not checked"}.verify(t, c, err)
	for key, value := range map[string]string{"sslQuorom": "true", "snapCount": "many", "myid": "-1"} {
		if _, err := Load(Sources{Set: map[string]string{key: value}}); err == nil {
			t.Errorf("--set %s=%s was taken", key, value)
		}
	}
}

func TestStartsOnWhatApacheStartsOn(t *testing.T) {
	verifyAll(t, []reading{
		{"admin.rateLimiterIntervalInMS=0", "", "admin.rateLimiterIntervalInMS=0", ""},
		{"initLimit=30000", "", "initLimit=30000", ""},
		{"initLimit=2147483647", "", "initLimit=715827", ""},
		{"syncLimit=0", "", "syncLimit=5", "the default applies"},
		{"maxClientCnxns=-1", "", "maxClientCnxns=0", "taken as 0"},
		{"minSessionTimeout=0\nmaxSessionTimeout=10", "", "minSessionTimeout=1", ""},
		{"snapCount=1", "", "snapCount=2", "taken as 2"},
		{"snapSizeLimitInKb=8589934592", "", "snapSizeLimitInKb=8589934592", ""},
		{"preAllocSize=64M", "", "preAllocSize=65536", "the default applies"},
		{"preAllocSize=0", "", "preAllocSize=65536", "the default applies"},
		{"cnxTimeout=0", "", "cnxTimeout=5000", "the default applies"},
		{"", "JVMFLAGS=-Djute.maxbuffer=100", "jute.maxbuffer=100", ""},
		{"", "JVMFLAGS=-Djute.maxbuffer=2147483647", "jute.maxbuffer=1073741824", "taken as"},
		{"extendedTypesEnabled=1", "", "extendedTypesEnabled=false", "read as false"},
		{"admin.enableServer=1", "", "admin.enableServer=true", "the default applies"},
		{"forceSync=false", "", "forceSync=yes", "write yes or no"},
		{"observer.syncEnabled=false", "", "syncEnabled=false", ""},
		{"admin.commandURL=zk", "", "admin.commandURL=/zk", ""},
		{"", "JVMFLAGS=-Dzookeeper.emulate353TTLNodes=true", "", "no effect"},
		{"=1", "", "", "zoo.cfg:3: this line is not key=value"},
		{"clientport=2182", "", "clientPort=2181", "in favour of zoo.cfg:2"},
		{"server.1=a:2888:3888;2182", "", "clientPort=2181", "make them agree"},
		{"sslQuorom=true", "", "", "(did you mean sslQuorum?); it seems to be about security"},
		{"sslQuorum=true", "", "", ""},
		{"authProvider.1=my.Provider", "", "", "nobody can log in by its scheme"},
		{"ssl.authProvider=mine", "", "", "what it belongs to is off"},
		{"ssl.keyStore.type=BCFKS", "", "", "is ignored"},
		{"ssl.trustStore.location=${TRUST}", "", "", "not expanded"},
		{"secureClientPort=2281", "", "secureClientPort=", "TLS stays off; set ssl.keyStore.location"},
		{"secureClientPort=2281\nssl.keyStore.location=k\nssl.clientAuth=want", "", "ssl.clientAuth=none", "not asked for certificates"},
		{"secureClientPort=2281\nssl.keyStore.location=k", "JVMFLAGS=-Djavax.net.ssl.trustStore=t", "ssl.trustStore.location=t", ""},
		{"superUser.ops=olga", "", "superUser.ops=olga", "nobody can pass SASL"},
		{"", "ZOO_ENABLE_AUTH=yes", "", "ZOO_ENABLE_AUTH has no effect"},
	})
}

func TestLargeServerID(t *testing.T) {
	inDir(t, map[string]string{"zoo.cfg": ensemble + "server.1001=d:1:2:observer;2184", "data/myid": "1001"})
	if c := mustLoad(t, Sources{File: "zoo.cfg"}); c.MyID != 1001 || c.Clients.Plain.Port != 2184 {
		t.Errorf("this is member %d, on port %d", c.MyID, c.Clients.Plain.Port)
	}
}

func TestMisspeltServerLineStopsOnlyATakeOver(t *testing.T) {
	for file, refused := range map[string]bool{"data/version-2/log.1": true, "data/troupe/meta": false} {
		inDir(t, map[string]string{"zoo.cfg": ensemble + "Server.4=d:1:2", "data/myid": "2", file: ""})
		if c, err := Load(Sources{File: "zoo.cfg"}); (err != nil) != refused || err == nil && len(c.Membership.Members) != 4 {
			t.Errorf("with %s: %v", file, err)
		}
	}
}

func TestFindsDataWhereApachePutIt(t *testing.T) {
	for _, test := range []struct {
		file string
		reading
	}{
		{"zk # data/version-2/log.1", reading{"dataDir=zk # data", "", "dataDir=zk # data", "a comment cannot follow"}},
		{`"zk"/version-2/log.1`, reading{`dataDir="zk"`, "", `dataDir="zk"`, "quotes"}},
		{"caf\u00c3\u00a9/version-2/log.1", reading{"dataDir=caf\u00e9", "", "dataDir=caf\u00c3\u00a9", "as Apache ZooKeeper reads it"}},
		{"zk/version-2/log.1", reading{"dataDir=zk\ndataLogdir=logs", "", "dataLogDir=zk", "ignored"}},
		{"logs/troupe/log", reading{"dataDir=zk\ndataLogdir=logs", "", "dataLogDir=logs", "read as dataLogDir"}},
	} {
		inDir(t, map[string]string{"zoo.cfg": "clientPort=2181\n" + test.text, test.file: ""})
		c, err := Load(Sources{File: "zoo.cfg"})
		test.verify(t, c, err)
	}
}
