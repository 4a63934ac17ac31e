package zoocfg

import (
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

const (
	standalone = "dataDir=data\nclientPort=2181\n"
	servers    = "server.1=a:2888:3888;2181\nserver.2=b:2888:3888;2182\nserver.3=[::1]:2888:3888:participant;2183\n"
	ensemble   = "dataDir=data\n" + servers
)

// inDir moves the test into a fresh directory that holds the named files.
func inDir(t *testing.T, files map[string]string) {
	t.Chdir(t.TempDir())
	for name, text := range files {
		if err := os.MkdirAll(filepath.Dir(name), 0o750); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
}

func loadText(t *testing.T, text string, env ...string) (*Config, error) {
	inDir(t, map[string]string{"zoo.cfg": text, "data/myid": "2\n"})
	return Load(Sources{File: "zoo.cfg", Env: env})
}

func mustLoad(t *testing.T, sources Sources) *Config {
	t.Helper()
	c, err := Load(sources)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func expect[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

func TestWithoutAFile(t *testing.T) {
	inDir(t, nil)
	c := mustLoad(t, Sources{Env: []string{"ZOO_LOG_DIR=/var/log/zookeeper"}})
	expect(t, "the client port", c.Clients.Plain.String(), "127.0.0.1:2181")
	expect(t, "dataLogDir", c.Storage.LogDir, "data")
	expect(t, "the membership", c.Membership, nil)
	expect(t, "maxSessionTimeout", c.Clients.MaxSession, time.Minute)
	expect(t, "purging", c.Storage.Purge, true)
}

func TestSyntaxOfJavaProperties(t *testing.T) {
	c, err := loadText(t, "! note\\\n  dataDir : d\\u00e9\\#1  \nclientPort 21\\\n   81\ntickTime=1\ntickTime=${x}\ntickTime=100\n"+
		"zookeeper.jute.maxbuffer=0xfffff\nreconfigEnabled=TRUE\nautopurge.purgeInterval=0\nssl.keyStore.password=a #b\\")
	if err != nil {
		t.Fatal(err)
	}
	expect(t, "dataDir", c.Storage.DataDir, "dé#1")
	expect(t, "the client port", c.Clients.Plain.String(), ":2181")
	expect(t, "minSessionTimeout", c.Clients.MinSession, 200*time.Millisecond)
	expect(t, "jute.maxbuffer", c.Clients.MaxRequestBytes, 1<<20-1)
	expect(t, "reconfigEnabled", c.Ensemble.Reconfig, true)
	expect(t, "purging", c.Storage.Purge, false)
	expect(t, "the password", c.Clients.TLS.KeyStore.Password, "a #b")
}

func TestEveryEncodingGivesTheSameResult(t *testing.T) {
	encode := func(e encoding.Encoding) func(string) string {
		return func(text string) string {
			encoded, err := e.NewEncoder().String(text)
			if err != nil {
				t.Fatal(err)
			}
			return encoded
		}
	}
	load := func(save func(string) string) []Effective {
		inDir(t, map[string]string{
			"zoo.cfg":                   save("dataDir=donn\u00e9es\ndynamicConfigFile=zoo.cfg.dynamic.10000000a\n"),
			"zoo.cfg.dynamic.10000000a": save(servers), "donn\u00e9es/myid": save("2\n"),
		})
		c := mustLoad(t, Sources{File: "zoo.cfg"})
		expect(t, "the version", c.Membership.Version, 0x10000000a)
		expect(t, "the client port", c.Clients.Plain.Port, 2182)
		return c.Effective()
	}
	want := load(strings.Clone)
	for name, save := range map[string]func(string) string{
		"BOM":              encode(unicode.UTF8BOM),
		"UTF-16LE":         encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16BE":         encode(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"UTF-16, no BOM":   encode(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)),
		"Latin-1":          encode(charmap.ISO8859_1),
		"CRLF":             strings.NewReplacer("\n", "\r\n").Replace,
		"CR":               strings.NewReplacer("\n", "\r").Replace,
		"blanks":           strings.NewReplacer("\n", " \t\u00a0\n  ", "=", " = ").Replace,
		"no final newline": strings.TrimSpace,
	} {
		if got := load(save); !reflect.DeepEqual(got, want) {
			t.Errorf("%s:\n got %v\nwant %v", name, got, want)
		}
	}
}

func TestRefusals(t *testing.T) {
	for text, want := range map[string]string{
		"":                                    "zoo.cfg: no data directory",
		"\x7fELF\x02\x01\x00\x00":             "zoo.cfg is not text",
		"dataDir=zoo.cfg":                     `"zoo.cfg" is a file`,
		"dataDir=/var/zk # the data":          "zoo.cfg:1: dataDir: a comment cannot follow",
		`dataDir=C:\zk\data`:                  "zoo.cfg:1: dataDir: a single backslash",
		`dataDir=C:\users\zk`:                 "zoo.cfg:1: a single backslash",
		`dataDir="/var/zk"`:                   "quotes",
		"dataDir=~/zk":                        "not expanded",
		"dataDir=x\ndatadir.autocreate=false": "create the directory",
		"dataDir=elsewhere\n" + servers:       "myid is missing",
		"dataDir=data\nclientPortAddress=a":   "zoo.cfg:2: clientPortAddress: it has no port",

		"dataDir=data\nsecureClientPort=2281":                            "set ssl.keyStore.location",
		standalone + "tickTime=2 # ms":                                   "a comment cannot follow",
		standalone + "secureClientPort=1\nssl.authProvider=mine":         "a Java class would decide",
		standalone + "secureClientPort=1\nauthProvider.x509=my.Provider": "whose certificates to accept",
		ensemble + "sslQuorum=true\nssl.quorum.keyStore.location=k":      "set ssl.quorum.trustStore.location",
		standalone + "tickTime=2s":                                       `zoo.cfg:3: tickTime: "2s" is not a whole number from 1`,
		standalone + "tickTime=\\u001b[2J":                               `"\x1b[2J"`,
		standalone + "minSessionTimeout=90000":                           "above maxSessionTimeout",
		standalone + "standaloneEnabled=false":                           "needs server lines",
		standalone + "secureClientPort=2181":                             "also the plain client port",
		ensemble + "quorum.auth.enableSasl=true":                         "set java.security.auth.login.config",
		ensemble + "quorum.auth.learnerRequireSasl=true":                 "needs quorum.auth.enableSasl=true",
		ensemble + "quorum.auth.serverRequireSasl=true":                  "and quorum.auth.learnerRequireSasl=true",
		standalone + "DigestAuthenticationProvider.digestAlg=CRC":        "is not one of [SHA-1 ",
		standalone + "admin.forceHttps=true":                             "set ssl.quorum.keyStore.location",
		standalone + "enforce.auth.enabled=true":                         "set enforce.auth.schemes",

		ensemble + "clientPort=2181":                   "server.2 gives the client port as 2182",
		ensemble + "server.4=d:2888":                   "zoo.cfg:5: server.4:",
		ensemble + "group.1=1:2":                       "every voter must be in a group",
		ensemble + "myid=1":                            "says 2",
		ensemble + "dynamicConfigFile=x":               "this belongs in x",
		"dataDir=data\ndynamicConfigFile=zoo.cfg":      "only server, group and weight",
		"dataDir=data\nserver.1=a:1:2\nserver.3=c:1:2": "no server.2 line",
	} {
		if _, err := loadText(t, text); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%q:\n got %v\nwant %q", text, err, want)
		}
	}
}

func TestWarnings(t *testing.T) {
	for text, want := range map[string]string{
		standalone + "tickTim=2000":                                    "zoo.cfg:3: tickTim: unknown setting, ignored (did you mean tickTime?)",
		standalone + "DigestAuthenticationProvider.superDigest=a:pw":   "expected NAME:HASH",
		standalone + "kerberos.removeHostFromPrincipal=TRUE":           "read as false",
		standalone + "ensembleAuthName=prod":                           "no effect without authProvider",
		ensemble + "server.4=d:1:2|e:1:2:observer":                     "set multiAddress.enabled",
		standalone + "TICKTIME=2000":                                   "read as tickTime",
		standalone + "clientPort=2182":                                 "replaces the value at zoo.cfg:2",
		standalone + "serverCnxnFactory=Netty # x":                     "no effect: it concerns the JVM",
		standalone + "connection_throttle_tokens=1":                    "no effect",
		standalone + "ssl.quorum.keyStore.location=k":                  "no TLS, without sslQuorum",
		standalone + "hunter2":                                         "zoo.cfg:3: this line is not key=value",
		ensemble + "readonlymode.enabled=true":                         "localSessionsEnabled=true admits",
		standalone + "# caf\xe9\ndataLogDir=données":                   `read as "données", which does not exist`,
		ensemble + "peerType=observer":                                 "the server line says otherwise",
		ensemble + "server.4=d:1:2":                                    "4 voters survive no more failures than 3",
		"dataDir=data\nserver.1=a:1:2\nserver.2=b:1:2\nserver.3=c:1:2": "no client port is set",
	} {
		c, err := loadText(t, text+"\nquorum.auth.enableSasl=false")
		if err != nil {
			t.Errorf("%q: %v", text, err)
		} else if len(c.Warnings) != 1 || !strings.Contains(c.Warnings[0], want) {
			t.Errorf("%q:\n got %q\nwant %q", text, c.Warnings, want)
		}
	}
}

func TestOneServerLineIsStandalone(t *testing.T) {
	inDir(t, map[string]string{"zoo.cfg": "dataDir=data\nclientPortAddress=127.0.0.1\nserver.7=a:2888:3888;2187"})
	c := mustLoad(t, Sources{File: "zoo.cfg"})
	expect(t, "the membership", c.Membership, nil)
	expect(t, "the client port", c.Clients.Plain.String(), "127.0.0.1:2187")
	c = mustLoad(t, Sources{File: "zoo.cfg", Set: map[string]string{"standaloneEnabled": "false", "myid": "7"}})
	expect(t, "the number of members", len(c.Membership.Members), 1)
}

func TestPrecedence(t *testing.T) {
	inDir(t, map[string]string{"zoo.cfg": standalone + "snapCount=3\nmaxCnxns=3"})
	c := mustLoad(t, Sources{File: "zoo.cfg", Set: map[string]string{"zookeeper.maxCnxns": "4"}, Env: []string{
		`SERVER_JVMFLAGS=-Djute.maxbuffer=2000 "-Dzookeeper.4lw.commands.whitelist=stat, ruok"`,
		"JVMFLAGS=-Xmx1g -Dcom.sun.management.jmxremote.ssl=false -Djute.maxbuffer=3000 -Dzookeeper.snapCount=2 -Dreadonlymode.enabled='true'",
		"ZOO_TICK_TIME=1",
	}})
	expect(t, "maxCnxns", c.Clients.Max, 4)
	expect(t, "snapCount", c.Storage.SnapCount, 3)
	expect(t, "jute.maxbuffer", c.Clients.MaxRequestBytes, 3000)
	expect(t, "the whitelist", c.Admin.Words, "stat, ruok")
	expect(t, "read-only mode", c.Features.ReadOnlyMode, true)
	expect(t, "the warnings", strings.Join(c.Warnings, "\n"), "ZOO_TICK_TIME has no effect, since zoo.cfg is read instead\n"+
		"JVMFLAGS: jute.maxbuffer: this replaces the value at SERVER_JVMFLAGS")
}

func TestOfficialImage(t *testing.T) {
	inDir(t, map[string]string{"mounted/zoo.cfg": ensemble})
	env := []string{"ZOO_CONF_DIR=empty", "ZOO_DATA_DIR=data"}
	c := mustLoad(t, Sources{Env: env})
	expect(t, "the client port", c.Clients.Plain.String(), ":2181")
	expect(t, "tickTime", c.Ensemble.Tick, 2*time.Second)

	env = append(env, "ZOO_MY_ID=3", "ZOO_SERVERS="+strings.ReplaceAll(servers, "\n", " "), "ZOO_CFG_EXTRA=snapCount=7 enforceQuota=true")
	c = mustLoad(t, Sources{Env: env})
	expect(t, "the client port", c.Clients.Plain.Port, 2183)
	expect(t, "snapCount", c.Storage.SnapCount, 7)

	c = mustLoad(t, Sources{Env: []string{"ZOO_CONF_DIR=mounted", "ZOO_MY_ID=2"}})
	expect(t, "the client port", c.Clients.Plain.Port, 2182)

	if _, err := Load(Sources{Env: append(env, "ZOO_ENABLE_AUTH=yes")}); err == nil {
		t.Error("a variable about security was passed over")
	}
	mustLoad(t, Sources{Env: append(env, "ZOO_ENABLE_AUTH=no", "ZOO_TLS_CLIENT_ENABLE=false", "ZOO_TLS_PORT_NUMBER=3181")})
}

func TestSecretsStayHidden(t *testing.T) {
	c, err := loadText(t, standalone+"secureClientPort=2281\nssl.keyStore.location=k\nssl.clientAuth=none\n"+
		"ssl.keyStore.password=hunter1\nssl.keyStore.password=hunter2\nsomething.password=hunter2\n"+
		"DigestAuthenticationProvider.superDigest=hunter2:xQJmxLMiHGwaqBvst5y6rkB6HQs=",
		"JVMFLAGS=-Djavax.net.ssl.trustStorePassword=hunter2")
	if err != nil {
		t.Fatal(err)
	}
	shown := slices.Clone(c.Warnings)
	for _, setting := range c.Effective() {
		shown = append(shown, setting.Key+"="+setting.Value)
	}
	for _, value := range c.Given() {
		shown = append(shown, value)
	}
	if text := strings.Join(shown, "\n"); strings.Contains(text, "hunter") || !strings.Contains(text, "ssl.keyStore.password=(hidden)") {
		t.Error(text)
	}
}
