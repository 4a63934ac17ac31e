package connection

import (
	"io"
	"net/netip"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/words"
)

func TestAHandshakeMayComeInPiecesAndItsTimeoutIsHeldWithinLimits(t *testing.T) {
	r := newRig(t, chain.Settings{})
	r.serve(zab.Standalone, false)
	c := r.dial("slow")
	for _, b := range handshake(jute.ConnectRequest{TimeoutMillis: 1}) {
		r.Expect("")
		c.Feed([]byte{b})
	}
	r.send(c, ping)
	r.grant()
	r.greet("resuming", jute.ConnectRequest{TimeoutMillis: 1 << 30, Session: theSession})
	r.grant()
	r.Wait(time.Minute)
	r.Expect(`
		to chain: Batch ^handshake
		to slow: session 0x9 for 4000 ms
		to slow: pong
		to chain: Batch ^handshake
		to resuming: session 0x9 for 40000 ms`)
	r.ExpectFigures("connection_request_count 2, connection_revalidate_count 1")
}

func TestAnExpiredSessionIsToldSo(t *testing.T) {
	r := newRig(t, chain.Settings{})
	r.serve(zab.Standalone, false)
	for _, id := range []jute.SessionID{7, 7, 8} {
		r.greet("client", jute.ConnectRequest{Session: id})
		r.Tell(r.batch.Client.Ref, chain.Opened{})
	}
	r.Expect(`
		to chain: Batch ^handshake
		log info: closing a connection: it came back for a session that has expired, or with a wrong password
		to client: session 0x0 for 0 ms
		close client
		to chain: Batch ^handshake
		to client: session 0x0 for 0 ms
		close client
		to chain: Batch ^handshake
		log info: closing a connection: it came back for a session that has expired, or with a wrong password
		to client: session 0x0 for 0 ms
		close client`)
	r.ExpectLogged(`"session":"0x8"`, `"skipped":1`)
}

func TestASocketWithoutASessionIsClosedInTime(t *testing.T) {
	r := newRig(t, chain.Settings{})
	r.serve(zab.Standalone, false)
	r.dial("silent")
	r.dial("gone").End(io.EOF)
	r.Wait(time.Second)
	r.greet("unanswered", jute.ConnectRequest{})
	r.greet("ahead", jute.ConnectRequest{LastZxidSeen: 1})
	r.Wait(time.Minute)
	r.Expect(`
		close gone
		to chain: Batch ^handshake
		to chain: Batch ^handshake
		at 1s, log info: closing a connection: it has seen more than this server has
		at 1s, close ahead
		at 9s, log info: closing a connection: it got no session in time
		at 9s, close silent
		at 10s, close unanswered`)
	r.ExpectFigures("connection_drop_count 1, connection_request_count 2, sessionless_connections_expired 2")
}

func TestAHandshakeWaitsAMomentForALeader(t *testing.T) {
	r := newRig(t, chain.Settings{})
	r.greet("too early", jute.ConnectRequest{})
	r.Wait(parkLimit / 2)
	inTime := r.greet("in time", jute.ConnectRequest{})
	expect.Equal(t, inTime.Reading(), false)
	r.Wait(parkLimit / 2)
	r.serve(zab.Following, false)
	r.Wait(time.Second)
	r.grant()
	r.Expect(`
		at 125ms, close too early
		to chain: Batch ^handshake
		to in time: session 0x9 for 8000 ms`)

	// A tenure that has ended counts for nothing, even before the news of that comes.
	greeting := r.dial("greeting")
	r.tenure.Close()
	r.Tell(r.opts.Clients, chain.Serving{Tenure: r.tenure})
	r.greet("parked", jute.ConnectRequest{})
	r.end()
	r.Expect("close in time")
	r.serve(zab.Following, false)
	greeting.Feed(handshake(jute.ConnectRequest{}))
	r.Expect(`
		to chain: Batch ^handshake
		to chain: Batch ^handshake`)
	r.end()
	r.Expect(`
		close greeting
		close parked`)
}

