package proxy

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"time"
)

const (
	readSize = 32 << 10
	// window is how many reads may be on their way in one direction. Beyond it the
	// sender is pushed back, as by TCP's window.
	window = 1024
	// maxFrame bounds a frame that a Filter is shown.
	maxFrame   = 64 << 20
	prefixSize = 4

	packetSize = 1448
	// minResend is the least that Linux adds to a round trip before it sends a lost packet again.
	minResend = 200 * time.Millisecond
)

// Path is a long or lossy way between two hosts.
type Path struct {
	RoundTrip time.Duration
	// Loss is the share of packets that are lost, from 0 to below 1. To a program
	// on TCP a loss is a delay, of that packet and all behind it. Each costs a
	// whole retransmission timeout here, which doubles if the copy is lost too.
	// That is the worst case: a busy connection often recovers sooner.
	Loss float64
}

func (p Path) delay(size int) time.Duration {
	var worst time.Duration
	for ; size > 0 && p.Loss > 0; size -= packetSize {
		var late time.Duration
		for timeout := p.RoundTrip + minResend; rand.Float64() < p.Loss && timeout < time.Minute; timeout *= 2 {
			late += timeout
		}
		worst = max(worst, late)
	}
	return p.RoundTrip/2 + worst
}

// Inspector is called once for each connection of a ZooKeeper client, and gives
// the filters for its two directions. Either may be nil.
type Inspector func() (requests, replies Filter)

// Filter sees the payload of each frame after the handshake, and may alter it.
// If it returns false, the connection is cut in place of that frame.
type Filter func(payload []byte) (pass bool)

// piece is bytes on their way, or with none the end of the stream.
type piece struct {
	data []byte
	due  time.Time
}

// relay carries one direction of a connection, until that ends.
func (p *Proxy) relay(from, to net.Conn, filter Filter) {
	pieces := make(chan piece, window)
	p.running.Go(func() {
		defer close(pieces)
		for next, ended := reader(from, filter), false; !ended; {
			data := next()
			p.mu.Lock()
			path := p.faults.path
			p.mu.Unlock()
			pieces <- piece{data, time.Now().Add(path.delay(len(data)))}
			ended = data == nil
		}
	})
	for piece := range pieces {
		if wait := time.Until(piece.due); wait > 0 {
			select {
			case <-time.After(wait):
			case <-p.closed:
			}
		}
		switch {
		case p.awaitRelease().silent:
		case piece.data == nil:
			_ = to.Close()
		default:
			_, _ = to.Write(piece.data) // the other direction notices a failure
		}
	}
}

// reader returns a function that gives the next bytes to pass on, or nil at the end.
func reader(from net.Conn, filter Filter) func() []byte {
	if filter == nil {
		buffer := make([]byte, readSize)
		return func() []byte {
			if n, _ := from.Read(buffer); n > 0 {
				return bytes.Clone(buffer[:n])
			}
			return nil
		}
	}
	greeted := false
	return func() []byte {
		frame, err := ReadFrame(from)
		if err != nil || greeted && !filter(frame[prefixSize:]) {
			return nil
		}
		greeted = true
		return frame
	}
}

// ReadFrame reads one frame of the clients' protocol, with its length in front.
func ReadFrame(from io.Reader) ([]byte, error) {
	frame := make([]byte, prefixSize)
	if _, err := io.ReadFull(from, frame); err != nil {
		return nil, err
	}
	size := binary.BigEndian.Uint32(frame)
	if size > maxFrame {
		return nil, fmt.Errorf("a frame of %d bytes is over the limit of %d", size, maxFrame)
	}
	frame = append(frame, make([]byte, size)...)
	_, err := io.ReadFull(from, frame[prefixSize:])
	return frame, err
}
