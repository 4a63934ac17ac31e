package jute

import (
	"bytes"
	"encoding/hex"
	"errors"
	"reflect"
	"runtime"
	"strings"
	"testing"
)

var stat = Stat{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11}

// Encodings, written out from the protocol's description and not by the Writer.
const (
	statHex = "0000000000000001 0000000000000002 0000000000000003 0000000000000004 00000005 00000006 00000007" +
		"0000000000000008 00000009 0000000a 000000000000000b"
	pathHex = "00000002 2f61"
	dataHex = "00000001 78"
	listHex = "00000001" + pathHex
	aclHex  = "00000001 0000001f 00000005 776f726c64 00000006 616e796f6e65"
	endHex  = "ffffffff 01 ffffffff"
)

var (
	data = []byte("x")
	list = []string{"/a"}
)

var samples = []struct {
	message Message
	hex     string
}{
	{&RequestHeader{XidPing, OpPing}, "fffffffe 0000000b"},
	{&ReplyHeader{7, NoZxid, NoNode}, "00000007 ffffffffffffffff ffffff9b"},
	{&ConnectRequest{1, 2, 3, data, false, false}, "00000000 0000000000000001 00000002 0000000000000003" + dataHex},
	{&ConnectReply{}, "00000000 00000000 0000000000000000 00000010" + strings.Repeat("00", 16)},
	{&CreateRequest{"/a", nil, OpenACL(), ModeEphemeral}, pathHex + "ffffffff" + aclHex + "00000001"},
	{&CreateTTLRequest{CreateRequest{"/a", []byte{}, nil, ModeTTL}, 9}, pathHex + "00000000 00000000 00000005 0000000000000009"},
	{&VersionRequest{"/a", AnyVersion}, pathHex + "ffffffff"},
	{&ReadRequest{"/a", true}, pathHex + "01"},
	{&PathRequest{""}, "00000000"},
	{&SetDataRequest{"/a", data, 3}, pathHex + dataHex + "00000003"},
	{&SetACLRequest{"/a", OpenACL(), 3}, pathHex + aclHex + "00000003"},
	{&GetEphemeralsRequest{"/a"}, pathHex},
	{&ReconfigRequest{"", "x", "", -1}, "ffffffff" + dataHex + "ffffffff ffffffffffffffff"},
	{&AuthRequest{0, "/a", data}, "00000000" + pathHex + dataHex},
	{&SASLToken{}, "ffffffff"},
	{&WatchesRequest{"/a", WatcherAny}, pathHex + "00000003"},
	{&AddWatchRequest{"/a", AddWatchRecursive}, pathHex + "00000001"},
	{&SetWatchesRequest{1, nil, list, nil}, "0000000000000001 00000000" + listHex + "00000000"},
	{&SetWatches2Request{SetWatchesRequest{1, list, nil, nil}, nil, list}, "0000000000000001" + listHex + "00000000 00000000 00000000" + listHex},
	{&Event{EventDeleted, "/a"}, "00000002 00000003" + pathHex},
	{&stat, statHex},
	{&PathReply{"/a"}, pathHex},
	{&Create2Reply{"/a", stat}, pathHex + statHex},
	{&GetDataReply{data, stat}, dataHex + statHex},
	{&GetACLReply{OpenACL(), stat}, aclHex + statHex},
	{&NamesReply{list}, listHex},
	{&GetChildren2Reply{list, stat}, listHex + statHex},
	{&CountReply{4}, "00000004"},
	{&AddWatchReply{}, "00000000"},
	{&WhoAmIReply{[]ID{{"x", "/a"}}}, "00000001" + dataHex + pathHex},
	{&MultiRequest{}, endHex},
	{&MultiRequest{[]Op{
		{Type: OpCreateTTL, Path: "/a", Data: data, ACL: OpenACL(), Mode: ModeTTL, TTL: 9},
		{Type: OpSetData, Path: "/a", Data: data, Version: 1},
		{Type: OpCheck, Path: "/a", Version: 2},
	}}, "00000015 00 ffffffff" + pathHex + dataHex + aclHex + "00000005 0000000000000009" +
		"00000005 00 ffffffff" + pathHex + dataHex + "00000001 0000000d 00 ffffffff" + pathHex + "00000002" + endHex},
	{&MultiReadRequest{[]Op{{Type: OpGetData, Path: "/a"}}}, "00000004 00 ffffffff" + pathHex + "00" + endHex},
	{&MultiReply{[]Result{
		{Type: OpCreate, Path: "/a"}, {Type: OpCreate2, Path: "/a", Stat: stat}, {Type: OpDelete}, {Type: OpSetData, Stat: stat},
	}}, "00000001 00 00000000" + pathHex + "0000000f 00 00000000" + pathHex + statHex +
		"00000002 00 00000000 00000005 00 00000000" + statHex + endHex},
	{&MultiReply{[]Result{
		{Type: OpError, Code: NoNode}, {Type: OpGetData, Data: data, Stat: stat}, {Type: OpGetChildren, Names: list},
	}}, "ffffffff 00 ffffff9b ffffff9b 00000004 00 00000000" + dataHex + statHex + "00000008 00 00000000" + listHex + endHex},
}

