package zoocfg

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

// maxRequestLimit is the most that jute.maxbuffer may be.
const maxRequestLimit = 1 << 30

// sections is the table of every known key, bound to c.
func sections(c *Config) []section {
	return slices.Concat([]section{
		{title: "Storage", settings: storageSettings(&c.Storage)},
		{title: "Resources", settings: resourceSettings(&c.Resources)},
		{title: "Clients", settings: clientSettings(&c.Clients)},
		{title: "Ensemble", settings: ensembleSettings(c)},
		{title: "Features", settings: featureSettings(&c.Features)},
		{title: "Authentication", security: true, settings: slices.Concat(authSettings(&c.Auth), schemeSettings(&c.Auth))},
		{title: "Kerberos", security: true, settings: kerberosSettings(&c.Auth.Kerberos)},
		{title: "Logins between members", security: true, idle: !c.Ensemble.Auth.Enabled, settings: memberAuthSettings(&c.Ensemble.Auth)},
		{title: "TLS for clients", security: true, idle: !c.Clients.UsesTLS(), settings: clientTLSSettings(&c.Clients)},
		{title: "TLS between members", security: true, idle: !c.Ensemble.UsesTLS() && !c.Admin.OnAdmin(), settings: peerTLSSettings(&c.Ensemble)},
		{title: "HTTPS", security: true, idle: !c.Admin.OnAdmin() && !c.Admin.OnMetrics(), settings: httpsSettings(&c.Admin.HTTPS)},
		{title: "Monitoring", settings: adminSettings(&c.Admin, &c.Log)},
	}, unsupported(c))
}

func storageSettings(s *Storage) []setting {
	return []setting{
		{"dataDir", "", path(&s.DataDir), "Holds snapshots and `myid`. Required in a file; `./data` without one"},
		{"dataLogDir", "", path(&s.LogDir), "Holds the transaction log; `dataDir` if unset"},
		{"datadir.autocreate", "true", boolean(&s.CreateDirs), "With `false`, a missing directory stops the start"},
		{"forceSync", "yes", yesNo(&s.Sync), "With `no`, writes are acknowledged before they are on disk, and a power cut can lose them"},
		{"snapCount", "100000", number(&s.SnapCount, 2), "Transactions between snapshots"},
		{"snapSizeLimitInKb", "4194304", numberIn(&s.SnapKiB, math.MinInt64, math.MaxInt64>>10), "KiB of log that also bring on a snapshot; 0 or less for no limit. Unless it is set, so does [a log that outgrows the tree](reliability.md#running-out)"},
		{"preAllocSize", "65536", atLeast(1, number(&s.SegmentKiB, 1)), "KiB in a log segment"},
		{"autopurge.snapRetainCount", "3", number(&s.Retain, 0), "Snapshots that a purge keeps, with their logs; never under 3"},
		{"autopurge.purgeInterval", "1", positiveInterval(&s.Purge), "0 turns purging off. Any other value purges after every snapshot"},
		{"snapshot.trust.empty", "false", boolean(&s.TrustEmpty), "Import Apache logs that have no snapshot, as 3.4 left them"},
	}
}

func clientSettings(c *Clients) []setting {
	return []setting{
		{"clientPort", "0", port(&c.Plain.Port), "Port for clients; 0 for none. It may be on the server line instead. 2181 without a file"},
		{"clientPortAddress", "", host(&c.Plain.Host), "Address of that port; all of them if unset, loopback without a file"},
		{"minSessionTimeout", "-1", millis(&c.MinSession, -1), "Shortest session timeout in ms; -1 for 2 ticks"},
		{"maxSessionTimeout", "-1", millis(&c.MaxSession, -1), "Longest session timeout in ms; -1 for 20 ticks"},
		{"maxClientCnxns", "60", number(&c.MaxPerAddress, 0), "Connections from one address; 0 for no limit"},
		{"maxCnxns", "0", number(&c.Max, 0), "Connections in all; 0 for no limit"},
		{"jute.maxbuffer", "1048575", atLeast(1, numberIn(&c.MaxRequestBytes, 1, maxRequestLimit)), "Bytes in one request. A larger one closes the connection"},
		{"nio.sessionlessCnxnTimeout", "10000", millis(&c.HandshakeTimeout, 1), "Ms that a new connection has to ask for a session"},
		{"leaderServes", "yes", yesNo(&c.LeaderServes), "With `no`, the leader takes no sessions"},
	}
}

