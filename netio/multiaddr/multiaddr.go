// Package multiaddr lets one server have several addresses, as a wrapper of a
// netio.Network. An address there may be a list such as "a:2888|b:2888". It is
// not for use outside Troupe.
package multiaddr

import (
	"net"
	"slices"
	"strings"
	"sync"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio"
)

// Lines gives the hosts of each server line of the current membership. It does
// not block.
type Lines func() [][]string

// Split returns the addresses of a list.
func Split(list string) []string { return strings.Split(list, zab.AddrSeparator) }

// Hosts returns the host of each address of a list.
func Hosts(list string) []string {
	hosts := Split(list)
	for i, addr := range hosts {
		hosts[i], _, _ = net.SplitHostPort(addr)
	}
	return hosts
}

// OnAllHosts returns a list with the same ports, each once, and no hosts.
func OnAllHosts(list string) string {
	var ports []string
	for _, addr := range Split(list) {
		if _, port, _ := net.SplitHostPort(addr); !slices.Contains(ports, ":"+port) {
			ports = append(ports, ":"+port)
		}
	}
	return strings.Join(ports, zab.AddrSeparator)
}

// Wrap returns inner for lists of addresses.
func Wrap(inner netio.Network, lines Lines, log zerolog.Logger) netio.Network {
	return &network{inner: inner, lines: lines, log: log, reached: map[string]string{}}
}

type network struct {
	inner netio.Network
	lines Lines
	log   zerolog.Logger

	mu sync.Mutex
	// reached is the address of each list that answered last.
	reached map[string]string
}

// accepted is a connection from a server that may have several hosts.
type accepted struct {
	netio.Conn
	lines Lines
}

// VerifyHost is given the first host of a line, and takes a certificate for any.
func (c accepted) VerifyHost(host string) error {
	err := c.Conn.VerifyHost(host)
	if err == nil {
		return nil
	}
	for _, line := range c.lines() {
		if line[0] == host && slices.ContainsFunc(line[1:], func(other string) bool { return c.Conn.VerifyHost(other) == nil }) {
			return nil
		}
	}
	return err
}
