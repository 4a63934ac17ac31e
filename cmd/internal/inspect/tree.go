package inspect

import (
	"fmt"
	"io"
	"math"
	"strings"
	"time"

	"github.com/troupe-zk/troupe/netio/report"
)

// WriteTree prints the tree as a table, and then names the actors that are stuck.
func WriteTree(w io.Writer, root report.Actor) error {
	lines, stuck := renderTree(root)
	if len(stuck) > 0 {
		lines = append(append(lines, ""), stuck...)
	}
	_, err := fmt.Fprintln(w, strings.Join(lines, "\n"))
	return err
}

func renderTree(root report.Actor) (lines, stuck []string) {
	rows := [][]string{{"ACTOR", "MAILBOX", "PROCESSED", "RATE", "BUSY", "RESTARTS", "STATE"}}
	var walk func(a report.Actor, path, branch, trunk string)
	walk = func(a report.Actor, path, branch, trunk string) {
		path += label(a)
		rows = append(rows, []string{
			branch + label(a), grouped(a.Mailbox), grouped(a.Processed), rate(a), busy(a), grouped(a.Restarts),
			strings.Join(remarks(a), "; "),
		})
		if a.StuckSeconds > 0 {
			stuck = append(stuck, fmt.Sprintf("%s is stuck: busy with one thing for %v, with %s in its mailbox",
				path, stuckFor(a), grouped(a.Mailbox)))
		}
		for i, child := range a.Children {
			if i < len(a.Children)-1 {
				walk(child, path+"/", trunk+"├─ ", trunk+"│  ")
			} else {
				walk(child, path+"/", trunk+"└─ ", trunk+"   ")
			}
		}
	}
	walk(root, "", "", "")
	return alignment("lrrrrrl").lines(rows), stuck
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
