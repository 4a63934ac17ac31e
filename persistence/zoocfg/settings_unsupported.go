package zoocfg

import (
	"slices"
	"strings"
)

// alike makes a setting of each word in keys.
func alike(doc, initial, keys string) []setting {
	var settings []setting
	for key := range strings.FieldsSeq(keys) {
		settings = append(settings, setting{key: key, initial: initial, doc: doc})
	}
	return settings
}

// unsupported lists the settings of Apache ZooKeeper that Troupe does not follow.
func unsupported(c *Config) []section {
	return []section{
		{title: "Settings that stop the start", fate: refused, security: true, settings: slices.Concat(refusedSettings(), javaOnlySettings(c))},
		{title: "Settings with no effect", fate: noEffect, settings: idleSettings()},
	}
}

func refusedSettings() []setting {
	return alike("Fast Leader Election is the only algorithm", "3", "electionAlg")
}

// javaOnlySettings hand a decision about security to Java code. Each stops the
// start only while there is such a decision to make.
func javaOnlySettings(c *Config) []setting {
	while := func(inUse func() bool, settings []setting) []setting {
		for i := range settings {
			settings[i].value.inUse = inUse
		}
		return settings
	}
	const why = "with TLS on, a Java class would decide whom to trust, and Troupe cannot run it"
	return slices.Concat(
		while(c.Clients.UsesTLS, alike(why, "", "ssl.context.supplier.class")),
		while(c.Ensemble.UsesTLS, alike(why, "", "ssl.quorum.context.supplier.class")),
		while(c.Clients.UsesTLS, alike(why, "x509", "ssl.authProvider")),
	)
}

func idleSettings() []setting {
	return slices.Concat(
		alike("it concerns the JVM or a Java library", "", `serverCnxnFactory clientCnxnSocket nio.* netty.* jmx.*
			ssl.sslProvider ssl.quorum.sslProvider javax.net.ssl.* metricsProvider.* admin.idleTimeout admin.httpVersion
			watchManagerName watcherCleanThreadsNum watcherCleanThreshold watcherCleanIntervalInSeconds
			maxInProcessingDeadWatchers bitHashCacheSize commitProcessor.* quorum.cnxn.threads.size
			jvm.pause.* intBufferStartingSizeBytes`),
		alike("logs go to standard error; see log.level and log.format", "",
			"log.dir log.file log.threshold root.logger console.threshold traceFile messageTracker.* pathStats.* audit.impl.class"),
		alike("load is bounded by pausing the busiest connections", "", `globalOutstandingLimit request_throttle_* request_throttler.*
			request_stale_* connection_throttle_* throttled_op_wait_time largeRequestMaxBytes largeRequestThreshold`),
		alike("the system's limit on waiting connections applies", "", "clientPortListenBacklog"),
		alike("each fsync takes all that queued during the last", "", "flushDelay maxWriteQueuePollTime maxBatchSize"),
		alike("replies need no cache", "", "maxResponseCacheSize maxGetChildrenResponseCacheSize"),
		alike("Troupe's files have their own format and checksums", "", `snapshot.compression.method digest.enabled
			serializeLastProcessedZxid.enabled txnLogSizeLimitInKb jute.maxbuffer.extrasize closeSessionTxn.enabled`),
		alike("an import recognises the TTL nodes of 3.5.3 by itself", "", "emulate353TTLNodes"),
		alike("a member is synced from the log where that is possible", "", `commitLogCount snapshotSizeFactor forceSnapshotSync
			leader.maxConcurrentSnapSyncs leader.maxConcurrentDiffSyncs leader.maxConcurrentSnapshots leader.maxConcurrentSnapshotTimeout`),
		alike("Troupe times elections and links from tickTime, initLimit, syncLimit and cnxTimeout", "", `fastleader.* electionPortBindRetry
			quorumCnxnTimeoutMs connectToLearnerMasterLimit leader.maxTimeToWaitForEpoch leaderConnectDelayDuringRetryMs
			observer.reconnectDelayMs observer.election.DelayMs learner.* leader.closeSocketAsync multiAddress.*
			forward_learner_requests_to_commit_processor_disabled follower.skipLearnerRequestToNextProcessor leader.ackLoggingFrequency`),
		alike("TCP keep-alive and no-delay are always on", "", "tcpKeepAlive clientTcpKeepAlive leader.nodelay follower.nodelay"),
		alike("observers always connect to the leader", "", "observerMasterPort observerMaster.*"),
		alike("a quorum is always a majority", "", "oraclePath"),
		alike("a voter with an empty directory never outvotes those with data", "", "db.autocreate"),
		alike("a sweep takes every container that has had children and is empty", "", "znode.container.maxPerMinute znode.container.maxNeverUsedIntervalMs"),
		alike("Java's own limits on TLS do not apply; use ssl.enabledProtocols, ssl.ciphersuites and the same under ssl.quorum", "", "jdk.tls.* java.security.properties"),
		alike("renewed stores are always reloaded", "", "sslQuorumReloadCertFiles client.certReload"),
		alike("a TLS handshake has 10 seconds", "", "ssl.handshakeDetectionTimeoutMillis ssl.quorum.handshakeDetectionTimeoutMillis"),
		alike("a client is known by the address of its socket alone", "", "IPAuthenticationProvider.*"),
		alike("it is for clients, and Apache's server ignores it too", "", "client.secure sasl.client sasl.client.* sasl.clientconfig request.timeout disableAutoWatchReset"),
		alike("Apache ignores it too; sessionRequireClientSASLAuth is what requires SASL", "", "requireClientAuthScheme jaasLoginRenew"),
		alike("the leader checks the ACL of every write", "", "enableEagerACLCheck"),
		alike("tickets are fetched from the keytab when they are needed", "", "kinit kerberos.minReLoginTimeMs requireKerberosConfig"),
		alike("Apache ignores it too; the key ends in saslLoginContext", "", "quorum.auth.learner.* quorum.auth.server.*"),
		alike("troupe data restore does that, on a stopped server", "", "admin.restore.enabled"),
	)
}
