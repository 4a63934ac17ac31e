package zoocfg

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// This file says how Apache ZooKeeper reads a key, where that is narrower than
// how Troupe does. Troupe forgives a wrong letter case, a needless prefix and the
// like. But such a line may have lain dormant under Apache for years, so it is
// never allowed to open a server up.

// propertyPrefix is what Apache puts before a key to make it a Java property.
const propertyPrefix = "zookeeper."

// keys is a set of keys. One that ends in a star stands for all that begin alike.
type keys []string

func (k keys) has(key string) bool {
	return slices.ContainsFunc(k, func(member string) bool {
		stem, open := strings.CutSuffix(member, "*")
		return member == key || open && strings.HasPrefix(key, stem)
	})
}

var (
	// fileKeys are those that Apache parses itself, and only from zoo.cfg. It stops
	// at a value that it cannot parse. Every other key is a Java property, whose
	// bad values it passes over.
	fileKeys = keys(strings.Fields(`dataDir dataLogDir clientPort clientPortAddress secureClientPort secureClientPortAddress
		localSessionsEnabled localSessionsUpgradingEnabled tickTime maxClientCnxns minSessionTimeout maxSessionTimeout
		initLimit syncLimit electionAlg quorumListenOnAllIPs peerType syncEnabled dynamicConfigFile autopurge.*
		standaloneEnabled reconfigEnabled sslQuorum portUnification quorum.auth.* metricsProvider.*`))
	// unprefixedKeys are the Java properties that do not begin with propertyPrefix.
	unprefixedKeys = keys(strings.Fields("jute.* readonlymode.enabled znode.container.* java.* javax.* com.sun.* sun.* jdk.*"))

	// exposingKeys can lay a server or its data open, though they are not listed
	// among the settings for security.
	exposingKeys = keys(strings.Fields(`4lw.commands.whitelist admin.serverAddress admin.snapshot.enabled
		metricsProvider.className reconfigEnabled quorumListenOnAllIPs maxClientCnxns forceSync snapshot.trust.empty`))
	// closingSwitches only ever keep callers out when they are turned on.
	closingSwitches = keys(strings.Fields(`sessionRequireClientSASLAuth enforce.auth.enabled audit.enable fips-mode sslQuorum
		quorum.auth.enableSasl quorum.auth.learnerRequireSasl quorum.auth.serverRequireSasl admin.forceHttps admin.needClientAuth
		ssl.crl ssl.ocsp ssl.hostnameVerification ssl.clientHostnameVerification
		ssl.quorum.crl ssl.quorum.ocsp ssl.quorum.hostnameVerification ssl.quorum.clientHostnameVerification`))
	// supportingKeys narrow such a switch down, or name the files that it needs.
	supportingKeys = keys(strings.Fields(`enforce.auth.schemes authProvider.* java.security.* secureClientPortAddress
		ssl.keyStore.* ssl.trustStore.* ssl.protocol ssl.enabledProtocols ssl.ciphersuites
		ssl.quorum.keyStore.* ssl.quorum.trustStore.* ssl.quorum.protocol ssl.quorum.enabledProtocols ssl.quorum.ciphersuites`))
)

// source is the kind of place that an entry came from.
type source int

const (
	fromFile source = iota
	// fromFlag is a -D flag that was meant for Java.
	fromFlag
	// fromSet is Troupe's own --set, which Apache never saw.
	fromSet
)

// isOwn reports whether Apache has no such setting.
func (r row) isOwn() bool { return strings.HasPrefix(r.doc, "Troupe only") }

// isMembership reports whether the row is that of the server, group or weight lines.
func (r row) isMembership() bool {
	return r.key == "server.*" || r.key == "group.*" || r.key == "weight.*"
}

// isProperty reports whether Apache would start whatever the entry's value is.
func (r row) isProperty(e entry) bool {
	return e.source != fromSet && !r.isOwn() && !r.isMembership() && !fileKeys.has(r.key)
}

// misspelling says why Apache would pass over an entry for key, or is "".
func misspelling(e entry, r row, key string) string {
	proper := key
	switch {
	case e.source == fromSet || r.isOwn():
		return ""
	case e.source == fromFlag && (fileKeys.has(key) || r.isMembership()):
		return "Apache ZooKeeper reads " + printable(key) + " only from zoo.cfg"
	case e.source == fromFile && unprefixedKeys.has(key) && r.section.security:
		return "Apache ZooKeeper reads " + printable(key) + " only from a -D flag"
	case e.source == fromFlag && !unprefixedKeys.has(key):
		proper = propertyPrefix + key
	}
	if e.key == proper {
		return ""
	}
	return "Apache ZooKeeper needs the spelling " + printable(proper)
}

// mayOpen reports whether a value could leave the server more open, or its data
// less safe, than the row's default does. A setting for security counts as such
// unless it is known not to, so that a new one is on the safe side.
func (r row) mayOpen(value string) bool {
	on, _ := parseBool(value)
	switch {
	case !r.section.security && !exposingKeys.has(r.key), value == r.initial, supportingKeys.has(r.key):
		return false
	case r.key == "admin.snapshot.enabled":
		return on // Apache reads any word but true as false
	}
	return !on || !closingSwitches.has(r.key)
}

// mustLieDormant reports whether an entry that Apache would not have acted on
// has to be passed over here too.
func (l *loader) mustLieDormant(key string, e entry) bool {
	given := l.config.given
	switch r, _, _ := l.table.find(key); {
	case r.section.fate == refused:
		return true
	case key == "clientPort":
		return given["secureClientPort"].value != ""
	case key == "dataLogDir":
		// Then Apache's logs are in dataDir, unless Troupe has taken over already.
		return exists(filepath.Join(given["dataDir"].value, "version-2")) && !exists(filepath.Join(e.value, "troupe"))
	default:
		return r.mayOpen(e.value) || r.isMembership() && e.source == fromFlag
	}
}

// isTakingOver reports whether dataDir has Apache's data, and none of Troupe's yet.
func (l *loader) isTakingOver() bool {
	dir := l.config.given["dataDir"].value
	return exists(filepath.Join(dir, "version-2")) && !exists(filepath.Join(dir, "troupe"))
}

// asJavaBoolean gives the entry of a switch the value that Apache reads, for which
// any word but true is false. It keeps "yes" where that opens nothing.
func (l *loader) asJavaBoolean(r row, e entry) entry {
	on, err := parseBool(e.value)
	if r.key == "admin.enableServer" {
		return e // the one switch for which any word but false is true
	}
	if err != nil || on && !strings.EqualFold(e.value, "true") && r.mayOpen(e.value) {
		l.warn(e.errorf("%q is read as false, as Apache ZooKeeper reads it; write true or false", e.value))
		e.value = "false"
	}
	return e
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func isDir(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}