func TestWhoseHandshakeGoesDownTheChain(t *testing.T) {
	const upstream, closed = "to chain: Batch ^handshake", "close client"
	for name, c := range map[string]struct {
		role     zab.Role
		settings chain.Settings
		hello    jute.ConnectRequest
		left     bool
		want     string
	}{
		"a leader's":                   {role: zab.Leading, want: upstream},
		"with leaderServes=no":         {role: zab.Leading, settings: chain.Settings{LeaderRefusesClients: true}, want: closed},
		"a follower's, with that":      {role: zab.Following, settings: chain.Settings{LeaderRefusesClients: true}, want: upstream},
		"a resume whose client left":   {role: zab.Following, hello: jute.ConnectRequest{Session: 9}, left: true, want: closed},
		"a new one whose client left":  {role: zab.Following, left: true, want: upstream},
		"a local one":                  {role: zab.Following, settings: chain.Settings{LocalSessions: true}, want: "to chain: Batch (local) handshake"},
		"no local one when standalone": {role: zab.Standalone, settings: chain.Settings{LocalSessions: true}, want: upstream},
		"a global one's resume":        {role: zab.Following, settings: chain.Settings{LocalSessions: true}, hello: jute.ConnectRequest{Session: 9}, want: upstream},
		"read-only":                    {role: zab.ReadOnly, settings: chain.Settings{LocalSessions: true}, hello: jute.ConnectRequest{ReadOnly: true}, want: "to chain: Batch (local) handshake"},
		"a local one whose client has seen more": {
			role: zab.Following, settings: chain.Settings{LocalSessions: true}, hello: jute.ConnectRequest{LastZxidSeen: 1},
			want: "to chain: Batch (local) ^handshake",
		},
		"read-only, for a client that has seen more": {
			role: zab.ReadOnly, settings: chain.Settings{LocalSessions: true}, hello: jute.ConnectRequest{LastZxidSeen: 1, ReadOnly: true},
			want: "to chain: Batch (local) handshake",
		},
		"read-only, for a writer": {
			role: zab.ReadOnly, settings: chain.Settings{LocalSessions: true},
			want: "log info: closing a connection: the server is read-only, which the client does not accept\n" + closed,
		},
		"read-only, for a global session": {
			role: zab.ReadOnly, settings: chain.Settings{LocalSessions: true}, hello: jute.ConnectRequest{Session: 9, ReadOnly: true},
			want: "log info: closing a connection: the server is read-only, and cannot keep a global session alive\n" + closed,
		},
		"read-only, without local sessions": {
			role: zab.ReadOnly, hello: jute.ConnectRequest{ReadOnly: true},
			want: "log warn: closing a connection: a read-only server can serve only local sessions\n" + closed,
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, c.settings)
			r.serve(c.role, false)
			conn := r.dial("client")
			conn.Left = c.left
			conn.Feed(handshake(c.hello))
			r.Expect(c.want)
		})
	}
}

func TestWhatIsNoHandshakeIsNamedInTheLog(t *testing.T) {
	const (
		tls   = "it speaks TLS to the plain client port"
		other = "it did not open with a ZooKeeper handshake of at most 1 KiB"
	)
	for _, c := range []struct{ addr, first, want string }{
		{plainAddr, "\x16\x03\x01\x00", tls}, {secureAddr, "\x16\x03\x01\x00", other}, {plainAddr, "\x16\x02\x01\x00", other}, {plainAddr, "\x15\x03\x01\x00", other},
		{plainAddr, "GET / HTTP/1.1", "it speaks HTTP to the client port"}, {plainAddr, "\x00\x00\x04\x01", other}, {plainAddr, "\x00\x00\x00\x01x", other},
	} {
		r := newRig(t, chain.Settings{})
		r.serve(zab.Standalone, false)
		r.network.Call(c.addr, r.socket("client")).Feed([]byte(c.first))
		if r.ExpectLogged(c.want); c.want == other {
			r.ExpectLogged(`"detail"`)
		}
		expect.Equal(t, [2]int{r.Count("to chain"), r.Living("connection")}, [2]int{})
	}
}

