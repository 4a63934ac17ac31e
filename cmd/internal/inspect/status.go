package inspect

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/troupe-zk/troupe/actors/client"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/report"
	"github.com/troupe-zk/troupe/netio/words"
	"github.com/troupe-zk/troupe/persistence/zoocfg"
)

// Status is an ensemble at one moment.
type Status struct {
	// Writable says that some server takes writes.
	Writable bool `json:"writable"`
	// Whole says that all members are listed, and that each is known to be ready.
	Whole   bool     `json:"whole"`
	Members []Member `json:"members"`
	// Unlisted says why there may be more members than are listed.
	Unlisted string `json:"unlisted,omitempty"`
}

// Member is one server. What is not known of it is left out.
type Member struct {
	ID      *zab.ServerID `json:"id,omitempty"`
	Address string        `json:"address"`
	// Role is a mode of srvr, or "looking", "unreachable" or "unknown".
	Role        string     `json:"role"`
	Epoch       *zab.Epoch `json:"epoch,omitempty"`
	Zxid        string     `json:"zxid,omitempty"`
	Lag         *uint64    `json:"lag,omitempty"`
	Connections *int       `json:"connections,omitempty"`
	Nodes       *int       `json:"nodes,omitempty"`
	Admin       string     `json:"admin,omitempty"`
	// Error says why it gave no answer, and Reason why it says that it is not ready.
	Error  string `json:"error,omitempty"`
	Reason string `json:"reason,omitempty"`

	ready bool
}

// Servers are the client ports to ask, and the way to them.
type Servers struct {
	// Connect is a connect string.
	Connect string
	Timeout time.Duration
	TLS     *tls.Config
	// Client has the options for a session, TLS among them.
	Client []client.Option
}

func (s Servers) addresses() (addresses []string, err error) {
	if s.Timeout <= 0 {
		return nil, errors.New("--timeout must be more than zero")
	}
	hosts, _, _ := strings.Cut(s.Connect, "/")
	for server := range strings.SplitSeq(hosts, ",") {
		address, err := withDefaults(strings.TrimSpace(server), zoocfg.DefaultClientPort)
		if err != nil {
			return nil, fmt.Errorf("--server: %w", err)
		}
		if !slices.Contains(addresses, address) {
			addresses = append(addresses, address)
		}
	}
	return addresses, nil
}

// Survey asks the servers, and the other members that they name.
func (s Servers) Survey(ctx context.Context) (status Status, err error) {
	addresses, err := s.addresses()
	if err != nil {
		return status, err
	}
	surveyor := words.Surveyor{Timeout: s.Timeout, TLS: s.TLS}
	given := surveyor.Survey(ctx, addresses)
	members, err := s.readMembers(ctx, given)
	if err != nil {
		status.Unlisted = err.Error()
	}
	places, seen := s.locate(ctx, members, given), given
	if len(members) > 0 {
		addresses = addresses[:0]
		for _, p := range places {
			addresses = append(addresses, p.address)
		}
		seen = surveyor.Survey(ctx, addresses)
	}
	status.Whole = err == nil
	for i, p := range places {
		member := p.describe(seen[i])
		status.Members = append(status.Members, member)
		status.Writable = status.Writable || member.Zxid != "" && seen[i].Role != zab.ReadOnly
		status.Whole = status.Whole && member.ready
	}
	return status, nil
}

// readMembers reads the config node through a server that is in a quorum. A
// standalone server has no members.
func (s Servers) readMembers(ctx context.Context, seen []words.Sighting) ([]zab.Member, error) {
	at := slices.IndexFunc(seen, words.Sighting.InQuorum)
	switch {
	case at < 0 && slices.ContainsFunc(seen, func(s words.Sighting) bool { return s.Role == zab.Standalone }):
		return nil, nil
	case at < 0:
		return nil, errors.New("none of these servers is in a quorum, so none can list the members")
	}
	ctx, cancel := context.WithTimeout(ctx, s.Timeout)
	defer cancel()
	text, err := s.readConfig(ctx, seen[at].Address)
	if err != nil {
		return nil, fmt.Errorf("cannot read /zookeeper/config, which may need --digest, --sasl or --cert: %w", err)
	}
	lines := map[string]string{}
	for line := range strings.Lines(text) {
		if key, value, _ := strings.Cut(strings.TrimSpace(line), "="); zab.IsMembershipKey(key) {
			lines[key] = value
		}
	}
	config, err := zab.ParseMembership(0, lines)
	if err != nil || config == nil {
		return nil, fmt.Errorf("cannot make out /zookeeper/config: %w", cmp.Or(err, errors.New("it lists no server")))
	}
	return config.Members, nil
}

