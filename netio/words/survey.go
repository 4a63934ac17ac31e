package words

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/report"
)

// maxSrvrReply is many times what any server sends.
const maxSrvrReply = 8 << 10

// Sighting is what srvr told of one server, Troupe or Apache.
type Sighting struct {
	Address string
	// Err says why there was no usable answer.
	Err error
	// Role is Looking for a server that has no quorum, and then the rest is zero.
	Role               zab.Role
	Zxid               zab.Zxid
	Connections, Nodes int
	// Lag is the number of transactions behind the leader. It is nil without a
	// leader to compare with, and across epochs.
	Lag *uint64
}

// Survey asks srvr of all addresses at once, and waits at most timeout for each
// of up to two rounds.
func Survey(ctx context.Context, addresses []string, timeout time.Duration) []Sighting {
	seen := make([]Sighting, len(addresses))
	askAll := func(wanted func(Sighting) bool) {
		var asking sync.WaitGroup
		for i, address := range addresses {
			if wanted(seen[i]) {
				asking.Go(func() { seen[i] = ask(ctx, address, timeout) })
			}
		}
		asking.Wait()
	}
	askAll(func(Sighting) bool { return true })
	if lead, led := leaderZxid(seen); led {
		// Whoever answered before the leader may only seem behind, so is asked again.
		askAll(func(s Sighting) bool { return s.inQuorum() && s.Zxid < lead })
	}
	MarkLag(seen)
	return seen
}

// MarkLag sets each Lag against the leader among the sightings.
func MarkLag(seen []Sighting) {
	lead, led := leaderZxid(seen)
	for i := range seen {
		s := &seen[i]
		s.Lag = nil
		if led && s.inQuorum() && s.Zxid.Epoch() == lead.Epoch() {
			s.Lag = new(uint64(lead - min(lead, s.Zxid)))
		}
	}
}

// leaderZxid takes the later of two leaders, since a deposed one may not know yet.
func leaderZxid(seen []Sighting) (zxid zab.Zxid, found bool) {
	for _, s := range seen {
		if s.Role == zab.Leading {
			zxid, found = max(zxid, s.Zxid), true
		}
	}
	return zxid, found
}

func (s Sighting) inQuorum() bool {
	return s.Role == zab.Leading || s.Role == zab.Following || s.Role == zab.Observing
}

func ask(ctx context.Context, address string, timeout time.Duration) Sighting {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	reply, err := exchange(ctx, address)
	var syscall *os.SyscallError
	switch {
	case err == nil:
		s := parseSrvr(reply)
		s.Address = address
		return s
	case ctx.Err() != nil:
		err = fmt.Errorf("no answer within %v", timeout)
	case errors.As(err, &syscall):
		err = syscall.Err
	}
	return Sighting{Address: address, Err: err}
}

func exchange(ctx context.Context, address string) (string, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return "", err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	if _, err := io.WriteString(conn, "srvr"); err != nil {
		return "", err
	}
	reply, err := io.ReadAll(io.LimitReader(conn, maxSrvrReply))
	return string(reply), err
}

func parseSrvr(reply string) Sighting {
	if strings.HasPrefix(reply, report.NotServing) {
		return Sighting{}
	}
	if reply == "" {
		return Sighting{Err: errors.New("closed without an answer: a TLS port, or too many connections from this address")}
	}
	values := map[string]string{}
	for line := range strings.Lines(reply) {
		key, value, _ := strings.Cut(line, ":")
		values[key] = strings.TrimSpace(value)
	}
	zxid, badZxid := strconv.ParseUint(values["Zxid"], 0, 64)
	connections, badConnections := strconv.Atoi(values["Connections"])
	nodes, badNodes := strconv.Atoi(values["Node count"])
	for role := zab.Looking; role <= zab.ReadOnly; role++ {
		if role.String() == values["Mode"] && errors.Join(badZxid, badConnections, badNodes) == nil {
			return Sighting{Role: role, Zxid: zab.Zxid(zxid), Connections: connections, Nodes: nodes}
		}
	}
	return Sighting{Err: fmt.Errorf("not a ZooKeeper client port: it answered %.40q", reply)}
}

// ClientAddress is where others reach a member's client port. It is "" if the
// server line names none, or one that only the member's own host can reach.
func ClientAddress(m zab.Member) string {
	host := m.ClientHost
	if addr, err := netip.ParseAddr(host); host == "" || err == nil && addr.IsUnspecified() {
		host = m.Host
	}
	if m.ClientPort == 0 || isLoopback(host) && !isLoopback(m.Host) {
		return ""
	}
	return net.JoinHostPort(host, strconv.Itoa(m.ClientPort))
}

func isLoopback(host string) bool {
	addr, err := netip.ParseAddr(host)
	return host == "localhost" || err == nil && addr.IsLoopback()
}
