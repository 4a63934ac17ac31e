package zab

import (
	"fmt"
	"slices"

	"github.com/troupe-zk/troupe/messages/pack"
)

// Record is one entry of the replicated history. It is immutable.
type Record struct {
	Zxid Zxid
	// Prev is the zxid before this one, so that a hole shows even across epochs.
	Prev Zxid
	// Config is set when the record changes the membership; its Version is Zxid.
	Config *Membership
	Body   []byte
}

// recordOverhead is roughly what a record costs beside its body, in memory.
const recordOverhead = 48

// Size is what the record counts for against limits in bytes.
func (r *Record) Size() int { return recordOverhead + len(r.Body) }

// Encode writes the record as [zxid, zxid-prev, [membership?], body].
func (r *Record) Encode(e *pack.Encoder) {
	e.Len(recordFields)
	e.Uint(uint64(r.Zxid))
	e.Uint(uint64(r.Zxid - r.Prev))
	EncodeMembership(e, r.Config)
	e.Bytes(r.Body)
}

const recordFields = 4

// Decode reads what Encode wrote. Body aliases the decoder's input.
func (r *Record) Decode(d *pack.Decoder) {
	if n := d.Len(); n != recordFields {
		d.Fail(fmt.Errorf("a record of %d fields", n))
	}
	r.Zxid = Zxid(d.Uint())
	r.Prev = r.Zxid - Zxid(d.Uint())
	r.Config = DecodeMembership(d)
	r.Body = d.Bytes()
}

// EncodeRecords writes an array of records.
func EncodeRecords(e *pack.Encoder, records []Record) {
	e.Buf = slices.Grow(e.Buf, SizeOf(records)) // in one step rather than many
	e.Len(len(records))
	for i := range records {
		records[i].Encode(e)
	}
}

// DecodeRecords reads an array of records.
func DecodeRecords(d *pack.Decoder) []Record {
	records := make([]Record, d.Count(1+recordFields))
	for i := range records {
		records[i].Decode(d)
	}
	return records
}

// SizeOf sums the records' sizes.
func SizeOf(records []Record) int {
	size := 0
	for i := range records {
		size += records[i].Size()
	}
	return size
}

// Last returns the zxid that ends records, which must not be empty.
func Last(records []Record) Zxid { return records[len(records)-1].Zxid }

// CheckRun returns an error unless records continue prev without a hole.
func CheckRun(prev Zxid, records []Record) error {
	for i := range records {
		r := &records[i]
		if r.Prev != prev || !r.Zxid.Follows(prev) {
			return fmt.Errorf("record %v names %v as its predecessor, but comes after %v", r.Zxid, r.Prev, prev)
		}
		if r.Config != nil && r.Config.Version != r.Zxid {
			return fmt.Errorf("record %v holds membership version %v", r.Zxid, r.Config.Version)
		}
		prev = r.Zxid
	}
	return nil
}
