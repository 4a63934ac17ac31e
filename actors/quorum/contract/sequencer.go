package contract

import "github.com/troupe-zk/troupe/messages/zab"

// Sequencer numbers one epoch's proposals.
type Sequencer struct {
	last, next, limit zab.Zxid
}

// NewSequencer continues a history that ends at last, within epoch, and issues
// no counter above maxCounter.
func NewSequencer(last zab.Zxid, epoch zab.Epoch, maxCounter uint32) Sequencer {
	return Sequencer{last, max(last, zab.NewZxid(epoch, 0)) + 1, zab.NewZxid(epoch, maxCounter)}
}

// Next returns the zxid that the next record will get, or false if the epoch
// has none left.
func (s *Sequencer) Next() (zab.Zxid, bool) { return s.next, s.next <= s.limit }

// Last returns the zxid that ends the history so far.
func (s *Sequencer) Last() zab.Zxid { return s.last }

// Issue makes the record that Next announced.
func (s *Sequencer) Issue(body []byte, config *zab.Membership) zab.Record {
	record := zab.Record{Zxid: s.next, Prev: s.last, Config: config, Body: body}
	s.last = s.next
	s.next++
	return record
}
