package relay

import (
	"fmt"
	"time"

	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/zab"
)

const (
	tagBatch = 1 + iota
	tagTouches
	tagDigest
	tagProbe
	tagPresence
)

// The number of values in each element of a list, which is at least as many bytes.
const (
	identityFields = 2
	requestFields  = 4
	touchFields    = 2
)

// Encode appends the batch's upstream requests, or nothing if it has none.
func (b *Batch) Encode(e *pack.Encoder) {
	upstream := 0
	for i := range b.Requests {
		if b.Requests[i].Upstream {
			upstream++
		}
	}
	if upstream == 0 {
		return
	}
	e.Uint(tagBatch)
	e.Uint(b.Conn)
	e.Int(int64(b.Session))
	e.Bool(b.Local)
	e.Len(identityFields * len(b.Identities))
	for _, id := range b.Identities {
		e.String(id.Scheme)
		e.String(id.ID)
	}
	e.Len(requestFields * upstream)
	for i := range b.Requests {
		if r := &b.Requests[i]; r.Upstream {
			e.Uint(r.Seq)
			e.Int(int64(r.Op))
			e.Int(int64(r.Refusal))
			e.Bytes(r.Body)
		}
	}
}

// decode shares the previous batch's identities if they are the same, as those
// of one host's connections mostly are.
func (b *Batch) decode(d *pack.Decoder, previous []jute.ID) {
	b.Conn, b.Session, b.Local = d.Uint(), jute.SessionID(d.Int()), d.Bool()
	count := groups(d, identityFields)
	shared := count == len(previous)
	if b.Identities = previous; !shared {
		b.Identities = make([]jute.ID, count)
	}
	for i := range b.Identities {
		scheme, id := d.Bytes(), d.Bytes()
		if shared && string(scheme) == previous[i].Scheme && string(id) == previous[i].ID {
			continue
		}
		if shared {
			b.Identities, shared = append([]jute.ID(nil), previous...), false
		}
		b.Identities[i] = jute.ID{Scheme: string(scheme), ID: string(id)}
	}
	b.Requests = make([]Request, groups(d, requestFields))
	for i := range b.Requests {
		b.Requests[i] = Request{
			Seq: d.Uint(), Op: jute.OpCode(d.Int32()), Refusal: jute.Code(d.Int32()), Body: d.Bytes(), Upstream: true,
		}
	}
}

// groups reads the length of a flat list whose elements take several values each.
func groups(d *pack.Decoder, fields int) int {
	n := d.Len()
	if n%fields != 0 {
		d.Fail(fmt.Errorf("a list of %d values does not divide into groups of %d", n, fields))
		return 0
	}
	return n / fields
}

// EncodeTouches appends touches.
func EncodeTouches(e *pack.Encoder, touches []Touch) {
	e.Uint(tagTouches)
	e.Len(touchFields * len(touches))
	for _, t := range touches {
		e.Int(int64(t.Session))
		e.Int(t.Timeout.Milliseconds())
	}
}

// Encode appends the digest.
func (g Digest) Encode(e *pack.Encoder) {
	e.Uint(tagDigest)
	e.Uint(uint64(g.Zxid))
	e.Uint(g.Sum)
}

// Encode appends the presence.
func (p Presence) Encode(e *pack.Encoder) {
	e.Uint(tagPresence)
	e.Int(int64(p.Session))
	e.String(p.Host)
}

// Encode appends the probe.
func (p Probe) Encode(e *pack.Encoder) {
	e.Uint(tagProbe)
	e.Uint(uint64(p))
}

// Answer returns the leader's answer to the probe.
func (p Probe) Answer() []byte {
	var e pack.Encoder
	e.Uint(uint64(p))
	return e.Buf
}

// DecodeAnswer reads all of the decoder's input, and returns the probe that it answers.
func DecodeAnswer(d *pack.Decoder) (Probe, error) {
	p := Probe(d.Uint())
	return p, d.Finish()
}

// DecodeForward reads all of the decoder's input. The requests' bodies alias it.
func DecodeForward(d *pack.Decoder) (Forward, error) {
	var f Forward
	var identities []jute.ID
	for d.Remaining() > 0 {
		switch tag := d.Uint(); tag {
		case tagBatch:
			var b Batch
			b.decode(d, identities)
			f.Batches, identities = append(f.Batches, b), b.Identities
		case tagTouches:
			for range groups(d, touchFields) {
				f.Touches = append(f.Touches, Touch{jute.SessionID(d.Int()), time.Duration(d.Int32()) * time.Millisecond})
			}
		case tagDigest:
			f.Digests = append(f.Digests, Digest{zab.Zxid(d.Uint()), d.Uint()})
		case tagPresence:
			f.Presences = append(f.Presences, Presence{jute.SessionID(d.Int()), d.String()})
		case tagProbe:
			f.Probes = append(f.Probes, Probe(d.Uint()))
		default:
			d.Fail(fmt.Errorf("unknown tag %d", tag))
		}
	}
	return f, d.Err()
}

// Bytes returns the verdict's encoding.
func (v Verdict) Bytes() []byte {
	var e pack.Encoder
	e.Uint(v.Conn)
	e.Uint(v.Seq)
	e.Int(int64(v.Code))
	return e.Buf
}

// DecodeVerdict reads all of the decoder's input.
func DecodeVerdict(d *pack.Decoder) (Verdict, error) {
	v := Verdict{d.Uint(), d.Uint(), jute.Code(d.Int32())}
	return v, d.Finish()
}
