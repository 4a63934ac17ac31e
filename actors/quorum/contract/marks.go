package contract

import (
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

// MarkRecords is the mark, for a trace, of a message that carries records.
func MarkRecords(note string, records []zab.Record) stage.Mark {
	if len(records) == 0 {
		return stage.Mark{}
	}
	return stage.Mark{From: uint64(records[0].Zxid), Through: uint64(zab.Last(records)), Note: note}
}
