package processor

import "github.com/troupe-zk/troupe/actors/stage"

// Mark implements stage.Marked.
func (w *work) Mark() stage.Mark {
	mark := stage.Mark{Through: uint64(w.through), Note: "work"}
	for _, s := range w.steps {
		if s.record != nil && mark.From == 0 {
			mark.From = uint64(s.record.Zxid)
		}
		if s.endsBatch() {
			mark.Sessions = append(mark.Sessions, int64(s.batch.Session))
		}
	}
	return mark
}
