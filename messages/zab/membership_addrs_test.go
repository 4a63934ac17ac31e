package zab

import (
	"bytes"
	"slices"
	"testing"

	"github.com/troupe-zk/troupe/messages/pack"
)

func TestSeveralAddresses(t *testing.T) {
	m, err := parse("server.0=c:1:2 server.1=a:1:2:observer|[::1]:3:4|a:1:2;5")
	if err != nil {
		t.Fatal(err)
	}
	several := m.Members[1]
	got := []string{several.String(), several.Host, several.PeerAddr(), several.ElectionAddr()}
	if want := []string{"a:1:2|[::1]:3:4:observer;0.0.0.0:5", "a", "a:1|[::1]:3", "a:2|[::1]:4"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}

	var e pack.Encoder
	var d pack.Decoder
	EncodeMembership(&e, m)
	d.Reset(e.Buf)
	if back := DecodeMembership(&d); d.Err() != nil || !slices.Equal(back.Members, m.Members) {
		t.Errorf("decoded as %v, %v", back, d.Err())
	}
	d.Reset(bytes.Replace(e.Buf, []byte(":3:4"), []byte(":3:x"), 1))
	if DecodeMembership(&d); d.Err() == nil {
		t.Error("a bad address was decoded")
	}
}
