// Package window keeps the newest records of a history in memory.
package window

import (
	"sort"

	"github.com/troupe-zk/troupe/messages/zab"
)

// Window holds the newest records of a history, in the batches they came in.
type Window struct {
	base    zab.Zxid
	batches [][]zab.Record
	bytes   int
}

// New starts an empty window behind the position last.
func New(last zab.Zxid) Window { return Window{base: last} }

// Base is the position before the first record held.
func (w *Window) Base() zab.Zxid { return w.base }

// Bytes is the size of what is held.
func (w *Window) Bytes() int { return w.bytes }

// Add appends a batch, which must not be empty.
func (w *Window) Add(records []zab.Record) {
	w.batches = append(w.batches, records)
	w.bytes += zab.SizeOf(records)
}

// Take removes and returns the first batch, or as much of it as is not above
// through. It returns nothing once there is no such record.
func (w *Window) Take(through zab.Zxid) []zab.Record {
	if len(w.batches) == 0 {
		return nil
	}
	taken, rest := split(w.batches[0], through)
	if len(taken) == 0 {
		return nil
	}
	if w.batches[0] = rest; len(rest) == 0 {
		w.batches[0] = nil
		w.batches = w.batches[1:]
	}
	w.base = zab.Last(taken)
	w.bytes -= zab.SizeOf(taken)
	return taken
}

// Trim drops the oldest records, none above through, while more than bytes are held.
func (w *Window) Trim(bytes int, through zab.Zxid) {
	for w.bytes > bytes && w.Take(through) != nil {
		continue
	}
}

// After lists the batches of records above z.
func (w *Window) After(z zab.Zxid) [][]zab.Record {
	var after [][]zab.Record
	for _, batch := range w.batches {
		if _, rest := split(batch, z); len(rest) > 0 {
			after = append(after, rest)
		}
	}
	return after
}

func split(records []zab.Record, through zab.Zxid) (head, rest []zab.Record) {
	if zab.Last(records) <= through {
		return records, nil
	}
	n := sort.Search(len(records), func(i int) bool { return records[i].Zxid > through })
	return records[:n:n], records[n:]
}
