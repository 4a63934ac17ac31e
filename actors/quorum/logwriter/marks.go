package logwriter

import (
	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/stage"
)

// Mark implements stage.Marked.
func (a Append) Mark() stage.Mark { return contract.MarkRecords("append", a.Records) }

// Mark implements stage.Marked.
func (s Synced) Mark() stage.Mark { return stage.Mark{Through: uint64(s.Zxid), Note: "durable"} }
