//go:build interop

package interop

import (
	"encoding/binary"
	"fmt"
	"strconv"
	"testing"

	"github.com/troupe-zk/troupe/bench/wire"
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

// link is a connection whose answers are described alike for both servers.
type link struct {
	*wire.Conn
	t      *testing.T
	server *server
}

func (s *server) dial(member int) *link {
	s.t.Helper()
	return &link{wire.Dial(s.t, s.addrs[member%len(s.addrs)]), s.t, s}
}

// open starts a session that outlives the test.
func (s *server) open(member int) *link {
	s.t.Helper()
	w := s.dial(member)
	if answer := w.greet(wire.Hello()); w.Granted.Session == 0 {
		s.t.Fatalf("%v refuses a session: %s", s.kind, answer)
	}
	return w
}

// greet does the handshake and describes the answer.
func (w *link) greet(hello jute.ConnectRequest) string {
	payload := w.Greet(hello)
	if payload == nil {
		return closed
	}
	return fmt.Sprintf("%d bytes, timeout %d, session %d, read-only %t",
		len(payload), w.Granted.TimeoutMillis, w.server.sessionNumber(w.Granted.Session), w.Granted.ReadOnly)
}

// call pipelines requests, and returns all that arrives up to the last reply.
func (w *link) call(requests ...request) (answers []answer) {
	var frames []byte
	for _, r := range requests {
		frame := w.Request(r.op, r.body)
		if r.body != nil && r.keep > 0 {
			const prefixSize, headerSize = 4, 8
			frame = frame[:min(prefixSize+headerSize+r.keep, len(frame)-1)]
			binary.BigEndian.PutUint32(frame, uint32(len(frame)-prefixSize))
		}
		frames = append(frames, frame...)
	}
	w.Send(frames)
	for len(requests) > 0 {
		payload := w.Next()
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
func (w *link) reply(r request) answer {
	answers := w.call(r)
	return answers[len(answers)-1]
}

// absolute undoes server.relative.
func (s *server) absolute(zxid zab.Zxid) zab.Zxid { return s.base + zxid }
