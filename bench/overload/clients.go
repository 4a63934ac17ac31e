package main

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/troupe-zk/troupe/bench/proxy"
	"github.com/troupe-zk/troupe/bench/wire"
	"github.com/troupe-zk/troupe/messages/jute"
)

// The nodes that the heavy clients use.
const (
	bigPath, bigBytes     = "/big", 1_000_000
	crowdedPath, children = "/crowded", 40_000
	busyPath              = "/busy"
)

const (
	sessionTimeout = 30 * time.Second
	// spell is how long a connection lasts, and rest the mean time between two.
	spell, rest = 20 * time.Second, 2 * time.Second
)

// session is a connection that follows no rules. After an error it does nothing.
type session struct {
	net.Conn
	err error
}

func open(addr string) *session {
	conn, err := net.DialTimeout("tcp", addr, spell)
	s := &session{conn, err}
	if err == nil {
		s.err = conn.SetDeadline(time.Now().Add(spell))
		s.send(wire.Frame((&jute.ConnectRequest{TimeoutMillis: int32(sessionTimeout.Milliseconds())}).Encode))
		s.skip(1)
	}
	return s
}

func (s *session) send(frames []byte) {
	if s.err == nil {
		_, s.err = s.Write(frames)
	}
}

// skip reads that many replies or events.
func (s *session) skip(frames int) {
	for ; frames > 0 && s.err == nil; frames-- {
		_, s.err = proxy.ReadFrame(s)
	}
}

// pipeline sends count requests, some hundreds at a time, and reads their replies.
func (s *session) pipeline(count int, nth func(i int) []byte) {
	const window = 200
	for i := 0; i < count && s.err == nil; i += window {
		n := min(window, count-i)
		for j := range n {
			s.send(nth(i + j))
		}
		s.skip(n)
	}
}

// linger pings, and reads that many bytes a second, until the connection ends.
func (s *session) linger(bytes int64) {
	for s.send(request(jute.OpPing, nil)); s.err == nil; s.send(request(jute.OpPing, nil)) {
		time.Sleep(time.Second)
		_, s.err = io.CopyN(io.Discard, s, bytes)
	}
}

func request(op jute.OpCode, body jute.Message) []byte { return new(wire.Conn).Request(op, body) }

func create(path string, data []byte, mode jute.CreateMode) []byte {
	return request(jute.OpCreate, &jute.CreateRequest{Path: path, Data: data, ACL: jute.OpenACL(), Mode: mode})
}

func watch(op jute.OpCode, path string) []byte {
	return request(op, &jute.ReadRequest{Path: path, Watch: true})
}

func plant(addr string) error {
	s := open(addr)
	s.send(slices.Concat(create(bigPath, make([]byte, bigBytes), 0), create(crowdedPath, nil, 0), create(busyPath, nil, 0)))
	s.skip(3)
	s.pipeline(children, func(i int) []byte { return create(fmt.Sprintf("%s/%020d", crowdedPath, i), nil, 0) })
	if s.err != nil {
		return s.err
	}
	return s.Close()
}

// heavyClient is a kind of client that leans on a limit.
type heavyClient struct {
	count int
	act   func(*session)
}

// repeat acts on one connection after another. Being hung up on is expected.
func (h heavyClient) repeat(ctx context.Context, addrs []string) {
	for pause(ctx, rand.N(2*rest)) {
		if s := open(addrs[rand.N(len(addrs))]); s.Conn != nil {
			stop := context.AfterFunc(ctx, func() { _ = s.Close() })
			h.act(s)
			stop()
			_ = s.Close()
		}
	}
}

func heavyClients(herd int) []heavyClient {
	return []heavyClient{
		{herd, listOnEachEvent}, {1, stirTheHerd}, {12, neverRead}, {4, readSlowly}, {2, ignoreEvents},
		{1, floodWithWrites}, {1, setManyWatches}, {1, closeALargeSession}, {1, askForTooMuch}, {1, sendTooMuch},
	}
}

func listOnEachEvent(s *session) {
	for s.err == nil {
		s.send(watch(jute.OpGetChildren, crowdedPath))
		s.skip(2)
	}
}

func stirTheHerd(s *session) {
	s.send(create(crowdedPath+"/new", nil, jute.ModeEphemeralSequential))
	s.linger(0)
}

func neverRead(s *session) {
	s.send(slices.Repeat(watch(jute.OpGetData, bigPath), 64))
	s.linger(0)
}

func readSlowly(s *session) {
	s.send(slices.Repeat(watch(jute.OpGetData, bigPath), 64))
	s.linger(bigBytes)
}

func ignoreEvents(s *session) {
	s.send(request(jute.OpAddWatch, &jute.AddWatchRequest{Path: "/", Mode: jute.AddWatchRecursive}))
	s.linger(0)
}

func floodWithWrites(s *session) {
	set := request(jute.OpSetData, &jute.SetDataRequest{Path: busyPath, Data: make([]byte, 100_000), Version: jute.AnyVersion})
	s.pipeline(200, func(int) []byte { return set })
}

func setManyWatches(s *session) {
	s.pipeline(200_000, func(i int) []byte { return watch(jute.OpExists, fmt.Sprint("/absent/", i)) })
	s.linger(0)
}

func closeALargeSession(s *session) {
	node := create(busyPath+"/"+strings.Repeat("x", 100_000), nil, jute.ModeEphemeralSequential)
	for range 100 {
		s.send(node)
		s.skip(1)
	}
	s.send(request(jute.OpCloseSession, nil))
	s.skip(1)
}

func askForTooMuch(s *session) {
	s.send(request(jute.OpMultiRead, &jute.MultiReadRequest{Ops: slices.Repeat([]jute.Op{{Type: jute.OpGetData, Path: bigPath}}, 1000)}))
	s.skip(1)
}

func sendTooMuch(s *session) {
	s.send(create(busyPath+"/huge", make([]byte, 2*bigBytes), jute.ModeEphemeral))
	s.skip(1)
}
