package proxy

import (
	"errors"
	"io"
	"net"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/bench/expect"
)

// ends returns the two ends of a new connection through a proxy.
func ends(t *testing.T) (p *Proxy, near, far net.Conn) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	expect.OK(t, err)
	defer listener.Close()
	p = For(t, listener.Addr().String())
	near, err = net.Dial("tcp", p.Addr())
	expect.OK(t, err)
	far, err = listener.Accept()
	expect.OK(t, err)
	t.Cleanup(func() { _, _ = near.Close(), far.Close() })
	return p, near, far
}

func TestWhatIsHeldArrivesAndWhatIsSilencedDoesNot(t *testing.T) {
	for want, fault := range map[string]func(*Proxy){"data": (*Proxy).Hold, "": (*Proxy).Silence} {
		p, near, far := ends(t)
		fault(p)
		_, err := io.WriteString(near, "data")
		expect.OK(t, err)
		expect.OK(t, near.Close())
		expect.OK(t, far.SetReadDeadline(time.Now().Add(50*time.Millisecond)))
		if n, err := far.Read(make([]byte, 1)); n > 0 || errors.Is(err, io.EOF) {
			t.Fatalf("%d bytes and %v got through the fault", n, err)
		}
		p.Heal()
		expect.OK(t, far.SetReadDeadline(time.Now().Add(expect.Patience)))
		got, err := io.ReadAll(far)
		expect.OK(t, err)
		expect.Equal(t, string(got), want)
	}
}

func TestAPathDelays(t *testing.T) {
	p, near, far := ends(t)
	p.SetPath(Path{RoundTrip: 80 * time.Millisecond})
	start := time.Now()
	_, err := io.WriteString(near, "x")
	expect.OK(t, err)
	_, err = far.Read(make([]byte, 1))
	expect.OK(t, err)
	if took := time.Since(start); took < 40*time.Millisecond {
		t.Errorf("one way took %v", took)
	}
	late := 0
	for range 10_000 {
		if (Path{Loss: 0.1}).delay(1) >= minResend {
			late++
		}
	}
	if late < 700 || late > 1300 {
		t.Errorf("%d of 10000 packets were late, at a loss of 10%%", late)
	}
}
