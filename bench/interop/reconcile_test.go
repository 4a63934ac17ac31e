//go:build interop

package interop

import (
	"cmp"
	"slices"

	"github.com/troupe-zk/troupe/messages/jute"
)

// reconcile takes out of two sets of answers the differences that the stream
// cannot steer round.
func (s *stream) reconcile(apache, troupe []answer) {
	for i := range min(len(apache), len(troupe)) {
		a, t := &apache[i], &troupe[i]
		if a.op == jute.OpCheckWatches && a.Code == jute.OK && t.Code == jute.NoWatcher { // see checkWatchesIsOwn
			a.Code = t.Code
		}
		theirs, _ := a.body.(*jute.MultiReply)
		ours, _ := t.body.(*jute.MultiReply)
		if theirs != nil && ours != nil && len(theirs.Results) == len(ours.Results) {
			for j, result := range ours.Results { // see create2InMulti
				if result.Type == jute.OpCreate2 && theirs.Results[j].Type == jute.OpCreate {
					ours.Results[j] = jute.Result{Type: jute.OpCreate, Path: result.Path}
				}
			}
		}
	}
	if len(apache) != len(troupe) {
		return
	}
	for i := range apache { // see eventZxid
		if apache[i].isEvent() && troupe[i].isEvent() {
			apache[i].Zxid = troupe[i].Zxid
		}
	}
	s.sortEventsOfClose(apache)
	s.sortEventsOfClose(troupe)
}

// sortEventsOfClose hides the order in which a session's ephemerals go, which
// in Apache is that of a hash table.
func (s *stream) sortEventsOfClose(answers []answer) {
	for len(answers) > 0 {
		n := 0
		for n < len(answers) && answers[n].isEvent() && answers[n].Zxid == answers[0].Zxid {
			n++
		}
		if s.closes[answers[0].Zxid] {
			slices.SortFunc(answers[:n], func(a, b answer) int { return cmp.Compare(a.String(), b.String()) })
		}
		answers = answers[max(n, 1):]
	}
}
