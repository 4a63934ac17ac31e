package server

import (
	"sync/atomic"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/relay"
	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/messages/zab"
)

// Marker follows one session's request through a recording of the stage. It reads
// the bodies that members send anyway, so a trace adds nothing to the protocol.
type Marker struct {
	Session jute.SessionID
	zxid    atomic.Uint64
}

// Zxid is that of the session's last write that was committed here, or zero.
func (m *Marker) Zxid() zab.Zxid { return zab.Zxid(m.zxid.Load()) }

// Mark is for stage.Record.
func (m *Marker) Mark(msg stage.Message) stage.Mark {
	switch msg := msg.(type) {
	case stage.Marked:
		return msg.Mark()
	case stage.Carrier:
		return m.Mark(msg.Content())
	case *chain.Batch:
		return m.ofBatches("request", msg.Batch)
	case chain.Intercept:
		return m.ofBatches("request", msg.Batch.Batch)
	case contract.Forward:
		return m.ofForward(msg.Body)
	case contract.Forwarded:
		return m.ofForward(msg.Body)
	case contract.Propose:
		return contract.MarkRecords("proposal", msg.Records)
	case contract.Committed:
		m.findZxid(msg.Records)
		return contract.MarkRecords("commit", msg.Records)
	case *zab.Request:
		return m.ofForward(msg.Body)
	case *zab.Proposal:
		return contract.MarkRecords("proposal", msg.Records)
	case *zab.Ack:
		return stage.Mark{Through: uint64(msg.Zxid), Note: "ack"}
	case *zab.Commit:
		return stage.Mark{Through: uint64(msg.Zxid), Note: "commit"}
	case contract.Applied:
		return stage.Mark{Through: uint64(msg.Zxid), Note: "applied"}
	}
	return stage.Mark{}
}

func (m *Marker) ofBatches(note string, batches ...relay.Batch) stage.Mark {
	for i := range batches {
		if batches[i].Session == m.Session {
			return stage.Mark{Sessions: []int64{int64(m.Session)}, Note: note}
		}
	}
	return stage.Mark{}
}

func (m *Marker) ofForward(body []byte) stage.Mark {
	var decoder pack.Decoder
	decoder.Reset(body)
	forward, _ := relay.DecodeForward(&decoder) // its receiver reports a bad one
	return m.ofBatches("forwarded request", forward.Batches...)
}

func (m *Marker) findZxid(records []zab.Record) {
	var decoder pack.Decoder
	var t txn.Txn
	for _, record := range records {
		decoder.Reset(record.Body)
		if t.Decode(&decoder) == nil && t.Session == m.Session && (t.Kind == txn.Write || t.Kind == txn.Failed) {
			m.zxid.Store(uint64(record.Zxid))
		}
	}
}
