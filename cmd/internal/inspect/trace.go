package inspect

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/troupe-zk/troupe/actors/client"
	"github.com/troupe-zk/troupe/bench/load"
	"github.com/troupe-zk/troupe/netio/admin"
	"github.com/troupe-zk/troupe/netio/report"
)

// Trace is one request's way through an ensemble.
type Trace struct {
	Operation string `json:"operation"`
	// Result is "ok", or the server's refusal.
	Result string `json:"result"`
	Zxid   string `json:"zxid,omitempty"`
	// Took is the time that the client saw.
	Took  time.Duration `json:"took_ns"`
	Steps []TraceStep   `json:"steps"`
	// Gaps say which members' steps are missing, and why.
	Gaps []string `json:"gaps,omitempty"`
}

// TraceStep is a step on one member.
type TraceStep struct {
	Server string `json:"server"`
	// At counts from the moment that the client sent the request.
	At time.Duration `json:"at_ns"`
	report.Step
}

// Operation is a request to trace.
type Operation struct {
	Name string
	send func(context.Context, *client.Client) error
}

// ParseOperation takes words as the shell has them.
func ParseOperation(words []string) (Operation, error) {
	name, value := words[0], []byte(nil)
	takesValue := name == "create" || name == "set"
	if len(words) < 2 || len(words) > 3 || len(words) == 3 && !takesValue {
		return Operation{}, errors.New("give an operation and a path, and a value only to create or set")
	}
	path := words[1]
	if len(words) == 3 {
		value = []byte(words[2])
	}
	op, known := map[string]client.Op{
		"create": client.CreateOp(path, value), "set": client.SetOp(path, value, client.AnyVersion),
		"delete": client.DeleteOp(path, client.AnyVersion), "get": client.GetOp(path), "ls": client.ChildrenOp(path),
	}[name]
	if !known {
		return Operation{}, fmt.Errorf("%q cannot be traced: use create, set, delete, get or ls", name)
	}
	return Operation{name, func(ctx context.Context, c *client.Client) error {
		_, err := c.Start(ctx, op).Wait()
		return err
	}}, nil
}

// traced is a member whose recording has been started.
type traced struct {
	name, admin string
	// ahead is how far its clock is known to be ahead of this one.
	ahead time.Duration
}

// Trace carries a request out, and gathers its steps from the admin ports: those
// of ports, and those that the members name.
func (s Servers) Trace(ctx context.Context, ports *Admin, op Operation) (trace Trace, err error) {
	status, err := s.Survey(ctx)
	if err != nil {
		return trace, err
	}
	connecting, cancel := context.WithTimeout(ctx, s.Timeout)
	defer cancel()
	session, err := client.Connect(connecting, s.Connect, s.Client...)
	if err != nil {
		return trace, err
	}
	defer session.Close()
	query := fmt.Sprintf("session=%#x", uint64(session.Session().ID))
	members, gaps := ports.startTraces(ctx, status.Members, query)
	if len(members) == 0 {
		return trace, fmt.Errorf("nothing was sent, since no server can be traced: %s", strings.Join(gaps, "; "))
	}
	trace = Trace{Operation: op.Name, Result: "ok", Gaps: gaps, Steps: []TraceStep{}}
	sent := time.Now()
	if err := op.send(ctx, session); err != nil {
		trace.Result = err.Error()
	}
	trace.Took = time.Since(sent)
	// The member that answered has seen the zxid, which the others need.
	own := slices.IndexFunc(status.Members, func(m Member) bool { return sameServer(ctx, m.Address, session.Session().Server) })
	if at := slices.IndexFunc(members, func(m traced) bool { return own >= 0 && m.name == known(status.Members[own].ID) }); at > 0 {
		members[0], members[at] = members[at], members[0]
	}
	for _, m := range members {
		trace.gather(context.WithoutCancel(ctx), ports, m, query, sent)
	}
	slices.SortStableFunc(trace.Steps, func(a, b TraceStep) int { return cmp.Compare(a.At, b.At) })
	return trace, nil
}

func (a *Admin) startTraces(ctx context.Context, listed []Member, query string) (members []traced, gaps []string) {
	urls := map[string]string{}
	for _, address := range a.Addresses {
		var overview struct{ ID int64 }
		if err := a.call(ctx, address, request{path: "overview"}, &overview); err != nil {
			gaps = append(gaps, fmt.Sprintf("%s: %v", address, err))
		} else {
			urls[fmt.Sprint(overview.ID)] = address
		}
	}
	for _, member := range listed {
		m := traced{name: known(member.ID)}
		if m.admin = cmp.Or(urls[m.name], member.Admin); m.admin == "" {
			gaps = append(gaps, fmt.Sprintf("server %s, %s: %s", m.name, member.Address,
				cmp.Or(member.Error, "it names no admin port that can be reached from here; give one with --admin")))
			continue
		}
		var started admin.TraceStart
		before := time.Now()
		if err := a.call(ctx, m.admin, request{http.MethodPost, "actors/trace/start", query}, &started); err != nil {
			gaps = append(gaps, fmt.Sprintf("server %s, %s: %v", m.name, m.admin, err))
			continue
		}
		if after := time.Now(); started.Now.Before(before) || started.Now.After(after) {
			m.ahead = started.Now.Sub(before) - after.Sub(before)/2
		}
		members = append(members, m)
	}
	return members, gaps
}

func (t *Trace) gather(ctx context.Context, ports *Admin, m traced, query string, sent time.Time) {
	var part report.Trace
	if err := ports.call(ctx, m.admin, request{http.MethodPost, "actors/trace/end", query + "&zxid=" + t.Zxid}, &part); err != nil {
		t.Gaps = append(t.Gaps, fmt.Sprintf("server %s, %s: %v", m.name, m.admin, err))
		return
	}
	if !part.Whole {
		t.Gaps = append(t.Gaps, fmt.Sprintf("server %s was too busy to record all its steps", m.name))
	}
	if part.Zxid != 0 {
		t.Zxid = fmt.Sprintf("%#x", part.Zxid)
	}
	for _, step := range part.Steps {
		t.Steps = append(t.Steps, TraceStep{m.name, step.Began.Sub(sent) - m.ahead, step})
	}
}

// WriteTrace prints the steps in order of time.
func WriteTrace(w io.Writer, t Trace) error {
	heading := fmt.Sprintf("%s: %s in %s", t.Operation, report.Printable(t.Result), load.Span(t.Took))
	heading = strings.Replace(heading, t.Operation+": "+t.Operation+" ", t.Operation+" ", 1) // an error names its operation
	if t.Zxid != "" {
		heading += ", zxid " + t.Zxid
	}
	rows := [][]string{{"AT", "SERVER", "ACTOR", "WAITED", "WORKED", "TOOK → SENT"}}
	answered := false
	for _, step := range t.Steps {
		what := strings.Join(step.Took, ", ")
		if step.Fsync > 0 {
			what += " → fsync " + load.Span(step.Fsync)
		}
		if len(step.Sent) > 0 {
			what += " → " + strings.Join(step.Sent, ", ")
		}
		if !answered && step.At > t.Took {
			answered, rows = true, append(rows, []string{load.Span(t.Took), "", "(the client has its answer)", "", "", ""})
		}
		rows = append(rows, []string{
			load.Span(step.At), step.Server, report.Printable(step.Actor), load.Span(step.Waited), load.Span(step.Worked), report.Printable(what),
		})
	}
	lines := append([]string{heading, ""}, alignment("rrlrrl").lines(rows)...)
	for _, gap := range t.Gaps {
		lines = append(lines, "missing: "+report.Printable(gap))
	}
	return writeLines(w, lines)
}
