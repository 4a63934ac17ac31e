package apply

import (
	"testing"

	"pgregory.net/rapid"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/messages/zab"
)

func run(after, through zab.Zxid) (records []zab.Record) {
	for z := after + 1; z <= through; z++ {
		records = append(records, zab.Record{Zxid: z, Prev: z - 1})
	}
	return records
}

// TestFeed checks, under any order of events, that each record is handed over
// once, in order, only when committed and durable, and that none is left behind.
func TestFeed(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		upTo := func(low, high zab.Zxid) zab.Zxid {
			return zab.Zxid(rapid.Uint64Range(uint64(low), uint64(high)).Draw(t, "zxid"))
		}
		last := upTo(0, 5)
		durable, committed, handed, notices := last, zab.Zxid(0), zab.Zxid(0), 0
		f := NewQueue(0, last, 100)
		take := func(records []zab.Record) {
			if err := zab.CheckRun(handed, records); err != nil {
				t.Fatal(err)
			}
			if handed = zab.Last(records); handed > min(durable, committed) {
				t.Fatalf("handed over %v with %v durable and %v committed", handed, durable, committed)
			}
		}
		pump := func(*rapid.T) {
			if records := f.NextRecords(); records != nil {
				take(records)
			} else if after, through, ok := f.NextRead(); ok {
				records := run(after, upTo(after+1, through))
				f.ReadBack(records)
				take(records)
			}
			for body, ok := f.NextNotice(); ok; body, ok = f.NextNotice() {
				if notices--; zab.Zxid(body[0]) > handed {
					t.Fatalf("a notice for %d came after only %v", body[0], handed)
				}
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"add":    func(*rapid.T) { records := run(last, last+upTo(1, 3)); last = zab.Last(records); f.Add(records) },
			"sync":   func(*rapid.T) { durable = upTo(durable, last); f.SetDurable(durable) },
			"commit": func(*rapid.T) { committed = upTo(committed, last); f.SetCommitted(committed) },
			"apply":  func(*rapid.T) { f.SetApplied(handed) },
			"shed":   func(*rapid.T) { f.Shed(0) },
			"notice": func(*rapid.T) { notices++; f.Hold(zab.Notice{After: last, Body: []byte{byte(last)}}) },
			"pump":   pump,
		})
		durable, committed = last, last
		f.SetDurable(last)
		f.SetCommitted(last)
		for range last + 1 {
			f.SetApplied(handed)
			pump(t)
		}
		if handed != last || notices != 0 {
			t.Fatalf("stopped at %v of %v with %d notices held", handed, last, notices)
		}
	})
}

func TestSequencerStopsBeforeTheCounterCarries(t *testing.T) {
	s := contract.NewSequencer(zab.NewZxid(1, zab.MaxCounter-1), 1, zab.MaxCounter)
	if record := s.Issue(nil, nil); record.Zxid != 0x1fffffffe {
		t.Errorf("issued %v", record.Zxid)
	}
	if next, ok := s.Next(); ok {
		t.Errorf("would issue %v", next)
	}
	s = contract.NewSequencer(s.Last(), 3, zab.MaxCounter)
	if record := s.Issue(nil, nil); record.Zxid != 0x300000001 || record.Prev != 0x1fffffffe {
		t.Errorf("issued %v after %v", record.Zxid, record.Prev)
	}
}