func (s Servers) readConfig(ctx context.Context, address string) (string, error) {
	session, err := client.Connect(ctx, address, s.Client...)
	if err != nil {
		return "", err
	}
	defer session.Close()
	text, _, err := session.Config(ctx)
	return text, err
}

// place is where a row's server is to be asked.
type place struct {
	// member is nil for a server that was named, and is not known to be one.
	member *zab.Member
	// address is "" if there is no telling.
	address string
	guessed bool
}

// locate lists the members in order, each under the name that it was given by if
// any, and then what was given and is no member.
func (s Servers) locate(ctx context.Context, members []zab.Member, given []words.Sighting) (places []place) {
	ctx, cancel := context.WithTimeout(ctx, s.Timeout)
	defer cancel()
	rest := slices.Clone(given)
	for i, member := range members {
		p := place{member: &members[i], address: words.ClientAddress(member)}
		// A server line names only the plain port.
		if p.guessed = member.ClientPort == 0 || s.TLS != nil; p.guessed {
			_, port, _ := net.SplitHostPort(given[slices.IndexFunc(given, words.Sighting.InQuorum)].Address)
			number, _ := strconv.Atoi(port) // withDefaults has checked it
			p.address = words.GuessAddress(member, members, number)
		}
		if at := slices.IndexFunc(rest, func(other words.Sighting) bool {
			if other.ID != nil && other.Role != zab.Standalone {
				return *other.ID == member.ID
			}
			return p.address != "" && sameServer(ctx, p.address, other.Address)
		}); at >= 0 {
			p.address, p.guessed = rest[at].Address, false
			rest = slices.Delete(rest, at, at+1)
		}
		places = append(places, p)
	}
	for _, other := range rest {
		places = append(places, place{address: other.Address})
	}
	return places
}

func (p place) describe(s words.Sighting) Member {
	m := Member{ID: s.ID, Address: p.address}
	if p.member != nil {
		m.ID = &p.member.ID
	}
	switch {
	case p.address == "" || s.ID != nil && *s.ID != *m.ID:
		m.Address, m.Role, m.Error = p.member.Host, "unknown", "its client port is not known from here: add it to --server"
	case s.Err != nil && p.guessed:
		m.Role, m.Error = "unreachable", s.Err.Error()+" (the port is a guess: if it is wrong, add the right one to --server)"
	case s.Err != nil:
		m.Role, m.Error = "unreachable", s.Err.Error()
	default:
		m.Role, m.Lag, m.Reason, m.Admin = s.Role.String(), s.Lag, s.Unready, s.Admin
		if s.Role != zab.Looking {
			m.Epoch, m.Zxid, m.Connections, m.Nodes = new(s.Zxid.Epoch()), s.Zxid.String(), &s.Connections, &s.Nodes
			m.ready = s.Role != zab.ReadOnly && s.Unready == ""
		}
	}
	return m
}

func sameServer(ctx context.Context, a, b string) bool {
	hostA, portA, _ := net.SplitHostPort(a)
	hostB, portB, _ := net.SplitHostPort(b)
	if portA != portB || hostA == hostB {
		return portA == portB
	}
	ipsA, _ := net.DefaultResolver.LookupHost(ctx, hostA)
	ipsB, _ := net.DefaultResolver.LookupHost(ctx, hostB)
	return slices.ContainsFunc(ipsA, func(ip string) bool { return slices.Contains(ipsB, ip) })
}

// WriteStatus prints the members as a table.
func WriteStatus(w io.Writer, status Status) error {
	rows := [][]string{{"ID", "ADDRESS", "ROLE", "EPOCH", "ZXID", "LAG", "CONNECTIONS", "NODES", ""}}
	for _, m := range status.Members {
		rows = append(rows, []string{
			known(m.ID), report.Printable(m.Address), m.Role, known(m.Epoch), cmp.Or(m.Zxid, "-"), known(m.Lag),
			known(m.Connections), known(m.Nodes), report.Printable(m.Error + m.Reason),
		})
	}
	return writeLines(w, alignment("rllrrrrrl").lines(rows))
}

// Warning says how the ensemble falls short of being whole, or is "".
func (s Status) Warning() string {
	var parts []string
	if ready := len(slices.DeleteFunc(slices.Clone(s.Members), func(m Member) bool { return !m.ready })); ready < len(s.Members) {
		parts = append(parts, fmt.Sprintf("%d of %d known to be ready", ready, len(s.Members)))
	}
	if s.Unlisted != "" {
		parts = append(parts, "there may be more: "+report.Printable(s.Unlisted))
	}
	return strings.Join(parts, "; ")
}

func known[T any](value *T) string {
	if value == nil {
		return "-"
	}
	return fmt.Sprint(*value)
}
