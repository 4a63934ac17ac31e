package leader

import "github.com/troupe-zk/troupe/messages/zab"

// barrier proves that the leader still leads.
//
// A leader that is cut off does not know it. If it answered a sync by itself, its
// client could then read a value that a successor had overwritten long before. But a
// successor needs a quorum's promises, and a follower answers pings only until it
// makes one. So a quorum of answers shows that there was no successor when the ping
// left, and what must be true as of now waits for a ping that leaves after now.
type barrier struct {
	pinged, confirmed zab.PingNumber
	wanted            bool
	pongs             Progress[zab.PingNumber]
	held              []heldNotice
}

type heldNotice struct {
	awaits zab.PingNumber
	to     zab.ServerID
	notice zab.Notice
}

// next asks for a ping and returns its number. One already under way would prove
// nothing about this moment.
func (b *barrier) next() zab.PingNumber {
	b.wanted = true
	return b.pinged + 1
}

// hold keeps a notice back until the next ping is confirmed.
func (b *barrier) hold(to zab.ServerID, notice zab.Notice) {
	b.held = append(b.held, heldNotice{b.next(), to, notice})
}

// ping returns the ping to send now, or nil.
func (b *barrier) ping(self zab.ServerID) *zab.Ping {
	if !b.wanted {
		return nil
	}
	b.wanted = false
	b.pinged++
	b.pongs.Raise(self, b.pinged)
	return &zab.Ping{Number: b.pinged}
}

// confirm returns the notices that the answers so far have released.
func (b *barrier) confirm(quorums zab.Quorums) []heldNotice {
	b.confirmed = b.pongs.Agreed(quorums, b.confirmed)
	n := 0
	for n < len(b.held) && b.held[n].awaits <= b.confirmed {
		n++
	}
	proved := b.held[:n]
	b.held = b.held[n:]
	return proved
}
