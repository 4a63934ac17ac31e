package inspect

import (
	"context"
	"fmt"
	"io"
	"math"
	"strings"
	"time"

	"github.com/troupe-zk/troupe/netio/report"
)

// View says how to show a server's actors.
type View struct {
	// Actor, if not "", names the one to show in detail.
	Actor string
	// Order, if not "", makes a sorted list of the tree.
	Order Order
	// Rows, if not zero, cuts that list short.
	Rows int
}

// Write prints the view, and then names the actors that are stuck.
func (v View) Write(ctx context.Context, w io.Writer, admin *Admin) error {
	lines, stuck, err := v.render(ctx, admin)
	if err != nil {
		return err
	}
	if len(stuck) > 0 {
		lines = append(append(lines, ""), stuck...)
	}
	return writeLines(w, lines)
}

func (v View) render(ctx context.Context, admin *Admin) (lines, stuck []string, err error) {
	if v.Actor != "" {
		detail, err := admin.Detail(ctx, v.Actor)
		return renderDetail(detail), nil, err
	}
	root, err := admin.Actors(ctx)
	if err != nil {
		return nil, nil, err
	}
	for _, p := range flatten(root, "") {
		if p.StuckSeconds > 0 {
			stuck = append(stuck, fmt.Sprintf("%s is stuck: busy with one thing for %v, with %s in its mailbox",
				report.Printable(p.path), stuckFor(p.Actor), grouped(p.Mailbox)))
		}
	}
	rows, left := [][]string{{"ACTOR", "MAILBOX", "PROCESSED", "RATE", "BUSY", "RESTARTS", "STATE"}}, 0
	if v.Order == "" {
		rows = appendTree(rows, root, "", "")
	} else {
		for i, p := range v.Order.sorted(root) {
			if v.Rows > 0 && i >= v.Rows {
				left++
				continue
			}
			rows = append(rows, actorRow(report.Printable(p.path), p.Actor))
		}
	}
	if lines = alignment("lrrrrrl").lines(rows); left > 0 {
		lines = append(lines, "… and "+grouped(left)+" more, which --all lists")
	}
	return lines, stuck, nil
}

func appendTree(rows [][]string, a report.Actor, branch, trunk string) [][]string {
	rows = append(rows, actorRow(branch+label(a), a))
	for i, child := range a.Children {
		if i < len(a.Children)-1 {
			rows = appendTree(rows, child, trunk+"├─ ", trunk+"│  ")
		} else {
			rows = appendTree(rows, child, trunk+"└─ ", trunk+"   ")
		}
	}
	return rows
}

func actorRow(name string, a report.Actor) []string {
	return []string{name, grouped(a.Mailbox), grouped(a.Processed), rate(a), busy(a), grouped(a.Restarts), strings.Join(remarks(a), "; ")}
}

// WriteDot prints the tree as a Graphviz graph.
func WriteDot(w io.Writer, root report.Actor) error {
	var out strings.Builder
	out.WriteString("digraph actors {\n  rankdir=LR;\n  node [shape=box, style=rounded, fontname=\"sans-serif\"];\n")
	escape := strings.NewReplacer(`\`, `\\`, `"`, `\"`, "&", "&amp;", "\n", `\n`)
	nodes := 0
	var walk func(report.Actor) int
	walk = func(a report.Actor) int {
		id, color := nodes, ""
		nodes++
		if a.StuckSeconds > 0 {
			color = ", color=red, penwidth=2"
		}
		figures := fmt.Sprintf("%s, busy %s, mailbox %s, restarts %d", rate(a), busy(a), grouped(a.Mailbox), a.Restarts)
		text := strings.Join(append([]string{label(a), figures}, remarks(a)...), "\n")
		fmt.Fprintf(&out, "  a%d [label=\"%s\"%s];\n", id, escape.Replace(text), color)
		for _, child := range a.Children {
			below := walk(child)
			fmt.Fprintf(&out, "  a%d -> a%d;\n", id, below)
		}
		return id
	}
	walk(root)
	_, err := fmt.Fprintln(w, out.String()+"}")
	return err
}

func label(a report.Actor) string {
	if a.Folded > 0 {
		return report.Printable(a.Kind) + " × " + grouped(a.Folded) + " more"
	}
	return report.Printable(a.Name)
}

func rate(a report.Actor) string { return grouped(int(math.Round(a.Rate))) + "/s" }

func busy(a report.Actor) string { return fmt.Sprintf("%.0f%%", 100*a.Busy) }

func stuckFor(a report.Actor) time.Duration {
	return time.Duration(a.StuckSeconds * float64(time.Second)).Round(100 * time.Millisecond)
}

func remarks(a report.Actor) []string {
	var remarks []string
	if a.StuckSeconds > 0 {
		remarks = append(remarks, fmt.Sprintf("STUCK for %v", stuckFor(a)))
	}
	if a.Unhandled > 0 {
		remarks = append(remarks, "UNHANDLED messages: "+grouped(a.Unhandled))
	}
	if a.Undeliverable > 0 {
		remarks = append(remarks, "UNDELIVERABLE messages: "+grouped(a.Undeliverable))
	}
	if a.State != "" {
		remarks = append(remarks, report.Printable(a.State))
	}
	if a.LastFailure != "" {
		remarks = append(remarks, "last failure: "+report.Printable(a.LastFailure))
	}
	return remarks
}
