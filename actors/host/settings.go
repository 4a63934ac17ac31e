package host

import (
	"math"
	"slices"
	"time"

	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/quorum"
	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/server"
	"github.com/troupe-zk/troupe/netio/multiaddr"
	"github.com/troupe-zk/troupe/netio/report"
	"github.com/troupe-zk/troupe/persistence/store"
	"github.com/troupe-zk/troupe/persistence/vfs"
	"github.com/troupe-zk/troupe/persistence/zoocfg"
)

func (h *Server) memberOptions(s secrets) quorum.Options {
	c, e := h.config, h.config.Ensemble
	opts := quorum.Options{
		Self: c.MyID, Config: c.Membership, Network: h.cable.Carry(h.peers(s)), Published: &h.published,
		Timing: contract.Timing{
			Tick: e.Tick, Init: time.Duration(e.InitLimit) * e.Tick, Sync: time.Duration(e.SyncLimit) * e.Tick, Dial: e.DialTimeout,
			Suspicion: e.Suspicion, FixedSuspicion: e.Suspicion > 0,
		},
		Limits: contract.Limits{SnapCount: c.Storage.SnapCount, SnapBytes: c.Storage.SnapKiB << 10},
		Store: store.Options{
			FS: vfs.OS{}, DataDir: c.Storage.DataDir, LogDir: c.Storage.LogDir,
			SegmentBytes: c.Storage.SegmentKiB << 10, NoSync: !c.Storage.Sync, Log: h.log,
		},
		Diskless: !e.ObserverSyncs, ReadOnlyMode: c.Features.ReadOnlyMode,
		Policy:   contract.Policy{Reconfig: e.Reconfig, TrustBlank: e.TrustBlank, RefuseUnlisted: !e.AllowUnlisted, HoldProtocol: e.HoldProtocol},
		OnConfig: c.SaveMembership,
	}
	opts.Store.LongLog = c.IsSet("snapSizeLimitInKb")
	if c.Storage.SnapKiB <= 0 {
		opts.Limits.SnapBytes = math.MaxInt64
	}
	if c.Storage.Purge {
		opts.Store.Retain = c.Storage.Retain
	}
	if e.ListenOnAll {
		opts.Listen = multiaddr.OnAllHosts
	}
	return opts
}

func serverSettings(c *zoocfg.Config, s secrets) server.Settings {
	return server.Settings{
		MinSessionTimeout: c.Clients.MinSession, MaxSessionTimeout: c.Clients.MaxSession,
		MaxClientCnxns: c.Clients.MaxPerAddress, MaxCnxns: c.Clients.Max, MaxBuffer: c.Clients.MaxRequestBytes,
		HandshakeTimeout: c.Clients.HandshakeTimeout, LeaderRefusesClients: !c.Clients.LeaderServes,
		StandaloneDisabled: !c.Ensemble.Standalone, ServerUser: serverUser(), MultiAddress: c.Ensemble.MultiAddress,
		CertificatesOnly: c.Clients.Plain.Port == 0 && c.Clients.UsesTLS() && c.Clients.TLS.ClientAuth == zoocfg.ClientAuthNeed,

		ReapInterval: c.Features.ReapInterval, ExtendedTypes: c.Features.ExtendedTypes, EnforceQuota: c.Features.EnforceQuota,
		LocalSessions: c.Features.LocalSessions, UpgradeLocalSessions: c.Features.UpgradeSessions,

		SkipACL: c.Auth.SkipACL, Audit: c.Auth.Audit, SuperDigest: c.Auth.SuperDigest, RequiredSchemes: c.Auth.EnforcedSchemes,
		SASL: c.Auth.SASL, SASLLogins: s.logins.clients, X509: c.Auth.X509, X509SuperUser: c.Auth.SuperX509, SASLSuperUsers: c.Auth.SuperSASL,
		Digests: c.Auth.Digests, EnsembleNames: ensembleNames(c.Auth), AnySASLUser: c.Auth.AnySASLUser, KeepFailedSASL: c.Auth.KeepFailedSASL,
	}
}

// withTimeout applies processor.timeoutMs to the processors that hold requests.
func withTimeout(processors []extend.Processor, timeout time.Duration) []extend.Processor {
	processors = slices.Clone(processors)
	for i := range processors {
		p := &processors[i]
		if timeout > 0 && p.AfterCommit == nil && p.Place != extend.AfterCommit {
			p.Timeout = timeout
		}
	}
	return processors
}

func reportedSettings(c *zoocfg.Config) report.Settings {
	build := Version()
	return report.Settings{
		Version: build.Number, Built: build.Time, ServerID: c.MyID,
		ClientPort: c.Clients.Plain.Port, SecureClientPort: c.Clients.Secure.Port,
		DataDir: c.Storage.DataDir, LogDir: c.Storage.LogDir,
		Tick: c.Ensemble.Tick, InitLimit: c.Ensemble.InitLimit, SyncLimit: c.Ensemble.SyncLimit,
		MinSessionTimeout: c.Clients.MinSession, MaxSessionTimeout: c.Clients.MaxSession,
		MaxClientCnxns: c.Clients.MaxPerAddress, ListenBacklog: -1, Properties: c.Given(),
	}
}
