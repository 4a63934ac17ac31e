package relay

import (
	"reflect"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/pack"
)

func encode(f Forward) []byte {
	var e pack.Encoder
	for _, b := range f.Batches {
		b.Encode(&e)
	}
	EncodeTouches(&e, f.Touches)
	for _, d := range f.Digests {
		d.Encode(&e)
	}
	for _, p := range f.Probes {
		p.Encode(&e)
	}
	for _, p := range f.Presences {
		p.Encode(&e)
	}
	return e.Buf
}

func sample() Forward {
	write := []Request{{Seq: 7, Op: jute.OpSetData, Refusal: jute.NoAuth, Body: []byte("body"), Upstream: true}}
	ip := jute.ID{Scheme: "ip", ID: "127.0.0.1"}
	return Forward{
		Batches: []Batch{
			{Conn: 1 << 63, Session: -5, Local: true, Identities: []jute.ID{ip, {Scheme: "sasl", ID: "ann"}}, Requests: write},
			{Conn: 2, Session: 6, Identities: []jute.ID{ip, {Scheme: "sasl", ID: "bob"}}, Requests: write},
			{Conn: 3, Session: 7, Identities: []jute.ID{ip}, Requests: write},
			{Conn: 4, Session: 8, Identities: []jute.ID{ip}, Requests: write},
		},
		Touches:   []Touch{{9, 4 * time.Second}},
		Digests:   []Digest{{1 << 32, 1<<64 - 1}},
		Probes:    []Probe{1 << 62},
		Presences: []Presence{{9, "::1"}},
	}
}

func TestForwardRoundTrip(t *testing.T) {
	got, err := DecodeForward(pack.NewDecoder(encode(sample())))
	if err != nil || !reflect.DeepEqual(got, sample()) {
		t.Fatalf("got %+v, %v", got, err)
	}
}

func TestOnlyUpstreamRequestsTravel(t *testing.T) {
	read, write := Request{Seq: 1, Op: jute.OpGetData}, Request{Seq: 2, Op: jute.OpSync, Upstream: true}
	got, err := DecodeForward(pack.NewDecoder(encode(Forward{Batches: []Batch{{Requests: []Request{read}}, {Requests: []Request{read, write}}}})))
	if err != nil || len(got.Batches) != 1 || !reflect.DeepEqual(got.Batches[0].Requests, []Request{write}) {
		t.Fatalf("got %+v, %v", got, err)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(encode(sample()))
	f.Add(Verdict{1, 2, jute.SessionExpired}.Bytes())
	f.Add([]byte{tagBatch, 1, 1, 0xc2, 0xdd, 0xff, 0xff, 0xff, 0xfe})
	f.Fuzz(func(t *testing.T, input []byte) {
		if verdict, err := DecodeVerdict(pack.NewDecoder(input)); err == nil {
			if again, err := DecodeVerdict(pack.NewDecoder(verdict.Bytes())); err != nil || again != verdict {
				t.Fatalf("%+v came back as %+v, %v", verdict, again, err)
			}
		}
		forward, err := DecodeForward(pack.NewDecoder(input))
		if err != nil {
			return
		}
		first := encode(forward)
		again, err := DecodeForward(pack.NewDecoder(first))
		if err != nil || !reflect.DeepEqual(encode(again), first) {
			t.Fatalf("%+v came back as %+v, %v", forward, again, err)
		}
	})
}
