package admin

import (
	"cmp"
	"context"
	"net/http"
	"strconv"
	"time"

	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/report"
)

// Tracer follows one session's next request through a server's actors.
type Tracer interface {
	StartTrace(session report.SessionID) error
	// EndTrace takes the request's zxid, or zero to find it out.
	EndTrace(ctx context.Context, session report.SessionID, zxid zab.Zxid) (report.Trace, error)
}

// TraceStart is the answer to POST /actors/trace/start. It has the server's time, by which
// the caller tells whether the members' clocks agree.
type TraceStart struct {
	Now time.Time `json:"now"`
}

func (v *views) trace(w http.ResponseWriter, r *http.Request) {
	session, badSession := strconv.ParseUint(r.URL.Query().Get("session"), 0, 64)
	zxid, badZxid := strconv.ParseUint(cmp.Or(r.URL.Query().Get("zxid"), "0"), 0, 64)
	if badSession != nil || badZxid != nil || session == 0 {
		http.Error(w, "session, and zxid if it is given, must be numbers such as 0x1f", http.StatusBadRequest)
		return
	}
	var answer any
	var err error
	switch r.PathValue("verb") {
	case "start":
		err = v.src.StartTrace(report.SessionID(session))
		answer = TraceStart{time.Now()}
	case "end":
		answer, err = v.src.EndTrace(r.Context(), report.SessionID(session), zab.Zxid(zxid))
	default:
		http.NotFound(w, r)
		return
	}
	if err != nil {
		http.Error(w, err.Error(), http.StatusConflict)
		return
	}
	writeJSON(w, http.StatusOK, answer)
}
