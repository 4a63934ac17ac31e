// Package zoocfg reads Apache ZooKeeper's configuration: zoo.cfg, myid, the
// dynamic file, the flags that its scripts would give to Java, and the variables
// of the official image. One table, in settings.go and its neighbours, says what
// Troupe does with each key. It is not for use outside Troupe.
package zoocfg

import (
	"net"
	"strconv"
	"time"

	"github.com/troupe-zk/troupe/messages/acl"
	"github.com/troupe-zk/troupe/messages/zab"
)

// Config is every setting that has an effect, checked and with defaults filled in.
type Config struct {
	// File is the zoo.cfg that was read, if any.
	File string
	// Warnings are for the operator. Each names its source.
	Warnings []string
	// Properties are all the -D flags, which a JAAS file may refer to.
	Properties map[string]string

	// Membership is nil for a standalone server.
	Membership *zab.Membership
	MyID       zab.ServerID

	Storage   Storage
	Resources Resources
	Clients   Clients
	Ensemble  Ensemble
	Features  Features
	Auth      Auth
	Admin     Admin
	Log       Log

	given map[string]entry // by the key's proper spelling
}

// Storage says where and how state is kept.
type Storage struct {
	DataDir, LogDir string
	CreateDirs      bool
	Sync            bool
	SnapCount       int
	SnapKiB         int64
	SegmentKiB      int64
	Retain          int
	Purge           bool
	TrustEmpty      bool
}

// Endpoint is an address to listen on. Port zero means none.
type Endpoint struct {
	Host string
	Port int
}

// String gives host:port.
func (e Endpoint) String() string { return net.JoinHostPort(e.Host, strconv.Itoa(e.Port)) }

// Clients holds the client ports and their limits.
type Clients struct {
	Plain, Secure Endpoint
	Unified       bool
	TLS           TLS
	// JavaTrustStore stands in for a trust store that is not named.
	JavaTrustStore Store

	MinSession, MaxSession time.Duration
	MaxPerAddress, Max     int
	MaxRequestBytes        int
	HandshakeTimeout       time.Duration
	LeaderServes           bool
}

// Ensemble holds what concerns the links between members.
type Ensemble struct {
	Tick                 time.Duration
	InitLimit, SyncLimit int
	DialTimeout          time.Duration
	Standalone, Reconfig bool
	DynamicFile          string
	ListenOnAll          bool
	ObserverSyncs        bool
	TrustBlank           bool
	MultiAddress         bool
	Auth                 MemberAuth
	Secure, Unified      bool
	TLS                  TLS
	AllowUnlisted        bool
	HoldProtocol         bool
	// Suspicion is zero unless it is fixed.
	Suspicion time.Duration
}

// Store names a key store or a trust store.
type Store struct{ Path, Password, PasswordFile string }

// ClientAuth is whether a caller needs a certificate.
type ClientAuth string

// The values of ssl.clientAuth.
const (
	ClientAuthNeed ClientAuth = "need"
	ClientAuthWant ClientAuth = "want"
	ClientAuthNone ClientAuth = "none"
)

// TLS is the keys under ssl. or under ssl.quorum.
type TLS struct {
	KeyStore, TrustStore       Store
	ClientAuth                 ClientAuth
	Protocols, CipherSuites    []string
	VerifyHosts, VerifyCallers bool
	CRL, OCSP                  bool
	LookUpCallers              bool
}

// Features are the parts of the protocol that can be switched.
type Features struct {
	ExtendedTypes, EnforceQuota    bool
	ReadOnlyMode                   bool
	LocalSessions, UpgradeSessions bool
	ReapInterval                   time.Duration
	ProcessorTimeout               time.Duration
}

// Auth says who may do what.
type Auth struct {
	SkipACL                    bool
	SASL, X509                 bool
	JAASFile, JAASSection      string
	SuperDigest, SuperX509     string
	SuperSASL                  []string
	SuperPassword, AnySASLUser string
	KeepFailedSASL, FIPS       bool
	// JavaProviders are the classes in authProvider.* that cannot be run.
	JavaProviders        []string
	Digests              acl.Digests
	Kerberos             Kerberos
	Ensemble             bool
	EnsembleNames        []string
	RequireSASL, Enforce bool
	EnforcedSchemes      []string
	Audit                bool
}

// Admin holds the ways to look at a server.
type Admin struct {
	Words                         string
	Enabled                       bool
	HTTP                          Endpoint
	CommandURL                    string
	Pprof, Snapshots, BrowseNodes bool
	SnapshotInterval              time.Duration
	// Prometheus asks for /metrics on a port of its own as well.
	Prometheus bool
	Metrics    Endpoint
	HTTPS      HTTPS
}

// Log holds log.level and log.format.
type Log struct{ Level, Format string }

// IsSet reports whether key was given rather than left at its default.
func (c *Config) IsSet(key string) bool {
	_, set := c.given[key]
	return set
}
