package netio

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// patience only turns a hang into a failure.
const patience = 30 * time.Second

func wait[T any](t testing.TB, ch <-chan T) T {
	t.Helper()
	select {
	case v := <-ch:
		return v
	case <-time.After(patience):
		t.Fatal("nothing arrived")
		panic("unreachable")
	}
}

func newTCP(t testing.TB) *TCP {
	tcp := NewTCP(zerolog.Nop())
	t.Cleanup(tcp.Close)
	return tcp
}

// end is a connection whose events a test takes one by one.
type end struct {
	Conn
	t      testing.TB
	events chan Event
}

func attach(t testing.TB, c Conn) *end {
	e := &end{c, t, make(chan Event, 1024)}
	c.Attach(func(event Event) { e.events <- event })
	return e
}

// read reads until n bytes have come, or an error.
func (e *end) read(n int) (data []byte, err error) {
	for len(data) < n && err == nil {
		e.Receive()
		event := wait(e.t, e.events)
		data, err = append(data, event.Data...), event.Err
	}
	return data, err
}

func (e *end) expect(want string) {
	e.t.Helper()
	if got, err := e.read(len(want)); string(got) != want {
		e.t.Fatalf("read %q (%v), want %q", got, err, want)
	}
}

func listen(t testing.TB, network Network) (addr string, accepted <-chan *end) {
	listener, err := network.Listen("127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	ends := make(chan *end, 16)
	listener.Accept(func(c Conn) { ends <- attach(t, c) })
	return listener.Addr().String(), ends
}

func dial(t testing.TB, network Network, addr string) (e *end, err error) {
	done := make(chan struct{})
	network.Dial(addr, patience, func(c Conn, dialErr error) {
		if err = dialErr; err == nil {
			e = attach(t, c)
		}
		close(done)
	})
	wait(t, done)
	return e, err
}

func connect(t testing.TB, from, to Network) (client, server *end) {
	t.Helper()
	addr, accepted := listen(t, to)
	client, err := dial(t, from, addr)
	if err != nil {
		t.Fatal(err)
	}
	return client, wait(t, accepted)
}

func eachNetwork(t *testing.T, test func(t *testing.T, client, server *end)) {
	for name, open := range map[string]func(*testing.T) Network{
		"plain": func(t *testing.T) Network { return newTCP(t) },
		"TLS":   func(t *testing.T) Network { return newPKI(t).network("127.0.0.1", TLS{}) },
	} {
		t.Run(name, func(t *testing.T) {
			network := open(t)
			client, server := connect(t, network, network)
			server.Write([]byte("hello"))
			client.expect("hello")
			test(t, client, server)
		})
	}
}

// fill writes until the kernel takes no more, and returns what it wrote.
func (e *end) fill() []byte {
	var sent []byte
	source, piece := rand.NewChaCha8([32]byte{}), make([]byte, 100_003)
	for e.Backlog() < 8*chunkSize {
		_, _ = source.Read(piece)
		e.Write(piece)
		sent = append(sent, piece...)
	}
	return sent
}

func TestBacklogKeepsOrderAndDrains(t *testing.T) {
	eachNetwork(t, func(t *testing.T, client, server *end) {
		sent := server.fill()
		if got, err := client.read(len(sent)); !bytes.Equal(got, sent) {
			t.Fatalf("got %d of %d bytes, or other ones: %v", len(got), len(sent), err)
		}
		for !wait(t, server.events).Drained || server.Backlog() > 0 {
			continue
		}
	})
}

func TestCloseSendsTheBacklogDespiteUnreadInput(t *testing.T) {
	eachNetwork(t, func(t *testing.T, client, server *end) {
		client.Write([]byte("never read"))
		sent := server.fill()
		server.Close()
		server.Close()
		if got, err := client.read(len(sent) + 1); !bytes.Equal(got, sent) || !errors.Is(err, io.EOF) {
			t.Fatalf("got %d of %d bytes, then %v", len(got), len(sent), err)
		}
	})
}

func TestFailedWriteIsReportedWithoutReceive(t *testing.T) {
	eachNetwork(t, func(t *testing.T, client, server *end) {
		server.fill()
		client.Abort()
		for wait(t, server.events).Err == nil {
			server.Write([]byte("more"))
		}
		if server.Write([]byte("more")); server.Backlog() != 0 {
			t.Fatalf("a dead connection keeps %d bytes", server.Backlog())
		}
	})
}

func TestNothingIsReadUntilAskedFor(t *testing.T) {
	eachNetwork(t, func(t *testing.T, client, server *end) {
		client.Write([]byte("a"))
		server.expect("a")
		client.fill() // would never end if the server read on
		if len(server.events) != 0 {
			t.Fatal("an event came without Receive")
		}
	})
}

func TestConcurrentWritesStayWhole(t *testing.T) {
	eachNetwork(t, func(t *testing.T, client, server *end) {
		const size, count = 40_000, 100
		var writers sync.WaitGroup
		for _, letter := range []byte("ab") {
			writers.Go(func() {
				for range count {
					server.Write(bytes.Repeat([]byte{letter}, size))
				}
			})
		}
		got, err := client.read(2 * size * count)
		if writers.Wait(); err != nil {
			t.Fatal(err)
		}
		for ; len(got) > 0; got = got[size:] {
			if bytes.Count(got[:size], got[:1]) != size {
				t.Fatal("two writes were mixed")
			}
		}
	})
}

func TestReplyAfterHalfClose(t *testing.T) {
	addr, accepted := listen(t, newTCP(t))
	client, err := new(net.Dialer).DialContext(t.Context(), "tcp", addr)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = client.Close() }()
	_, _ = client.Write([]byte("stat"))
	_ = client.(*net.TCPConn).CloseWrite()
	server := wait(t, accepted)
	if got, err := server.read(5); string(got) != "stat" || !errors.Is(err, io.EOF) {
		t.Fatalf("read %q, then %v", got, err)
	}
	server.Write([]byte("reply"))
	server.Close()
	if got, err := io.ReadAll(client); string(got) != "reply" {
		t.Fatalf("read %q, then %v", got, err)
	}
}

