package zab

import (
	"cmp"
	"slices"

	"github.com/troupe-zk/troupe/messages/pack"
)

// Lineage names the latest epochs that a history passed through. Unlike a
// History, it outlives the purging of the log, and it tells apart two epochs
// that have the same number.
//
// Zab never uses a number twice, because a quorum remembers its promise. But a
// directory that is put back from an old copy has forgotten, and with a lagging
// member it can found the same epoch again. Then two members hold different
// records under the same zxids, and a DIFF would join the one history to the
// other. So each leader draws a random stamp for its epoch.
//
// A Lineage is immutable. A nil one knows nothing.
type Lineage struct{ Epochs []EpochEnd }

// EpochEnd is one epoch of a Lineage.
type EpochEnd struct {
	// Last is the epoch's last record. In the newest epoch its counter is MaxCounter.
	Last Zxid
	// Stamp is zero where it is not known.
	Stamp uint64
}

// maxLineage is how many epochs that hold records a lineage reaches back.
const maxLineage = 64

func (l *Lineage) epochs() []EpochEnd {
	if l == nil {
		return nil
	}
	return l.Epochs
}

func (l *Lineage) find(epoch Epoch) (EpochEnd, bool) {
	epochs := l.epochs()
	i, ok := slices.BinarySearchFunc(epochs, epoch, func(end EpochEnd, epoch Epoch) int { return cmp.Compare(end.Last.Epoch(), epoch) })
	if !ok {
		return EpochEnd{}, false
	}
	return epochs[i], true
}

// Next is the lineage of a leader that begins an epoch on top of history.
func (l *Lineage) Next(history History, epoch Epoch, stamp uint64) *Lineage {
	var epochs []EpochEnd
	for _, end := range l.epochs() {
		if end.Last.Epoch() < history.Base.Epoch() {
			epochs = append(epochs, end)
		}
	}
	for _, span := range append([]Span{{Last: history.Base}}, history.Spans...) {
		if n := len(epochs); n > 0 && epochs[n-1].Last.Epoch() == span.Last.Epoch() {
			epochs = epochs[:n-1]
		}
		known, _ := l.find(span.Last.Epoch())
		epochs = append(epochs, EpochEnd{span.Last, known.Stamp})
	}
	epochs = append(epochs, EpochEnd{NewZxid(epoch, MaxCounter), stamp})
	return &Lineage{epochs[max(0, len(epochs)-maxLineage):]}
}

// Lacks reports whether z is known not to be a position in the history.
func (l *Lineage) Lacks(z Zxid) bool {
	if epochs := l.epochs(); z == 0 || len(epochs) == 0 || z.Epoch() < epochs[0].Last.Epoch() {
		return false
	}
	end, ok := l.find(z.Epoch())
	return !ok || z > end.Last
}

// Conflict finds an epoch, no later than through, that both lineages have under
// different stamps.
func (l *Lineage) Conflict(other *Lineage, through Epoch) (Epoch, bool) {
	for _, ours := range l.epochs() {
		epoch := ours.Last.Epoch()
		if theirs, _ := other.find(epoch); epoch <= through && ours.Stamp != 0 && theirs.Stamp != 0 && ours.Stamp != theirs.Stamp {
			return epoch, true
		}
	}
	return 0, false
}

// EncodeLineage writes l as a flat array of zxids and stamps.
func EncodeLineage(e *pack.Encoder, l *Lineage) {
	e.Len(2 * len(l.epochs()))
	for _, end := range l.epochs() {
		e.Uint(uint64(end.Last))
		e.Uint(end.Stamp)
	}
}

// DecodeLineage reads what EncodeLineage wrote.
func DecodeLineage(d *pack.Decoder) *Lineage {
	var epochs []EpochEnd
	for range d.Len() / 2 {
		epochs = append(epochs, EpochEnd{Zxid(d.Uint()), d.Uint()})
	}
	if epochs == nil {
		return nil
	}
	return &Lineage{epochs}
}
