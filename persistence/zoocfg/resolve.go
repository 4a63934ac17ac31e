package zoocfg

import (
	"cmp"
	"math"
	"os"
	"time"
)

const (
	minRetain = 3
	// longestWait is the most that the protocol, and Apache's timers, can express.
	longestWait = math.MaxInt32 * time.Millisecond

	loopback = "127.0.0.1"
	// DefaultClientPort is where a server without a file listens.
	DefaultClientPort = 2181
)

func (l *loader) resolveStorage() error {
	s := &l.config.Storage
	if s.DataDir == "" && !l.bare() {
		return l.errorAt("dataDir", "no data directory is named; add a line such as dataDir=/var/lib/troupe")
	}
	s.DataDir = cmp.Or(s.DataDir, "data")
	s.LogDir = cmp.Or(s.LogDir, s.DataDir)
	s.Retain = max(s.Retain, minRetain)
	for _, dir := range [][2]string{{"dataDir", s.DataDir}, {"dataLogDir", s.LogDir}} {
		switch info, err := os.Stat(dir[1]); {
		case err == nil && !info.IsDir():
			return l.errorAt(dir[0], "%q is a file; name a directory", dir[1])
		case err != nil && !s.CreateDirs:
			return l.errorAt(dir[0], "%w, and datadir.autocreate is false; create the directory", err)
		}
	}
	if !s.Sync {
		l.warn(l.errorAt("forceSync", "a power cut can lose acknowledged writes"))
	}
	return nil
}

func (l *loader) resolveClients() error {
	c := &l.config.Clients
	if l.bare() {
		if c.Plain.Port == 0 && !l.config.IsSet("clientPort") {
			c.Plain.Port = l.defaultPort
		}
		for _, e := range []*Endpoint{&c.Plain, &c.Secure, &l.config.Admin.Metrics} {
			e.Host = cmp.Or(e.Host, loopback)
		}
	}
	const addPort = "add clientPort=2181"
	switch none := c.Plain.Port == 0 && c.Secure.Port == 0; {
	case c.Plain.Port == 0 && l.config.given["clientPortAddress"].value != "":
		return l.errorAt("clientPortAddress", "it has no port; %s", addPort)
	case c.Secure.Port == 0 && l.config.given["secureClientPortAddress"].value != "":
		return l.errorAt("secureClientPortAddress", "it has no port; add secureClientPort=2281")
	case none && l.config.Membership == nil:
		l.warn(l.errorAt("clientPort", "no client port is set, so this server will serve no client; %s", addPort))
	case none:
		l.warn(l.errorAt("clientPort", "no client port is set, so this member will serve no client; %s, or ;2181 to its server line", addPort))
	case c.Plain == c.Secure:
		return l.errorAt("secureClientPort", "it is also the plain client port; give each its own, or set client.portUnification=true")
	}
	return l.resolveSessions()
}

func (l *loader) resolveSessions() error {
	c, tick := &l.config.Clients, l.config.Ensemble.Tick
	if f := l.config.Features; f.ReadOnlyMode && !f.LocalSessions && l.config.Membership != nil {
		l.warn(l.errorAt("readonlymode.enabled", "without a quorum, only sessions that are already open can be served; localSessionsEnabled=true admits new ones"))
	}
	e := &l.config.Ensemble
	e.InitLimit, e.SyncLimit = min(e.InitLimit, int(longestWait/tick)), min(e.SyncLimit, int(longestWait/tick))
	if c.MinSession < 0 {
		c.MinSession = min(2*tick, longestWait)
	}
	if c.MaxSession <= 0 {
		c.MaxSession = min(20*tick, longestWait)
	}
	c.MinSession = max(c.MinSession, time.Millisecond) // a timeout of zero tells a client that its session expired
	if c.MinSession > c.MaxSession {
		return l.errorAt("minSessionTimeout", "minSessionTimeout (%d ms) is above maxSessionTimeout (%d ms); change one, or tickTime",
			c.MinSession.Milliseconds(), c.MaxSession.Milliseconds())
	}
	return nil
}
