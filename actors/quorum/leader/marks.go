package leader

import "github.com/troupe-zk/troupe/actors/stage"

// Mark implements stage.Marked.
func (a ownAck) Mark() stage.Mark { return stage.Mark{Through: uint64(a.Zxid), Note: "own ack"} }

// Content implements stage.Carrier, so that it is counted and traced as what the learner said.
func (f fromLearner) Content() stage.Message { return f.message }