func unhex(t testing.TB, s string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func encode(m Message) []byte {
	var w Writer
	m.Encode(&w)
	return w.Bytes()
}

// decode reads payload into a new message of the same type as like.
func decode(like Message, payload []byte) (Message, error) {
	m, r := reflect.New(reflect.TypeOf(like).Elem()).Interface().(Message), NewReader(payload)
	m.Decode(r)
	return m, r.Err()
}

func TestEveryMessageHasItsWireForm(t *testing.T) {
	for _, s := range samples {
		wire := unhex(t, s.hex)
		if got := encode(s.message); !bytes.Equal(got, wire) {
			t.Errorf("%T encodes as\n%x, want\n%x", s.message, got, wire)
		}
		if got, err := decode(s.message, wire); err != nil || !reflect.DeepEqual(got, s.message) {
			t.Errorf("%T decodes as %+v, %v", s.message, got, err)
		}
		for n := range wire {
			if _, err := decode(s.message, wire[:n]); !errors.Is(err, ErrTruncated) {
				t.Errorf("%T cut to %d bytes: %v", s.message, n, err)
			}
		}
	}
}

func TestTheReadOnlyByteIsOptional(t *testing.T) {
	for _, m := range []Message{&ConnectRequest{ReadOnly: true, HasReadOnly: true}, &ConnectReply{HasReadOnly: true}} {
		if got, err := decode(m, encode(m)); err != nil || !reflect.DeepEqual(got, m) {
			t.Errorf("%+v came back as %+v, %v", m, got, err)
		}
	}
}

func TestMalformedMessages(t *testing.T) {
	for _, c := range []struct {
		like Message
		hex  string
		want error
	}{
		{&PathRequest{}, "ffffffff", ErrNullPath},
		{&PathRequest{}, "fffffffe", ErrLength},
		{&GetEphemeralsRequest{}, "ffffffff", nil},
		{&SetACLRequest{}, pathHex + "00000001 0000001f" + dataHex + "ffffffff 00000000", nil},
		{&NamesReply{}, "7fffffff", ErrTruncated},
		{&NamesReply{}, "80000000", ErrLength},
		{&MultiRequest{}, "00000004 00 ffffffff" + pathHex + "00" + endHex, ErrMultiOp},
		{&MultiReadRequest{}, "00000002 00 ffffffff" + pathHex + "00000000" + endHex, ErrMultiOp},
	} {
		if _, err := decode(c.like, unhex(t, c.hex)); !errors.Is(err, c.want) {
			t.Errorf("%T from %s: %v, want %v", c.like, c.hex, err, c.want)
		}
	}
}

func TestFramesCarryTheirLength(t *testing.T) {
	var w Writer
	w.EndFrame(w.BeginRequest(XidPing, OpPing))
	w.Event(5, Event{EventCreated, "/a"})
	want := unhex(t, "00000008 fffffffe 0000000b 0000001e ffffffff 0000000000000005 00000000 00000001 00000003"+pathHex)
	if !bytes.Equal(w.Bytes(), want) {
		t.Errorf("got %x, want %x", w.Bytes(), want)
	}
}

func TestValidatePath(t *testing.T) {
	for _, path := range []string{"/", "/a", "/a/b c", "/...", "/.a/b.", "/é/東京", "/\uf900"} {
		if err := ValidatePath(path); err != nil {
			t.Errorf("%q: %v", path, err)
		}
	}
	for _, path := range []string{"", "a", "/a/", "//", "/a//b", "/.", "/a/../b", "/\x00", "/\x7f", "/\u009f", "/\ue000", "/\ufff0", "/😀", "/\xff"} {
		if ValidatePath(path) == nil {
			t.Errorf("%q was accepted", path)
		}
	}
}

func TestServingAReadAllocatesNothing(t *testing.T) {
	request, w := unhex(t, "00000001 00000004"+pathHex+"00"), NewWriter(make([]byte, 0, 256))
	allocations := testing.AllocsPerRun(100, func() {
		var header RequestHeader
		r := NewReader(request)
		header.Decode(r)
		reply := GetDataReply{Data: r.PathBytes(), Stat: stat}
		w.Reset()
		start := w.BeginReply(header.Xid, 1, OK)
		reply.Encode(w)
		w.EndFrame(start)
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

// The worst case is a run of 9-byte results in a slice that keeps growing.
const (
	allocatedPerByte = 100
	allocatedAnyway  = 16 << 10
)

func FuzzDecode(f *testing.F) {
	for i, s := range samples {
		f.Add(uint8(i), unhex(f, s.hex))
		f.Add(uint8(i), unhex(f, "00ffffff 00ffffff 00ffffff"))
	}
	f.Fuzz(func(t *testing.T, kind uint8, payload []byte) {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		first, err := decode(samples[int(kind)%len(samples)].message, payload)
		runtime.ReadMemStats(&after)
		if allocated := after.TotalAlloc - before.TotalAlloc; allocated > uint64(allocatedAnyway+allocatedPerByte*len(payload)) {
			t.Fatalf("%d bytes of %T allocated %d", len(payload), first, allocated)
		}
		if err != nil {
			return
		}
		if second, err := decode(first, encode(first)); err != nil || !reflect.DeepEqual(first, second) {
			t.Fatalf("%+v came back as %+v, %v", first, second, err)
		}
	})
}
