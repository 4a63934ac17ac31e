package admin

import (
	"fmt"
	"html"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/troupe-zk/troupe/netio/report"
)

// object is a JSON object in Apache's layout.
type object map[string]any

func failure(text string) object { return object{"error": text} }

// command is one of the AdminServer's.
type command struct {
	// names has the primary one first.
	names []string
	run   func(call) object
	// always marks a command that is answered without a quorum too.
	always bool
}

// call is one use of a command.
type call struct {
	Source
	request *http.Request
}

const (
	snapshotCommand = "snapshot"
	restoreCommand  = "restore"
)

var commands = []command{
	{names: []string{"configuration", "conf", "config"}, run: call.configuration},
	{names: []string{"connection_stat_reset", "crst"}, run: call.resetConnections},
	{names: []string{"connections", "cons"}, run: call.connections},
	{names: []string{"dirs"}, run: call.dirs},
	{names: []string{"dump"}, run: call.dump},
	{names: []string{"environment", "env", "envi"}, run: call.environment, always: true},
	{names: []string{"get_trace_mask", "gtmk"}, run: call.getTraceMask, always: true},
	{names: []string{"hash"}, run: call.hash},
	{names: []string{"initial_configuration", "icfg"}, run: call.initialConfiguration},
	{names: []string{"is_read_only", "isro"}, run: call.isReadOnly},
	{names: []string{"last_snapshot", "lsnp"}, run: call.lastSnapshot},
	{names: []string{"leader", "lead"}, run: call.leader},
	{names: []string{"monitor", "mntr"}, run: call.monitor, always: true},
	// Troupe keeps no counters per observer, so there are none to reset.
	{names: []string{"observer_connection_stat_reset", "orst"}, run: call.succeed},
	{names: []string{"observers", "obsr"}, run: call.observers},
	{names: []string{restoreCommand, "rest"}},
	{names: []string{"ruok"}, run: call.succeed},
	{names: []string{"server_stats", "srvr"}, run: call.serverStats},
	{names: []string{"set_trace_mask", "stmk"}, run: call.setTraceMask, always: true},
	{names: []string{snapshotCommand, "snap"}},
	{names: []string{"stat_reset", "srst"}, run: call.resetStats},
	{names: []string{"stats", "stat"}, run: call.stats},
	{names: []string{"system_properties", "sysp"}, run: call.systemProperties, always: true},
	{names: []string{"voting_view"}, run: call.votingView},
	{names: []string{"watch_summary", "wchs"}, run: call.watchSummary},
	{names: []string{"watches", "wchc"}, run: call.watches},
	{names: []string{"watches_by_path", "wchp"}, run: call.watchesByPath},
	{names: []string{"zabstate"}, run: call.zabState, always: true},
}

type commandHandler struct {
	src  Source
	opts Options
	base string

	mu           sync.Mutex
	lastSnapshot time.Time
}

func (h *commandHandler) list(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	for _, c := range commands {
		fmt.Fprintf(w, "<a href=\"%s/%s\">%[2]s</a>\n<br/>\n", html.EscapeString(h.base), c.names[0])
	}
}

// run answers with status 200 even for an unknown name or a lost quorum, as
// Apache does. Callers look at "error".
func (h *commandHandler) run(w http.ResponseWriter, r *http.Request) {
	name := r.PathValue("name")
	i := slices.IndexFunc(commands, func(c command) bool { return slices.Contains(c.names, name) })
	if i < 0 {
		respond(w, http.StatusOK, name, failure("Unknown command: "+name))
		return
	}
	c := commands[i]
	method := http.MethodGet
	if c.names[0] == restoreCommand {
		method = http.MethodPost
	}
	switch {
	case (r.Method == http.MethodPost) != (method == http.MethodPost):
		w.Header().Set("Allow", method)
		respond(w, http.StatusMethodNotAllowed, name, failure("This command takes "+method))
	case !c.always && !h.src.Member().Serving():
		respond(w, http.StatusOK, name, failure(report.NotServing))
	case c.names[0] == snapshotCommand:
		h.snapshot(w, r)
	case c.names[0] == restoreCommand:
		h.restore(w, r)
	default:
		respond(w, http.StatusOK, c.names[0], c.run(call{h.src, r}))
	}
}

func respond(w http.ResponseWriter, status int, name string, body object) {
	body["command"] = name
	if _, failed := body["error"]; !failed {
		body["error"] = nil
	}
	writeJSON(w, status, body)
}
