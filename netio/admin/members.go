package admin

import (
	"cmp"
	"context"
	"net/http"
	"sync"
	"time"

	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/report"
	"github.com/troupe-zk/troupe/netio/words"
)

const (
	// surveyInterval bounds how often the other members are asked, however many look.
	surveyInterval = 250 * time.Millisecond
	surveyTimeout  = time.Second
)

// roster serves /members. A follower hears only from its leader, so it asks srvr
// of the others' client ports, and only when somebody looks.
type roster struct {
	src Source

	mu    sync.Mutex
	taken time.Time
	rows  []memberRow
}

type memberRow struct {
	ID       zab.ServerID `json:"id"`
	Self     bool         `json:"self"`
	Observer bool         `json:"observer"`
	Address  string       `json:"address,omitempty"`
	// Role is a mode of srvr, or "looking", "unreachable" or "unknown".
	Role  string     `json:"role"`
	Epoch *zab.Epoch `json:"epoch,omitempty"`
	Zxid  string     `json:"zxid,omitempty"`
	Lag   *uint64    `json:"lag,omitempty"`
	// Note says why it gave no answer, or why it is not ready.
	Note string `json:"note,omitempty"`
	// Admin is the URL of its admin port, if that can be reached from this server.
	Admin string `json:"admin,omitempty"`
}

func (r *roster) serve(w http.ResponseWriter, req *http.Request) {
	writeJSON(w, http.StatusOK, r.current(req.Context()))
}

func (r *roster) current(ctx context.Context) []memberRow {
	r.mu.Lock()
	defer r.mu.Unlock()
	if time.Since(r.taken) >= surveyInterval {
		r.rows = r.survey(ctx)
		if ctx.Err() == nil {
			r.taken = time.Now()
		}
	}
	return r.rows
}

func (r *roster) survey(ctx context.Context) []memberRow {
	settings := r.src.Settings()
	id := settings.ServerID
	member, self := r.self()
	listed := []zab.Member{{ID: id}}
	if member.Config != nil {
		listed = member.Config.Members
	}
	addresses := make([]string, len(listed))
	for i, m := range listed {
		switch {
		case m.ID == id:
		case m.ClientPort == 0:
			addresses[i] = words.GuessAddress(m, listed, settings.ClientPort)
		default:
			addresses[i] = words.ClientAddress(m)
		}
	}
	seen := words.Surveyor{Timeout: surveyTimeout}.Survey(ctx, addresses)
	// The leader's zxid must be the earliest one read, or the others seem to lag.
	if self.Role != zab.Leading {
		member, self = r.self()
	}
	seen = append(seen, self)
	words.MarkLag(seen)

	rows := make([]memberRow, len(listed))
	for i, m := range listed {
		row := &rows[i]
		*row = memberRow{ID: m.ID, Self: m.ID == id, Observer: m.Observer, Address: cmp.Or(words.ClientAddress(m), addresses[i])}
		switch s := seen[i]; {
		case row.Self:
			row.show(seen[len(seen)-1])
		case addresses[i] == "" || s.ID != nil && *s.ID != m.ID:
			row.Role, row.Note = "unknown", "its server line names no client port to ask"
			row.infer(member)
		case s.Err != nil:
			row.Role, row.Note = "unreachable", s.Err.Error()
			row.infer(member)
		default:
			row.show(s)
		}
	}
	return rows
}

func (r *roster) self() (report.Member, words.Sighting) {
	member := r.src.Member()
	return member, words.Sighting{Role: member.Role, Zxid: member.Position(r.src.Stats().Zxid), Unready: member.Unready()}
}

func (row *memberRow) show(s words.Sighting) {
	row.Role, row.Lag = s.Role.String(), s.Lag
	row.Note, row.Admin = cmp.Or(s.Unready, row.Note), s.Admin
	if s.Role != zab.Looking {
		row.Epoch, row.Zxid = new(s.Zxid.Epoch()), s.Zxid.String()
	}
}

// infer fills in what this member's own links tell of one that gave no answer.
func (row *memberRow) infer(self report.Member) {
	if self.Ready() && self.Leader == row.ID {
		row.Role, row.Epoch = zab.Leading.String(), &self.Epoch
	}
	for _, learner := range self.Learners {
		if learner.ID == row.ID && learner.Synced {
			role := zab.Following
			if learner.Observer {
				role = zab.Observing
			}
			row.show(words.Sighting{Role: role, Zxid: self.Position(learner.Zxid), Lag: &learner.Lag})
		}
	}
}
