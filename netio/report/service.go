// Package report holds what a server shows of itself, as plain data, and the
// Source from which the four-letter words and the admin server read it. It is
// not for use outside Troupe.
package report

import (
	"net/netip"
	"time"

	"github.com/troupe-zk/troupe/messages/zab"
)

// Stats are the figures of the ZooKeeper service on one member.
type Stats struct {
	// Zxid is the last transaction applied.
	Zxid zab.Zxid
	// Traffic counts from the start, or from the last reset.
	Traffic
	// Requests counts by the operation's name, and Durations times them. Updates times
	// the writes among them, and Reads the rest. No reset touches these.
	Requests                 map[string]uint64
	Durations                Histogram
	Reads, Updates           Latency
	BytesReceived, BytesSent uint64

	Connections                   int
	GlobalSessions, LocalSessions int
	// Nodes counts the root twice, as Apache does.
	Nodes, Ephemerals, Watches int
	// DataBytes adds up the nodes' paths and values.
	DataBytes int64
	// DigestMismatches counts the times that this tree differed from the leader's.
	DigestMismatches uint64
}

// Traffic is what passed over one connection, or over all of them.
type Traffic struct {
	// Received and Sent count frames.
	Received, Sent uint64
	// Outstanding is the number of requests that await their reply.
	Outstanding int
	Latency     Latency
}

// Latency sums up the times from a request's arrival to its reply.
type Latency struct {
	Count               uint64
	Sum, Min, Max, Last time.Duration
}

// Add counts all that more has counted.
func (l *Latency) Add(more Latency) {
	if more.Count == 0 {
		return
	}
	if l.Count == 0 || more.Min < l.Min {
		l.Min = more.Min
	}
	l.Count += more.Count
	l.Sum += more.Sum
	l.Max, l.Last = max(l.Max, more.Max), more.Last
}

// Mean is zero before the first request.
func (l Latency) Mean() time.Duration {
	return l.Sum / time.Duration(max(1, l.Count))
}

// Histogram counts durations.
type Histogram struct {
	Count         uint64
	Sum, Min, Max time.Duration
	// Buckets are in rising order, and each counts what fits no earlier one.
	Buckets []Bucket
}

// Bucket counts durations up to a bound.
type Bucket struct {
	UpTo  time.Duration
	Count uint64
}

// SessionID names a session. Zero is none.
type SessionID int64

// Connection is one client socket.
type Connection struct {
	Remote netip.AddrPort
	// Secure says that it came in through the TLS port.
	Secure bool
	// Paused says that the server is not reading from it.
	Paused      bool
	Established time.Time
	Traffic

	// The rest is zero until the handshake is over.
	Session SessionID
	Timeout time.Duration
	// LastOp is the name of the operation last answered, such as "getData".
	LastOp    string
	LastXid   int32
	LastZxid  zab.Zxid
	LastReply time.Time
}

// Session is an entry of the session table.
type Session struct {
	ID      SessionID
	Timeout time.Duration
	// Expires is zero where this member does not keep the session's deadline.
	Expires    time.Time
	Ephemerals []string
}

// Watch is one session's watch on one path.
type Watch struct {
	Session SessionID
	Path    string
}
