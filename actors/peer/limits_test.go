package peer

import (
	"encoding/binary"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/bench/wire"
	"github.com/troupe-zk/troupe/messages/jute"
)

const bigValue = 1_000_000

func (c cluster) expectLogged(text string) {
	c.t.Helper()
	expect.Eventually(c.t, "the log says "+text, func() bool { return strings.Contains(c.log.String(), text) })
}

func TestEachLimitThatClosesASocketSaysSo(t *testing.T) {
	c := startCluster(t, EnsembleOptions{Settings: settings{"nio.sessionlessCnxnTimeout": "3000"}})
	addr := c.follower().Addr()
	silent := wire.Dial(t, addr)
	for logged, opening := range map[string][]byte{
		"handshake of at most 1 KiB": binary.BigEndian.AppendUint32(nil, 1025),
		"secureClientPort":           {22, 3, 1, 2, 0},
		"admin.serverPort":           []byte("GET / HTTP/1.1\r\n\r\n"),
	} {
		s := wire.Dial(t, addr)
		s.Send(opening)
		s.Rest()
		c.expectLogged(logged)
	}

	s := wire.Open(t, addr)
	createOn(t, s, "/big", make([]byte, bigValue), jute.ModePersistent)
	reads := func(n int) jute.Message {
		return &jute.MultiReadRequest{Ops: slices.Repeat([]jute.Op{{Type: jute.OpGetData, Path: "/big"}}, n)}
	}
	expect.Equal(t, s.Call(jute.OpMultiRead, reads(8), nil), jute.OK)
	s.Send(s.Request(jute.OpMultiRead, reads(40)))
	expect.Equal(t, len(s.Rest()), 0)
	c.expectLogged("multiRead would be over 32 MiB")

	silent.Rest()
	c.expectLogged("no session in time")
}

func TestIdentitiesAndACLsAreBounded(t *testing.T) {
	c := startCluster(t, EnsembleOptions{})
	s := wire.Open(t, c.follower().Addr())
	login := func(user int) jute.Code {
		return s.Call(jute.OpAuth, &jute.AuthRequest{Scheme: "digest", Credential: fmt.Append(nil, user, ":secret")}, nil)
	}
	for user := range 63 { // and its address
		expect.Equal(t, login(user), jute.OK)
	}
	create := func(entries int, id func(i int) jute.ID) jute.Code {
		request := &jute.CreateRequest{Path: "/n", Mode: jute.ModeEphemeralSequential}
		for i := range entries {
			request.ACL = append(request.ACL, jute.ACL{Perms: jute.Perm(1 + i%31), ID: id(i)})
		}
		return s.Call(jute.OpCreate, request, nil)
	}
	address := func(i int) jute.ID { return jute.ID{Scheme: "ip", ID: fmt.Sprintf("10.0.%d.%d", i/256, i%256)} }
	auth := func(int) jute.ID { return jute.ID{Scheme: "auth"} }
	expect.Equal(t, [2]jute.Code{create(4096, address), create(4097, address)}, [2]jute.Code{jute.OK, jute.InvalidACL})
	expect.Equal(t, [2]jute.Code{create(1, auth), create(31, auth)}, [2]jute.Code{jute.OK, jute.InvalidACL})
	expect.Equal(t, login(63), jute.AuthFailed)
	c.expectLogged("64 identities")
}

func TestUnreadRepliesAreBoundedWithWatchesAndBetweenWrites(t *testing.T) {
	const reads = 100
	c := startCluster(t, EnsembleOptions{Settings: settings{"4lw.commands.whitelist": "cons"}})
	for _, writes := range []int{0, 1} {
		deaf := wire.Open(t, c.follower().Addr())
		path := fmt.Sprint("/big", writes)
		createOn(t, deaf, path, make([]byte, bigValue), jute.ModePersistent)
		write := slices.Repeat(deaf.Request(jute.OpSetData, &jute.SetDataRequest{Path: "/", Version: jute.AnyVersion}), writes)
		deaf.Send(slices.Concat(write, slices.Repeat(deaf.Request(jute.OpGetData, &jute.ReadRequest{Path: path, Watch: true}), reads), write))
		expect.Eventually(t, "the server stops taking its requests", func() bool { paused, sent := figures(t, deaf); return paused && sent > 3 })
		connect(t, deaf.RemoteAddr().String()).sync()
		if _, sent := figures(t, deaf); sent > reads/2 {
			t.Errorf("the server has made %d replies of a megabyte for it", sent)
		}
		for range reads + 2*writes {
			expect.Equal(t, nextCode(deaf), jute.OK)
		}
	}
}

func TestAClientThatIsBehindInReadingKeepsItsSessionByPinging(t *testing.T) {
	c := startCluster(t, EnsembleOptions{})
	open := func(path string) *wire.Conn {
		s, hello := wire.Dial(t, c.follower().Addr()), wire.Hello()
		hello.TimeoutMillis = 3000
		s.Greet(hello)
		createOn(t, s, path, make([]byte, bigValue), jute.ModeEphemeral)
		s.Send(slices.Repeat(s.Request(jute.OpGetData, &jute.ReadRequest{Path: path, Watch: true}), 30))
		return s
	}
	other := connect(t, c.leader().Addr())
	slow, silent := open("/slow"), open("/silent")
	expect.Eventually(t, "the session that does not ping expires", func() bool {
		slow.Send(slow.Request(jute.OpPing, nil))
		return !other.exists("/silent")
	})
	expect.Equal(t, other.exists("/slow"), true)
	_, err := io.CopyN(io.Discard, slow, 30*bigValue)
	expect.OK(t, err)

	host, _, _ := strings.Cut(silent.LocalAddr().String(), ":")
	c.expectLogged(fmt.Sprintf(`"ephemerals":1,"client":%q,"member":`, host))
	wire.Dial(t, c.leader().Addr()).Greet(silent.Resumption())
	c.expectLogged("came back for a session that has expired")
}

func TestAHerdOfLargeListingsIsServedAndItsNodeIsNamed(t *testing.T) {
	c := startCluster(t, EnsembleOptions{Settings: settings{"4lw.commands.whitelist": "mntr,wchs"}})
	addr := c.follower().Addr()
	writer := wire.Open(t, addr)
	createOn(t, writer, "/crowded", nil, jute.ModePersistent)
	for range 9 {
		createOn(t, writer, "/crowded/"+strings.Repeat("x", 100_000), nil, jute.ModeEphemeralSequential)
	}
	var herd []*wire.Conn
	for range 40 {
		s := wire.Open(t, addr)
		expect.Equal(t, s.Call(jute.OpExists, &jute.ReadRequest{Path: "/crowded", Watch: true}, nil), jute.OK)
		s.Send(s.Request(jute.OpGetChildren, &jute.ReadRequest{Path: "/crowded", Watch: true}))
		herd = append(herd, s)
	}
	for _, s := range herd {
		expect.Equal(t, nextCode(s), jute.OK)
	}
	createOn(t, writer, "/crowded/last", nil, jute.ModePersistent)
	for _, s := range herd {
		header, _ := s.Reply()
		expect.Equal(t, header.Xid, jute.XidEvent)
	}
	expect.Equal(t, wire.Word(t, addr, "wchs"), "40 connections watching 1 paths\nTotal watches:40\n")
	expect.Equal(t, strings.Count(c.log.String(), `"path":"/crowded"`), 1)
	if figures := wire.Word(t, addr, "mntr"); !strings.Contains(figures, "crowded") {
		t.Errorf("no figure names the node:\n%s", figures)
	}
}
