package words

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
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

	// Only Troupe tells the rest. Unready is its reason not to be ready, and Admin
	// the URL of its admin port, if that can be reached from here.
	ID             *zab.ServerID
	Unready, Admin string
}

// Surveyor asks servers how they are.
type Surveyor struct {
	Timeout time.Duration
	// TLS is nil for plain ports.
	TLS *tls.Config
}

// Survey asks srvr of all addresses at once, and waits at most Timeout for each
// of up to two rounds. An empty address gives an empty sighting.
func (v Surveyor) Survey(ctx context.Context, addresses []string) []Sighting {
	seen := make([]Sighting, len(addresses))
	askAll := func(wanted func(Sighting) bool) {
		var asking sync.WaitGroup
		for i, address := range addresses {
			if address != "" && wanted(seen[i]) {
				asking.Go(func() { seen[i] = v.ask(ctx, address) })
			}
		}
		asking.Wait()
	}
	askAll(func(Sighting) bool { return true })
	if lead, led := leaderZxid(seen); led {
		// Whoever answered before the leader may only seem behind, so is asked again.
		askAll(func(s Sighting) bool { return s.InQuorum() && s.Zxid < lead })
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
		if led && s.InQuorum() && s.Zxid.Epoch() == lead.Epoch() {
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

// InQuorum reports whether the server leads, follows or observes.
func (s Sighting) InQuorum() bool {
	return s.Role == zab.Leading || s.Role == zab.Following || s.Role == zab.Observing
}

func (v Surveyor) ask(ctx context.Context, address string) Sighting {
	ctx, cancel := context.WithTimeout(ctx, v.Timeout)
	defer cancel()
	reply, err := v.exchange(ctx, address, "srvr")
	var syscall *os.SyscallError
	switch {
	case err == nil:
		s := parseSrvr(reply)
		s.Address = address
		// Apache logs a word that it does not know, so it is spared where it can be told apart.
		if s.Err == nil && (s.Role == zab.Looking || strings.Contains(reply, "-troupe-")) {
			reply, _ = v.exchange(ctx, address, selfWord) // no answer adds nothing
			s.parseSelf(reply)
		}
		return s
	case ctx.Err() != nil:
		err = fmt.Errorf("no answer within %v", v.Timeout)
	case errors.As(err, &syscall):
		err = syscall.Err
	}
	return Sighting{Address: address, Err: err}
}

func (v Surveyor) exchange(ctx context.Context, address, word string) (string, error) {
	dial := new(net.Dialer).DialContext
	if v.TLS != nil {
		dial = (&tls.Dialer{Config: v.TLS}).DialContext
	}
	conn, err := dial(ctx, "tcp", address)
	if err != nil {
		return "", err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	if _, err := io.WriteString(conn, word); err != nil {
		return "", err
	}
	reply, err := io.ReadAll(io.LimitReader(conn, maxSrvrReply))
	return string(reply), err
}

func parseLines(reply string) map[string]string {
	values := map[string]string{}
	for line := range strings.Lines(reply) {
		key, value, _ := strings.Cut(line, ":")
		values[key] = strings.TrimSpace(value)
	}
	return values
}

func parseSrvr(reply string) Sighting {
	if strings.HasPrefix(reply, report.NotServing) {
		return Sighting{}
	}
	if reply == "" {
		return Sighting{Err: errors.New("closed without an answer: a TLS port (see --tls), or too many connections from this address")}
	}
	values := parseLines(reply)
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
