package leader

import "github.com/troupe-zk/troupe/messages/zab"

// Method is a way to bring a learner's history in line.
type Method uint8

// The methods. After each, the records above Plan.From follow.
const (
	Diff Method = iota
	Trunc
	Snap
)

func (m Method) String() string { return [...]string{"DIFF", "TRUNC", "SNAP"}[m] }

// Plan is how one learner will be synced.
type Plan struct {
	Method Method
	// From is the last position that both histories share; unused for Snap.
	From zab.Zxid
}

// ChooseSync compares two histories of one ensemble. The leader's includes its
// proposals in flight, so that a learner never cuts what it may have
// acknowledged.
func ChooseSync(leader, learner zab.History) Plan {
	shared, ok := leader.Floor(learner.Last())
	switch {
	case !ok || !learner.Contains(shared):
		return Plan{Method: Snap}
	case shared == learner.Last():
		return Plan{Diff, shared}
	}
	return Plan{Trunc, shared}
}