func TestClosingTheNetworkFreesEverything(t *testing.T) {
	tcp, other := NewTCP(zerolog.Nop()), newTCP(t)
	addr, accepted := listen(t, tcp)
	if _, err := dial(t, other, addr); err != nil {
		t.Fatal(err)
	}
	stuck := wait(t, accepted)
	stuck.fill()
	stuck.Close()
	tcp.Close()
	if _, err := dial(t, other, addr); err == nil {
		t.Error("the port is still open")
	}
	if _, err := tcp.Listen("127.0.0.1:0"); err == nil {
		t.Error("a closed network listens")
	}
	if _, err := other.Listen(addr); err != nil {
		t.Errorf("the port cannot be bound again: %v", err)
	}
}

// BenchmarkRoundTrip has both ends answer from their callbacks, as actors do.
func BenchmarkRoundTrip(b *testing.B) {
	tcp, done, left := newTCP(b), make(chan struct{}), 2*b.N
	var mu sync.Mutex
	echo := func(c Conn) {
		c.Attach(func(event Event) {
			mu.Lock()
			defer mu.Unlock()
			if left--; left == 0 {
				close(done)
			} else if left > 0 {
				c.Write(event.Data)
				c.Receive()
			}
		})
		c.Receive()
	}
	listener, err := tcp.Listen("127.0.0.1:0")
	if err != nil {
		b.Fatal(err)
	}
	listener.Accept(echo)
	b.ReportAllocs()
	tcp.Dial(listener.Addr().String(), patience, func(c Conn, _ error) {
		echo(c)
		c.Write(make([]byte, 100))
	})
	wait(b, done)
}