func TestAFourLetterWordNeedsNoTenure(t *testing.T) {
	r := newRig(t, chain.Settings{})
	r.dial("unserved").Feed([]byte("ruok"))
	r.opts.Word = func(request []byte) []byte { return append([]byte("to "), request...) }
	r.dial("client").Feed([]byte("ruok\n"))
	r.Expect(`
		close unserved
		to client: "to ruok"
		close client`)

	r.serve(zab.Following, true)
	r.opts.WordLength = func(first []byte) int { return 2 * words.Length(first) }
	c := r.dial("long")
	c.Feed([]byte("ruok"))
	r.Hold("word")
	c.Feed([]byte("more"))
	r.end()
	r.serve(zab.Following, true)
	r.Release("word")
	r.Expect(`
		to long: "to ruokmore"
		close long`)
}

func TestConnectionsAreLimitedByAddressAndInAll(t *testing.T) {
	r := newRig(t, chain.Settings{MaxClientCnxns: 2, MaxCnxns: 3, HandshakeTimeout: time.Hour})
	from := func(host, name string) {
		c := r.socket(name)
		c.Remote = netip.AddrPortFrom(netip.MustParseAddr(host), 1)
		r.network.Call(plainAddr, c)
	}
	first := r.dial("first")
	from("::ffff:127.0.0.9", "second")
	r.dial("third")
	from("127.0.0.2", "another's first")
	from("127.0.0.2", "another's second")
	r.Wait(refusalLogInterval)
	from("127.0.0.2", "another's third")
	r.Expect(`
		log warn: too many connections: maxClientCnxns is 2
		close third
		close another's second
		log warn: too many connections: maxCnxns is 3
		close another's third`)
	first.End(io.EOF)
	r.dial("fourth")
	r.dial("fifth")
	r.Expect(`
		close first
		close fifth`)
	r.ExpectFigures("connection_drop_count 1, connection_rejected 4")
}

func TestAProcessorsOwnConnectionMeetsNoLimitAndNoLogin(t *testing.T) {
	r := newRig(t, chain.Settings{MaxClientCnxns: 1, MaxCnxns: 1, LeaderRefusesClients: true, RequiredSchemes: []string{"sasl"}})
	r.serve(zab.Leading, false)
	r.dial("client")
	own, id := r.socket("own"), jute.ID{Scheme: "processor", ID: "p"}
	r.Tell(r.opts.Clients, accepted{conn: ownConn{own, []jute.ID{id}}})
	own.Feed(handshake(jute.ConnectRequest{}))
	r.grant()
	r.send(own, write)
	r.Expect(`
		to chain: Batch ^handshake
		to own: session 0x9 for 8000 ms
		to chain: Batch ^setData`)
	expect.Equal(t, r.batch.Identities[1:], []jute.ID{id})
}

func TestAnAddressKeepsItsCountWhileSomeOfItsConnectionsLast(t *testing.T) {
	r := newRig(t, chain.Settings{MaxClientCnxns: 2})
	first := r.dial("first")
	r.dial("second")
	first.End(io.EOF)
	r.dial("third")
	r.dial("fourth")
	r.Expect(`
		close first
		log warn: too many connections: maxClientCnxns is 2
		close fourth`)
}

func TestAParkedHandshakeIsNotKeptLongerForBeingWoken(t *testing.T) {
	r := newRig(t, chain.Settings{})
	r.greet("client", jute.ConnectRequest{})
	r.Wait(parkLimit / 2)
	r.Tell(r.opts.Clients, leaderless{})
	r.Wait(parkLimit / 2)
	r.Expect("at 125ms, close client")
}

func TestAConnectionFromWithinReachesClients(t *testing.T) {
	r := newRig(t, chain.Settings{})
	defer DialOwn(r.opts.Clients, nil).Close()
	r.Hold("connection") // its pipe would wake it from another goroutine
	r.Run()
	expect.Equal(t, r.Living("connection"), 1)
}
