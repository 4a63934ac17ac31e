package pack

import (
	"errors"
	"math"
	"testing"

	"github.com/vmihailenco/msgpack/v5"
)

func TestRoundTrip(t *testing.T) {
	var e Encoder
	e.Uint(math.MaxUint64)
	e.Int(-7)
	e.Bool(true)
	e.String("é")
	e.Bytes(nil)
	e.Bytes([]byte{})
	d := NewDecoder(e.Buf)
	if d.Uint() != math.MaxUint64 || d.Int32() != -7 || !d.Bool() || d.String() != "é" {
		t.Error("a value changed")
	}
	if null, empty := d.Bytes(), d.Bytes(); null != nil || empty == nil || len(empty) != 0 {
		t.Errorf("nil and empty came back as %#v and %#v", null, empty)
	}
	if err := d.Finish(); err != nil {
		t.Error(err)
	}
}

func TestOutputIsPlainMsgpack(t *testing.T) {
	var e Encoder
	e.Len(2)
	e.String("a")
	e.String("b")
	var got []string
	if err := msgpack.Unmarshal(e.Buf, &got); err != nil || len(got) != 2 || got[1] != "b" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestBadInputIsRefused(t *testing.T) {
	for name, c := range map[string]struct {
		input []byte
		read  func(*Decoder)
	}{
		"huge bytes":     {[]byte{0xc6, 0xff, 0xff, 0xff, 0xff}, func(d *Decoder) { d.Bytes() }},
		"huge array":     {[]byte{0xdd, 0x7f, 0xff, 0xff, 0xff}, func(d *Decoder) { d.Len() }},
		"small elements": {[]byte{0x92, 1, 2}, func(d *Decoder) { d.Count(2); d.Uint(); d.Uint() }},
		"cut integer":    {[]byte{0xcf, 1}, func(d *Decoder) { d.Uint() }},
		"wide integer":   {[]byte{0xcf, 1, 0, 0, 0, 0, 0, 0, 0}, func(d *Decoder) { d.Uint32() }},
		"left over":      {[]byte{1, 2}, func(d *Decoder) { d.Uint() }},
	} {
		d := NewDecoder(c.input)
		c.read(d)
		if err := d.Finish(); !errors.Is(err, ErrMalformed) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
