package txn

import (
	"reflect"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/pack"
)

var secret = []jute.ACL{{Perms: jute.PermAll, ID: jute.ID{Scheme: "digest", ID: "a:b"}}}

var samples = []Txn{
	{Origin: Origin{1, 2, 3}, Session: -4, Time: 5, Kind: Write, Changes: []Change{
		{Op: jute.OpCreateTTL, Path: "/a", Data: []byte{}, ACL: secret, Node: TTL, TTL: 9, Version: 1},
		{Op: jute.OpSetData, Path: "/a", Version: -2},
		{Op: jute.OpSetACL, Path: "/a", Version: 3},
		{Op: jute.OpCheck, Path: "/a"},
	}},
	{Kind: Failed, Code: jute.NoNode, Culprit: 1, Operations: 3},
	{Kind: OpenSession, Timeout: time.Second, Password: [16]byte{1, 2}},
	{Origin: Origin{Server: -1}, Kind: CloseSession, Changes: []Change{{Op: jute.OpDelete, Path: "/e"}}},
	{Kind: Reconfig},
	{Kind: ClosingSession},
	{Kind: ResumeSession, Timeout: time.Minute},
}

func encoded(tx *Txn) []byte {
	var e pack.Encoder
	tx.Encode(&e)
	return e.Buf
}

func expectRoundTrip(t *testing.T, tx *Txn) {
	var back Txn
	if err := back.Decode(pack.NewDecoder(encoded(tx))); err != nil || !reflect.DeepEqual(&back, tx) {
		t.Fatalf("%+v came back as %+v, %v", tx, back, err)
	}
}

func TestRoundTrip(t *testing.T) {
	for i := range samples {
		expectRoundTrip(t, &samples[i])
	}
}

func FuzzDecode(f *testing.F) {
	for i := range samples {
		f.Add(encoded(&samples[i]))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		if tx := new(Txn); tx.Decode(pack.NewDecoder(body)) == nil {
			expectRoundTrip(t, tx)
		}
	})
}
