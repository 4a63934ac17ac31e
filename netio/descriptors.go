package netio

import (
	"net"
	"time"

	"github.com/rs/zerolog"
)

// Reserve is how many of the process's last file descriptors a port leaves alone.
// Without one, a crowd of clients would leave none for a snapshot or an election.
type Reserve int

// Members' ports leave some for files, the admin port some for members too, and
// client ports some for all of them.
const (
	ReserveOfMembers Reserve = 24
	ReserveOfAdmin   Reserve = 48
	ReserveOfClients Reserve = 64
)

// shortageWarnings is the time between warnings about descriptors.
const shortageWarnings = 10 * time.Second

// rationing turns connections away once descriptors run short.
type rationing struct {
	reserve Reserve
	// turnedAway, if set, hears of each.
	turnedAway func()
	log        zerolog.Logger
}

func newRationing(reserve Reserve, log zerolog.Logger) rationing {
	return rationing{reserve: reserve, log: log.Sample(&zerolog.BurstSampler{Burst: 1, Period: shortageWarnings})}
}

// admits closes a new connection that has taken a descriptor of the reserve. The
// system hands out the lowest that is free, so its number tells without counting.
func (r *rationing) admits(tcp *net.TCPConn) bool {
	number, limit := descriptorOf(tcp)
	// Under a tiny limit, the reserves shrink so that clients get half.
	if limit == 0 || number < limit-min(int64(r.reserve), limit*int64(r.reserve)/int64(2*ReserveOfClients)) {
		return true
	}
	r.log.Warn().Stringer("from", tcp.RemoteAddr()).Stringer("port", tcp.LocalAddr()).Int64("limit", limit).
		Msg("turning connections away, because file descriptors are running out: raise the limit (ulimit -n, or LimitNOFILE in systemd)")
	_ = tcp.Close()
	if r.turnedAway != nil {
		r.turnedAway()
	}
	return false
}

// ForClients gives a listener of the real network ReserveOfClients. It must come
// before Accept. turnedAway hears of each connection that this costs.
func ForClients(l Listener, turnedAway func()) Listener {
	if own, ok := l.(*listener); ok {
		own.reserve, own.turnedAway = ReserveOfClients, turnedAway
	}
	return l
}

// ForAdmin gives a listener of package net ReserveOfAdmin.
func ForAdmin(l net.Listener, log zerolog.Logger) net.Listener {
	return &rationed{l, newRationing(ReserveOfAdmin, log)}
}

type rationed struct {
	net.Listener
	rationing
}

func (l *rationed) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if tcp, ok := conn.(*net.TCPConn); !ok || l.admits(tcp) {
			return conn, err
		}
	}
}
