package zoocfg

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math"
	"net/netip"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/troupe-zk/troupe/messages/zab"
)

// standaloneID is the top byte of a standalone server's session ids.
const standaloneID = 1

func (l *loader) resolveMembership() error {
	c := l.config
	membership, err := l.readMembership()
	if err != nil {
		return err
	}
	if membership == nil || len(membership.Members) == 1 && c.Ensemble.Standalone {
		if !c.Ensemble.Standalone {
			return l.errorAt("standaloneEnabled", "an ensemble needs server lines; add server.1=HOST:2888:3888;2181")
		}
		c.MyID = standaloneID
		if membership == nil {
			return nil
		}
		// Apache takes the line for another server's unless myid names it.
		if err := l.takeClientPort(membership.Members[0]); err != nil {
			l.warn(err)
		}
		return nil
	}
	c.Membership = membership
	source, err := l.resolveMyID()
	if err != nil {
		return err
	}
	self, listed := membership.Member(c.MyID)
	if !listed {
		return fmt.Errorf("%s: this is member %d, but there is no server.%d line; add one, or correct the id", source, c.MyID, c.MyID)
	}
	if peerType := c.given["peerType"].value; peerType != "" && strings.EqualFold(peerType, "observer") != self.Observer {
		l.warn(l.errorAt("peerType", "the server line says otherwise, and decides"))
	}
	if voters := len(membership.Voters()); voters%2 == 0 && !membership.Grouped {
		l.warn(l.errorAt("", "%d voters survive no more failures than %d do", voters, voters-1))
	}
	return l.takeClientPort(self)
}

// readMembership returns nil if there is no server line.
func (l *loader) readMembership() (*zab.Membership, error) {
	version, err := l.addDynamicFile()
	if err != nil {
		return nil, err
	}
	values := map[string]string{}
	for key, e := range l.config.given {
		if l.isMembership(key) {
			values[key] = e.value
		}
	}
	if len(values) == 0 {
		return nil, nil
	}
	membership, err := zab.ParseMembership(version, values)
	if keyErr, ok := errors.AsType[*zab.KeyError](err); ok {
		return nil, l.errorAt(keyErr.Key, "%w", keyErr.Err)
	}
	if err != nil {
		return nil, l.errorAt("", "%w", err)
	}
	l.checkAddresses(membership)
	return membership, nil
}

// isMembership tells the server lines from settings such as server.principal.
func (l *loader) isMembership(key string) bool {
	r, _, _ := l.table.find(key)
	return r.isMembership()
}

func (l *loader) checkAddresses(membership *zab.Membership) {
	owners := map[string]zab.ServerID{}
	for _, member := range membership.Members {
		if member.More != "" && !l.config.Ensemble.MultiAddress {
			l.warn(l.errorAt("server."+member.ID.String(), "it has several addresses; set multiAddress.enabled=true, or every reconfig that keeps them is refused"))
		}
		for _, addr := range member.PortAddrs() {
			if other, taken := owners[addr]; taken {
				l.warn(l.errorAt("server."+member.ID.String(), "server.%d has %s too; give each member its own ports", other, addr))
			}
			owners[addr] = member.ID
		}
	}
}

// addDynamicFile adds that file's lines to what was given, and returns the
// version in its name.
func (l *loader) addDynamicFile() (zab.Zxid, error) {
	c := l.config
	file := c.Ensemble.DynamicFile
	if file == "" {
		return 0, nil
	}
	for _, key := range slices.Sorted(maps.Keys(c.given)) {
		if l.isMembership(key) {
			return 0, l.errorAt(key, "with dynamicConfigFile, this belongs in %s; move it there", printable(file))
		}
	}
	entries, err := readProperties(file)
	if err != nil {
		return 0, l.errorAt("dynamicConfigFile", "%w", err)
	}
	for _, e := range entries {
		if !zab.IsMembershipKey(strings.ToLower(e.key)) {
			return 0, e.errorf("a dynamic file holds only server, group and weight lines; remove this one")
		}
	}
	if len(entries) == 0 {
		return 0, l.errorAt("dynamicConfigFile", "%s has no server line", printable(file))
	}
	return versionOf(file), l.admit(entries)
}

func versionOf(dynamicFile string) zab.Zxid {
	version, err := strconv.ParseUint(strings.TrimPrefix(filepath.Ext(dynamicFile), "."), 16, 63)
	if err != nil {
		return 0
	}
	return zab.Zxid(version)
}

// resolveMyID sets the id, and says where it came from.
func (l *loader) resolveMyID() (source string, err error) {
	c := l.config
	file := filepath.Join(c.Storage.DataDir, "myid")
	given, isGiven := c.given["myid"]
	lines, err := readText(file)
	text, source := strings.Join(lines, "\n"), file
	switch missing := errors.Is(err, fs.ErrNotExist); {
	case missing && isGiven:
		return given.origin, nil
	case missing && (l.image || l.env[myIDVariable] != ""):
		text, source = cmp.Or(l.env[myIDVariable], "1"), myIDVariable
	case missing:
		return "", fmt.Errorf("%s is missing; write this member's number from its server.N line into it", file)
	case err != nil:
		return "", err
	}
	first, _, _ := strings.Cut(trim(text), "\n")
	id, err := parseNumber(strings.TrimSpace(first), 0, math.MaxInt64)
	switch {
	case err != nil:
		return "", fmt.Errorf("%s: %w; it must hold only this member's number from its server.N line", source, err)
	case isGiven && zab.ServerID(id) != c.MyID:
		return "", given.errorf("%s says %d; a directory must stay with its member", source, id)
	}
	if variable := l.env[myIDVariable]; source == file && variable != "" && variable != strconv.FormatInt(id, 10) {
		l.warn(fmt.Errorf("%s has no effect, since %s says %d", myIDVariable, file, id))
	}
	c.MyID = zab.ServerID(id)
	return source, nil
}

func (l *loader) takeClientPort(self zab.Member) error {
	c := &l.config.Clients
	switch {
	case self.ClientPort == 0:
		return nil
	case c.Plain.Port != 0 && c.Plain.Port != self.ClientPort:
		return l.errorAt("clientPort", "server.%d gives the client port as %d; make them agree, or remove one", self.ID, self.ClientPort)
	}
	c.Plain = l.config.ClientEndpoint(Endpoint{self.ClientHost, self.ClientPort})
	return nil
}

// ClientEndpoint is where this member listens if its server line ends in line.
func (c *Config) ClientEndpoint(line Endpoint) Endpoint {
	if addr, err := netip.ParseAddr(line.Host); line.Host == "" || err == nil && addr.IsUnspecified() {
		// The line names no address, so it must not widen one that is set.
		return Endpoint{strings.Trim(c.given["clientPortAddress"].value, "[]"), line.Port}
	}
	return line
}