func ensembleSettings(c *Config) []setting {
	e := &c.Ensemble
	return []setting{
		{"server.*", "", value{}, "`server.ID=host:peerPort:electionPort[:participant|observer][;[clientHost:]clientPort]`"},
		{"group.*", "", value{}, "`group.G=1:2:3` puts voters in a group. A quorum is then a majority of weight in a majority of groups"},
		{"weight.*", "", value{}, "`weight.ID=W` is a voter's weight in its group; 1 if unset"},
		{"myid", "", numberIn(&c.MyID, 0, math.MaxInt64), "Troupe only. This member's id, instead of the `myid` file"},
		{"peerType", "", checked("participant", "observer", ""), "Only compared with the server line, which decides"},
		{"tickTime", "3000", positive(millis(&e.Tick, 1)), "Ms in a tick. Sessions expire on ticks"},
		{"initLimit", "10", atLeast(1, number(&e.InitLimit, 1)), "Ticks that a member may take over each step of joining the leader"},
		{"syncLimit", "5", atLeast(1, number(&e.SyncLimit, 1)), "Ticks of silence after which leader and follower part"},
		{"cnxTimeout", "5000", millis(&e.DialTimeout, 1), "Ms for one attempt to reach a member"},
		{"standaloneEnabled", "true", boolean(&e.Standalone), "With `false`, a single server line makes an ensemble of one, which can grow"},
		{"reconfigEnabled", "false", boolean(&e.Reconfig), "Allow `reconfig`. Set it alike on every member"},
		{"dynamicConfigFile", "", path(&e.DynamicFile), "File that holds the server, group and weight lines instead"},
		{"quorumListenOnAllIPs", "false", boolean(&e.ListenOnAll), "Bind the peer and election ports on all addresses, not only the server line's"},
		{"multiAddress.enabled", "false", boolean(&e.MultiAddress), "Allow [several addresses](#several-addresses-for-one-server) in a server line"},
		{"syncEnabled", "true", boolean(&e.ObserverSyncs), "With `false`, an observer keeps nothing on disk"},
		{"observer.syncEnabled", "", custom(boolean(&e.ObserverSyncs).set), "The same, and wins over it"},
		{"suspicionTime", "0", millis(&e.Suspicion, 0), "Troupe only. Ms for which a leader may be silent before a quorum replaces it. With 0 it is 300, and grows by itself on slow links; see [failover](failover.md)"},
		{"holdProtocolUpgrade", "false", boolean(&e.HoldProtocol), "Troupe only. Keep the ensemble on the protocol that it has, so that members can go back to an older release; see [operations](operations.md#upgrading-and-changing-settings)"},
		{"allowUnlistedMembers", "true", boolean(&e.AllowUnlisted), "Troupe only. With `false`, a leader refuses a server that its membership does not list. Otherwise, as in Apache, such a server may sync and serve without a vote"},
		{"trustBlankVoters", "false", boolean(&e.TrustBlank), "Troupe only. Count voters with an empty directory at once. This can lose writes; see [operations](operations.md#after-losing-a-quorum-for-good)"},
	}
}

func featureSettings(f *Features) []setting {
	return []setting{
		{"extendedTypesEnabled", "false", boolean(&f.ExtendedTypes), "Allow TTL nodes"},
		{"znode.container.checkIntervalMs", "60000", millis(&f.ReapInterval, 1), "Ms between sweeps for empty containers and expired TTL nodes"},
		{"enforceQuota", "false", boolean(&f.EnforceQuota), "Refuse writes past a hard quota"},
		{"readonlymode.enabled", "false", boolean(&f.ReadOnlyMode), "Without a quorum, serve reads to clients that ask for that. New clients also need `localSessionsEnabled`"},
		{"localSessionsEnabled", "false", boolean(&f.LocalSessions), "Keep new sessions on one server, without a write"},
		{"localSessionsUpgradingEnabled", "false", boolean(&f.UpgradeSessions), "Make a local session global when it creates an ephemeral node"},
		{"processor.timeoutMs", "0", millis(&f.ProcessorTimeout, 0), "Troupe only. Ms that a [user's processor](extending.md) may hold a request before it fails; 0 leaves it to each processor"},
		{"processor.*", "", value{secret: true}, "Troupe only. `processor.NAME.KEY=VALUE` is a setting for the [user's processor](extending.md) of that name. Its value is never shown"},
	}
}

func adminSettings(a *Admin, log *Log) []setting {
	metricsProvider := func(class string) error {
		a.Prometheus = strings.HasSuffix(class, ".PrometheusMetricsProvider")
		if class != "" && !strings.HasPrefix(class, "org.apache.zookeeper.metrics.") {
			return warning(fmt.Sprintf("%q is Java code and has no effect; the admin port serves /metrics", class))
		}
		return nil
	}
	return []setting{
		{"4lw.commands.whitelist", "srvr", text(&a.Words), "Four-letter words to answer, with commas between, or `*`. `srvr` is always on"},
		{"admin.enableServer", "true", boolean(&a.Enabled), "Serve HTTP: the web page, `/commands`, `/actors`, `/metrics` and the health checks"},
		{"admin.serverAddress", "127.0.0.1", host(&a.HTTP.Host), "Address of the admin port"},
		{"admin.serverPort", "8080", port(&a.HTTP.Port), "The admin port; 0 for any free one. If it is unset and 8080 is taken, the server warns and does without"},
		{"admin.commandURL", "/commands", urlPath(&a.CommandURL), "Where the admin commands are"},
		{"admin.snapshot.enabled", "true", boolean(&a.Snapshots), "Let a caller with all rights on `/` download a snapshot"},
		{"admin.rateLimiterIntervalInMS", "300000", millis(&a.SnapshotInterval, 0), "Ms between two such downloads; 0 for no wait"},
		{"admin.pprof", "false", boolean(&a.Pprof), "Troupe only. Serve Go's profiles under `/debug/pprof/`"},
		{"admin.browseNodes", "false", boolean(&a.BrowseNodes), "Troupe only. Let the web page read nodes, as a client on the same machine"},
		{"metricsProvider.className", "", custom(metricsProvider), "Apache's `PrometheusMetricsProvider` serves `/metrics` on a port of its own as well"},
		{"metricsProvider.httpHost", "", host(&a.Metrics.Host), "Address of that port; all of them if unset, loopback without a file"},
		{"metricsProvider.httpPort", "7000", port(&a.Metrics.Port), "That port"},
		{"log.level", "info", oneOf(&log.Level, "trace", "debug", "info", "warn", "error"), "Troupe only. `trace`, `debug`, `info`, `warn` or `error`"},
		{"log.format", "auto", oneOf(&log.Format, "auto", "text", "json"), "Troupe only. `text`, `json`, or `auto` for text on a terminal. Logs go to standard error"},
	}
}
