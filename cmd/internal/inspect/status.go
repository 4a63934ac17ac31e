package inspect

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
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
	Writable bool     `json:"writable"`
	Members  []Member `json:"members"`
}

// Member is one server. What is not known of it is left out.
type Member struct {
	ID      *zab.ServerID `json:"id,omitempty"`
	Address string        `json:"address"`
	// Role is a mode of srvr, or "looking" or "unreachable".
	Role        string     `json:"role"`
	Epoch       *zab.Epoch `json:"epoch,omitempty"`
	Zxid        string     `json:"zxid,omitempty"`
	Lag         *uint64    `json:"lag,omitempty"`
	Connections *int       `json:"connections,omitempty"`
	Nodes       *int       `json:"nodes,omitempty"`
	Error       string     `json:"error,omitempty"`
}

// Survey asks the servers of a connect string, and the other members that they name.
func Survey(ctx context.Context, servers string, timeout time.Duration) (Status, error) {
	if timeout <= 0 {
		return Status{}, errors.New("--timeout must be more than zero")
	}
	var addresses []string
	servers, _, _ = strings.Cut(servers, "/")
	for server := range strings.SplitSeq(servers, ",") {
		address, err := withDefaults(strings.TrimSpace(server), zoocfg.DefaultClientPort)
		if err != nil {
			return Status{}, fmt.Errorf("--server: %w", err)
		}
		if !slices.Contains(addresses, address) {
			addresses = append(addresses, address)
		}
	}
	seen, ids := words.Survey(ctx, addresses, timeout), map[string]*zab.ServerID{}
	if members := readMembers(ctx, seen, timeout); len(members) > 0 {
		addresses, ids = withMembers(ctx, addresses, members, timeout)
		seen = words.Survey(ctx, addresses, timeout)
	}
	var status Status
	for _, s := range seen {
		member := Member{ID: ids[s.Address], Address: s.Address, Role: s.Role.String(), Lag: s.Lag}
		switch {
		case s.Err != nil:
			member.Role, member.Error = "unreachable", s.Err.Error()
		case s.Role != zab.Looking:
			member.Epoch, member.Zxid, member.Connections, member.Nodes = new(s.Zxid.Epoch()), s.Zxid.String(), &s.Connections, &s.Nodes
			status.Writable = status.Writable || s.Role != zab.ReadOnly
		}
		status.Members = append(status.Members, member)
	}
	return status, nil
}

// readMembers reads the config node through a server that is in a quorum. It is
// empty if there is none, or if that wants a login.
func readMembers(ctx context.Context, seen []words.Sighting, timeout time.Duration) (members []zab.Member) {
	at := slices.IndexFunc(seen, func(s words.Sighting) bool {
		return s.Role == zab.Leading || s.Role == zab.Following || s.Role == zab.Observing
	})
	if at < 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	session, err := client.Connect(ctx, seen[at].Address)
	if err != nil {
		return nil
	}
	defer session.Close()
	text, _, _ := session.Config(ctx)
	lines := map[string]string{}
	for line := range strings.Lines(text) {
		if key, value, _ := strings.Cut(strings.TrimSpace(line), "="); zab.IsMembershipKey(key) {
			lines[key] = value
		}
	}
	config, err := zab.ParseMembership(0, lines)
	if err != nil || config == nil {
		return nil
	}
	return config.Members
}

// withMembers lists the members in order, each under the name it was given by if
// any, and then what was given and is no member. If nothing given is a member,
// the way there leads through NAT or a tunnel, and their addresses are of no use.
func withMembers(ctx context.Context, given []string, members []zab.Member, timeout time.Duration) (all []string, ids map[string]*zab.ServerID) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	ids, rest := map[string]*zab.ServerID{}, slices.Clone(given)
	for _, member := range members {
		address := words.ClientAddress(member)
		if address == "" {
			continue
		}
		if at := slices.IndexFunc(rest, func(other string) bool { return sameServer(ctx, address, other) }); at >= 0 {
			address = rest[at]
			rest = slices.Delete(rest, at, at+1)
		}
		all, ids[address] = append(all, address), &member.ID
	}
	if len(rest) == len(given) {
		return given, nil
	}
	return append(all, rest...), ids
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
		zxid := m.Zxid
		if zxid == "" {
			zxid = "-"
		}
		rows = append(rows, []string{
			known(m.ID), report.Printable(m.Address), m.Role, known(m.Epoch), zxid, known(m.Lag),
			known(m.Connections), known(m.Nodes), report.Printable(m.Error),
		})
	}
	_, err := fmt.Fprintln(w, strings.Join(alignment("rllrrrrrl").lines(rows), "\n"))
	return err
}

func known[T any](value *T) string {
	if value == nil {
		return "-"
	}
	return fmt.Sprint(*value)
}
