package zab

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

const memberSyntax = "host:peerPort:electionPort[:participant|observer][;[clientHost:]clientPort]"

// maxHostLength is the longest name that DNS allows.
const maxHostLength = 255

// ParseMember reads the value of a server.N line.
func ParseMember(id ServerID, value string) (Member, error) {
	peer, client, hasClient := strings.Cut(value, ";")
	endpoints, observer, err := parseEndpoints(peer)
	if err != nil {
		return Member{ID: id}, err
	}
	m := Member{
		ID: id, Host: endpoints[0].Host, PeerPort: endpoints[0].PeerPort, ElectionPort: endpoints[0].ElectionPort,
		More: joinEndpoints(endpoints[1:], Endpoint.String), Observer: observer, Weight: 1,
	}
	if hasClient && strings.TrimSpace(client) != "" {
		m.ClientHost, m.ClientPort, err = parseClient(client)
	}
	return m, err
}

func parseClient(text string) (host string, port int, err error) {
	host, fields, err := splitHost(text)
	switch {
	case err != nil:
		return "", 0, err
	case len(fields) == 0:
		port, err = parsePort(host)
		return "0.0.0.0", port, err
	case len(fields) == 1:
		port, err = parsePort(fields[0])
		return host, port, err
	}
	return "", 0, fmt.Errorf("the client part %q is not of the form [clientHost:]clientPort", text)
}

// splitHost splits at colons, except those of an IPv6 address in brackets.
func splitHost(text string) (host string, fields []string, err error) {
	text = strings.TrimSpace(text)
	host, rest, more := strings.Cut(text, ":")
	if inner, ok := strings.CutPrefix(text, "["); ok {
		if host, rest, more = strings.Cut(inner, "]:"); !more {
			return "", nil, fmt.Errorf("%q opens a bracket that no \"]:\" closes", text)
		}
	}
	host = strings.TrimSpace(host)
	odd := func(r rune) bool { return r <= ' ' || !unicode.IsPrint(r) || strings.ContainsRune(`,=[]\`, r) }
	if len(host) > maxHostLength || strings.ContainsFunc(host, odd) {
		return "", nil, fmt.Errorf("%q is not a host name or an address", host)
	}
	if more {
		fields = strings.Split(rest, ":")
	}
	return host, fields, nil
}

func parsePort(text string) (int, error) {
	port, err := strconv.ParseUint(strings.TrimSpace(text), 10, 16)
	if err != nil || port == 0 {
		return 0, fmt.Errorf("%q is not a port from 1 to 65535", text)
	}
	return int(port), nil
}

// IsMembershipKey reports whether ParseMembership takes the key.
func IsMembershipKey(key string) bool {
	kind, _, dotted := strings.Cut(key, ".")
	return dotted && (kind == "server" || kind == "group" || kind == "weight")
}

// KeyError says which key of a membership is wrong.
type KeyError struct {
	Key string
	Err error
}

func (e *KeyError) Error() string { return fmt.Sprintf("%q: %v", e.Key, e.Err) }
func (e *KeyError) Unwrap() error { return e.Err }

// ParseMembership reads server.N, group.G and weight.N keys.
func ParseMembership(version Zxid, values map[string]string) (*Membership, error) {
	p := membershipParser{grouped: map[ServerID]bool{}}
	keys := slices.Sorted(maps.Keys(values))
	// Groups and weights refer to servers, so those come first.
	for _, servers := range []bool{true, false} {
		for _, key := range keys {
			if strings.HasPrefix(key, "server.") != servers {
				continue
			}
			if err := p.add(key, strings.TrimSpace(values[key])); err != nil {
				return nil, &KeyError{key, err}
			}
		}
	}
	for _, member := range p.members {
		if p.hierarchical && !member.Observer && !p.grouped[member.ID] {
			return nil, &KeyError{"server." + member.ID.String(), errors.New("with groups or weights, every voter must be in a group")}
		}
	}
	return NewMembership(version, p.members, p.hierarchical)
}

type membershipParser struct {
	members      []Member
	grouped      map[ServerID]bool
	hierarchical bool
}

func (p *membershipParser) add(key, value string) error {
	kind, suffix, _ := strings.Cut(key, ".")
	number, err := strconv.ParseUint(suffix, 10, 63)
	if err != nil || !IsMembershipKey(key) {
		return errors.New("expected server.N, group.N or weight.N, with N a number")
	}
	if kind == "server" {
		member, err := ParseMember(ServerID(number), value)
		p.members = append(p.members, member)
		return err
	}
	p.hierarchical = true
	if kind == "weight" {
		return p.weigh(suffix, value)
	}
	for id := range strings.SplitSeq(value, ":") {
		member, err := p.find(id)
		if err != nil {
			return err
		}
		if p.grouped[member.ID] {
			return fmt.Errorf("server %d is in two groups", member.ID)
		}
		member.Group, p.grouped[member.ID] = GroupID(number), true
	}
	return nil
}

func (p *membershipParser) weigh(id, value string) error {
	member, err := p.find(id)
	if err != nil {
		return err
	}
	weight, err := strconv.ParseUint(value, 10, 32)
	if err != nil {
		return fmt.Errorf("the weight %q is not a whole number", value)
	}
	member.Weight = uint32(weight)
	return nil
}

func (p *membershipParser) find(text string) (*Member, error) {
	id, err := strconv.ParseInt(strings.TrimSpace(text), 10, 64)
	i := slices.IndexFunc(p.members, func(m Member) bool { return m.ID == ServerID(id) })
	if err != nil || i < 0 {
		return nil, fmt.Errorf("%q is not the id of a listed server", text)
	}
	return &p.members[i], nil
}

// String gives the value of the member's server.N line.
func (m Member) String() string {
	role := "participant"
	if m.Observer {
		role = "observer"
	}
	text := joinEndpoints(m.Endpoints(), Endpoint.String) + ":" + role
	if m.ClientPort != 0 {
		text += ";" + m.ClientAddr()
	}
	return text
}

// Lines gives the server, group and weight lines, each with its newline, as a
// dynamic configuration file holds them.
func (m *Membership) Lines() string {
	var b strings.Builder
	for _, member := range m.Members {
		fmt.Fprintf(&b, "server.%d=%v\n", member.ID, member)
	}
	if !m.Grouped {
		return b.String()
	}
	for _, group := range m.groups() {
		var ids []string
		for _, member := range m.Members {
			if !member.Observer && member.Group == group {
				ids = append(ids, member.ID.String())
			}
		}
		fmt.Fprintf(&b, "group.%d=%s\n", group, strings.Join(ids, ":"))
	}
	for _, member := range m.Members {
		if !member.Observer {
			fmt.Fprintf(&b, "weight.%d=%d\n", member.ID, member.Weight)
		}
	}
	return b.String()
}

// String gives the text of the config node.
func (m *Membership) String() string {
	return m.Lines() + "version=" + strconv.FormatUint(uint64(m.Version), 16)
}
