package zab

import (
	"testing"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/pack"
)

func TestALineageOutlivesThePurgedLog(t *testing.T) {
	z := NewZxid
	var l *Lineage
	expect.Equal(t, l.Lacks(z(1, 1)), false)
	l = l.Next(History{}, 1, 11)
	l = l.Next(History{Spans: []Span{{z(1, 1), z(1, 5)}}}, 2, 22) // in which nothing is written
	l = l.Next(History{Spans: []Span{{z(1, 1), z(1, 5)}}}, 3, 33)
	l = l.Next(History{Base: z(3, 4), Spans: []Span{{z(3, 5), z(3, 9)}}}, 5, 55)
	expect.Equal(t, l.Epochs, []EpochEnd{{0, 0}, {z(1, 5), 11}, {z(3, 9), 33}, {z(5, MaxCounter), 55}})
	for zxid, want := range map[Zxid]bool{0: false, z(1, 5): false, z(1, 6): true, z(2, 1): true, z(3, 9): false, z(4, 1): true, z(5, 1000): false, z(6, 1): true} {
		if l.Lacks(zxid) != want {
			t.Errorf("Lacks(%v) is %v", zxid, !want)
		}
	}

	other := &Lineage{[]EpochEnd{{z(1, 5), 0}, {z(3, 2), 34}}}
	_, conflict := l.Conflict(other, 2)
	expect.Equal(t, conflict, false)
	epoch, _ := l.Conflict(other, 3)
	expect.Equal(t, epoch, 3)

	for epoch := Epoch(6); epoch < 200; epoch++ {
		l = l.Next(History{Base: z(epoch-1, 1)}, epoch, 1)
	}
	expect.Equal(t, len(l.Epochs), maxLineage)
	expect.Equal(t, l.Lacks(z(2, 1)), false) // too long ago to tell
}

// The first release ends these messages sooner.
func TestMessagesOfTheFirstReleaseAreRead(t *testing.T) {
	config := &Membership{Members: []Member{{ID: 1}}}
	for _, c := range []struct {
		message Message
		// added counts the fields since, each of which takes one byte while it is zero.
		added int
	}{
		{&Hello{From: 1}, 1}, {&Notification{Bound: true, Quorums: Quorums{Active: config}}, 2}, {&LearnerInfo{HasHistory: true}, 5},
		{&LeaderInfo{Founder: true}, 3}, {&AckEpoch{Counts: true}, 1}, {&Ping{Number: 1}, 1}, {&Notice{Body: []byte("x")}, 1},
	} {
		var e pack.Encoder
		c.message.encode(&e)
		read, d := blanks[c.message.kind()](), pack.NewDecoder(e.Buf[:len(e.Buf)-c.added])
		read.decode(d)
		expect.OK(t, d.Finish())
		expect.Equal(t, read, c.message)
	}
}
