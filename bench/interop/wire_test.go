//go:build interop

package interop

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strconv"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
)

// closed stands in a transcript where the server hung up.
const closed = "closed"

// request is sent alike to both servers.
type request struct {
	op   jute.OpCode
	body jute.Message // nil for none
	// keep, if positive, cuts the body off after so many bytes.
	keep int
}

func (r request) String() string {
	text := fmt.Sprintf("%v %+v", r.op, r.body)
	if r.keep > 0 {
		text += fmt.Sprintf(" cut to %d bytes", r.keep)
	}
	return strconv.Quote(text)
}

// single is a request that could also be a part of a multi.
func single(op jute.Op) request { return request{op: op.Type, body: (*opBody)(&op)} }

type opBody jute.Op

func (o *opBody) Encode(w *jute.Writer) { (*jute.Op)(o).EncodeBody(w) }
func (o *opBody) Decode(r *jute.Reader) { (*jute.Op)(o).DecodeBody(o.Type, r) }

// wire is a connection that does nothing unasked: no pings and no retries.
type wire struct {
	t       *testing.T
	server  *server
	conn    net.Conn
	in      *bufio.Reader
	xid     jute.Xid
	granted jute.ConnectReply
}

func (s *server) dial(member int) *wire {
	s.t.Helper()
	conn, err := net.Dial("tcp", s.addrs[member%len(s.addrs)])
	must(s.t, err)
	s.t.Cleanup(func() { _ = conn.Close() })
	return &wire{t: s.t, server: s, conn: conn, in: bufio.NewReader(conn)}
}

// open starts a session that outlives the test.
func (s *server) open(member int) *wire {
	s.t.Helper()
	w := s.dial(member)
	if answer := w.greet(jute.ConnectRequest{TimeoutMillis: 3_600_000, HasReadOnly: true}); w.granted.Session == 0 {
		s.t.Fatalf("%v refuses a session: %s", s.kind, answer)
	}
	return w
}

func (w *wire) resumption() jute.ConnectRequest {
	return jute.ConnectRequest{TimeoutMillis: w.granted.TimeoutMillis, Session: w.granted.Session, Password: w.granted.Password[:]}
}

// greet does the handshake and describes the answer.
func (w *wire) greet(hello jute.ConnectRequest) string {
	var out jute.Writer
	frame := out.BeginFrame()
	hello.Encode(&out)
	out.EndFrame(frame)
	w.write(out.Bytes())
	payload := w.read()
	if payload == nil {
		return closed
	}
	w.granted.Decode(jute.NewReader(payload))
	return fmt.Sprintf("%d bytes, timeout %d, session %d, read-only %t",
		len(payload), w.granted.TimeoutMillis, w.server.sessionNumber(w.granted.Session), w.granted.ReadOnly)
}

func (w *wire) write(frames []byte) {
	_ = w.conn.SetDeadline(time.Now().Add(patience))
	_, _ = w.conn.Write(frames) // the next read shows a closed socket
}

// read returns the next frame's payload, or nil if the server has hung up.
func (w *wire) read() []byte {
	var size uint32
	err := binary.Read(w.in, binary.BigEndian, &size)
	payload := make([]byte, size)
	if err == nil {
		_, err = io.ReadFull(w.in, payload)
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		w.t.Fatalf("%v does not answer", w.server.kind)
	}
	if err != nil {
		return nil
	}
	return payload
}

// call pipelines requests, and returns all that arrives up to the last reply.
func (w *wire) call(requests ...request) (answers []answer) {
	var out jute.Writer
	for _, r := range requests {
		w.xid++
		frame := out.BeginRequest(w.xid, r.op)
		if body := out.Len(); r.body != nil {
			r.body.Encode(&out)
			if r.keep > 0 {
				out.Truncate(min(body+r.keep, out.Len()-1))
			}
		}
		out.EndFrame(frame)
	}
	w.write(out.Bytes())
	for len(requests) > 0 {
		payload := w.read()
		if payload == nil {
			return append(answers, answer{hungUp: true})
		}
		a := w.server.decode(requests[0].op, payload)
		if answers = append(answers, a); !a.isEvent() {
			requests = requests[1:]
		}
	}
	return answers
}

// reply makes one call, and leaves out the events.
func (w *wire) reply(r request) answer {
	answers := w.call(r)
	return answers[len(answers)-1]
}

// absolute undoes server.relative.
func (s *server) absolute(zxid zab.Zxid) zab.Zxid { return s.base + zxid }
