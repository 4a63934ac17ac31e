package extension

import (
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
)

// These implement stage.Marked, so that a trace follows a request through processors.

func mark(session jute.SessionID, note string) stage.Mark {
	return stage.Mark{Sessions: []int64{int64(session)}, Note: note}
}

func (j *requests) Mark() stage.Mark { return mark(j.session, "request") }
func (j *replies) Mark() stage.Mark  { return mark(j.session, "reply") }
func (r *run) Mark() stage.Mark      { return mark(r.session, "verdict") }

func (e *errand) Mark() stage.Mark {
	if e.run.questions[0].reply != nil {
		return mark(e.run.session, "reply")
	}
	return mark(e.run.session, "request")
}
