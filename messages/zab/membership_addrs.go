package zab

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// AddrSeparator stands between the addresses of a member that has several.
const AddrSeparator = "|"

// maxEndpoints bounds the addresses of one member.
const maxEndpoints = 8

// Endpoint is one host of a member, with the ports that it has there.
type Endpoint struct {
	Host                   string
	PeerPort, ElectionPort int
}

// PeerAddr is where learners reach the member on this host.
func (e Endpoint) PeerAddr() string { return joinAddr(e.Host, e.PeerPort) }

// ElectionAddr is where votes reach the member on this host.
func (e Endpoint) ElectionAddr() string { return joinAddr(e.Host, e.ElectionPort) }

func (e Endpoint) String() string { return fmt.Sprintf("%s:%d", e.PeerAddr(), e.ElectionPort) }

// Endpoints lists the member's hosts, in the order of its line.
func (m Member) Endpoints() []Endpoint {
	all := []Endpoint{{m.Host, m.PeerPort, m.ElectionPort}}
	if m.More == "" {
		return all
	}
	more, _, _ := parseEndpoints(m.More) // it was checked when it was read
	return append(all, more...)
}

// PortAddrs lists every address at which the member listens for other members.
func (m Member) PortAddrs() (addrs []string) {
	for _, e := range m.Endpoints() {
		addrs = append(addrs, e.PeerAddr(), e.ElectionAddr())
	}
	return addrs
}

func joinEndpoints(endpoints []Endpoint, show func(Endpoint) string) string {
	texts := make([]string, len(endpoints))
	for i, e := range endpoints {
		texts[i] = show(e)
	}
	return strings.Join(texts, AddrSeparator)
}

// parseEndpoints reads the part of a server line before the semicolon. Any of
// its addresses may name the role.
func parseEndpoints(text string) (endpoints []Endpoint, observer bool, err error) {
	var agreed string
	for part := range strings.SplitSeq(strings.TrimRight(text, AddrSeparator+" "), AddrSeparator) {
		e, role, err := parseEndpoint(part)
		switch {
		case err != nil:
			return nil, false, err
		case role != "" && agreed != "" && role != agreed:
			return nil, false, errors.New("one address says participant and another observer: name the role once")
		case len(endpoints) == maxEndpoints:
			return nil, false, fmt.Errorf("a server may have %d addresses", maxEndpoints)
		case role != "":
			agreed = role
		}
		if !slices.Contains(endpoints, e) {
			endpoints = append(endpoints, e)
		}
	}
	return endpoints, agreed == "observer", nil
}

func parseEndpoint(text string) (e Endpoint, role string, err error) {
	host, fields, err := splitHost(text)
	if err != nil {
		return e, "", err
	}
	if host == "" || len(fields) < 2 || len(fields) > 3 {
		return e, "", fmt.Errorf("%q is not of the form %s", text, memberSyntax)
	}
	e.Host = host
	if e.PeerPort, err = parsePort(fields[0]); err != nil {
		return e, "", err
	}
	if e.ElectionPort, err = parsePort(fields[1]); err != nil {
		return e, "", err
	}
	if e.PeerPort == e.ElectionPort {
		return e, "", fmt.Errorf("the peer port and the election port are both %d: give each its own", e.PeerPort)
	}
	if len(fields) == 3 {
		if role = strings.ToLower(strings.TrimSpace(fields[2])); role != "observer" && role != "participant" {
			return e, "", fmt.Errorf("the role %q is neither participant nor observer", strings.TrimSpace(fields[2]))
		}
	}
	return e, role, nil
}

// hostField is how Host and More are encoded. They share a field because the
// first release insists on a member's number of fields. It reads a line with
// one address as ever, and carries one with several along without using it.
func (m Member) hostField() string {
	if m.More == "" {
		return m.Host
	}
	return m.Host + AddrSeparator + m.More
}

func (m *Member) splitHostField() (err error) {
	if m.Host, m.More, _ = strings.Cut(m.Host, AddrSeparator); m.More != "" {
		_, _, err = parseEndpoints(m.More)
	}
	return err
}
