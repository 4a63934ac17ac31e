package inspect

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/troupe-zk/troupe/bench/load"
	"github.com/troupe-zk/troupe/netio/report"
)

// placed is an actor with its path.
type placed struct {
	report.Actor
	path string
}

func flatten(a report.Actor, above string) []placed {
	list := []placed{{a, above + a.Name}}
	for _, child := range a.Children {
		list = append(list, flatten(child, above+a.Name+"/")...)
	}
	return list
}

// Detail fetches the one actor that has this name, this end of a path, or this id.
func (a *Admin) Detail(ctx context.Context, name string) (detail report.ActorDetail, err error) {
	a.Unfolded = true
	tree, err := a.Actors(ctx)
	if err != nil {
		return detail, err
	}
	matches := slices.DeleteFunc(flatten(tree, ""), func(p placed) bool {
		return !strings.HasSuffix("/"+p.path, "/"+name) && strconv.FormatUint(p.ID, 10) != name
	})
	switch {
	case len(matches) == 0:
		return detail, fmt.Errorf("no actor is named %q: troupe actors --all lists them", name)
	case matches[0].ID == 0:
		return detail, fmt.Errorf("%s runs an earlier Troupe, which gives no details", a.Addresses[0])
	case len(matches) > 1:
		var choices []string
		for _, p := range matches[:min(len(matches), 10)] {
			choices = append(choices, fmt.Sprintf("%d is %s", p.ID, report.Printable(p.path)))
		}
		return detail, fmt.Errorf("%d actors are named %q; give a path or a number: %s", len(matches), name, strings.Join(choices, ", "))
	}
	if err := a.call(ctx, a.Addresses[0], request{path: fmt.Sprint("actors/", matches[0].ID)}, &detail); err != nil {
		return detail, fmt.Errorf("no details of %q from %s: %w", name, a.Addresses[0], err)
	}
	return detail, nil
}

var strategies = map[string]string{
	"stop":     "it stops, and its parent is told",
	"escalate": "its parent fails too",
	"restart":  "it is replaced, and keeps its mailbox",
	"chosen":   "the strategy in its parent's Props decides, or its guardian's, and by default it restarts",
}

func renderDetail(d report.ActorDetail) []string {
	runs := "on a goroutine of its own"
	if d.Inline {
		runs = "on the goroutine that wakes it"
	}
	lines := alignment("ll").lines([][]string{
		{"actor", report.Printable(d.Path)},
		{"state", cmp.Or(strings.Join(remarks(d.Actor), "; "), "-")},
		{"load", fmt.Sprintf("%s, %s busy, %s processed", rate(d.Actor), busy(d.Actor), grouped(d.Processed))},
		{"runs", runs},
		{"on failure", report.Printable(d.Strategy) + ": " + strategies[d.Strategy]},
		{"mailbox", mailboxLine(d)},
		{"", sparkline(d.MailboxPeaks)},
	})
	rows := [][]string{{"MESSAGE", "COUNT", "TIME", "EACH"}}
	for _, work := range d.Work {
		total := seconds(work.Seconds)
		rows = append(rows, []string{report.Printable(work.Type), grouped(work.Count), load.Span(total), load.Span(total / time.Duration(max(1, work.Count)))})
	}
	lines = slices.Concat(lines, []string{""}, alignment("lrrr").lines(rows))
	if len(d.Failures) > 0 {
		lines = append(lines, "", fmt.Sprintf("FAILURES, %s in all", grouped(d.Restarts)))
	}
	for _, failure := range d.Failures {
		lines = append(lines, failure.Time.Local().Format(time.DateTime)+"  "+report.Printable(failure.Text))
	}
	return lines
}

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }

func mailboxLine(d report.ActorDetail) string {
	span := seconds(d.PeakSeconds * float64(len(d.MailboxPeaks)))
	return fmt.Sprintf("%s now, and at most %s in the last %.0f minutes", grouped(d.Mailbox), grouped(highest(d.MailboxPeaks)), span.Minutes())
}

func highest(values []int) int { return slices.Max(append([]int{0}, values...)) }

// sparkline draws zero as a dot, and the rest as bars up to the highest.
func sparkline(values []int) string {
	bars, top := []rune("·▁▂▃▄▅▆▇█"), max(1, highest(values))
	line := make([]rune, len(values))
	for i, value := range values {
		line[i] = bars[int((int64(max(0, value))*8+int64(top)-1)/int64(top))]
	}
	return string(line)
}

// Order is a column to sort actors by.
type Order string

var orders = map[Order]func(placed) float64{
	"rate":    func(p placed) float64 { return p.Rate },
	"busy":    func(p placed) float64 { return p.Busy },
	"mailbox": func(p placed) float64 { return float64(p.Mailbox) },
}

// Set implements pflag.Value.
func (o *Order) Set(text string) error {
	if orders[Order(text)] == nil {
		return fmt.Errorf("actors sort by rate, busy or mailbox, not by %q", text)
	}
	*o = Order(text)
	return nil
}

// Type implements pflag.Value.
func (*Order) Type() string { return "COLUMN" }

func (o *Order) String() string { return string(*o) }

// sorted lists a tree's actors under their paths, the highest first.
func (o *Order) sorted(root report.Actor) []placed {
	list, key := flatten(root, ""), orders[*o]
	slices.SortStableFunc(list, func(a, b placed) int { return cmp.Compare(key(b), key(a)) })
	return list
}
