package main

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/troupe-zk/troupe/bench/load"
)

// unit is what a line counts. Only for perSecond is more better.
type unit int

const (
	perSecond unit = iota
	nanoseconds
	byteCount
	percentOfCore
	percent
)

func (u unit) format(v float64) string {
	switch {
	case u == perSecond:
		return load.Figure(v) + "/s"
	case u == nanoseconds:
		return load.Span(time.Duration(v))
	case u == percentOfCore:
		return fmt.Sprintf("%.2f%% of a core", v)
	case u == percent:
		return fmt.Sprintf("%.0f%%", v)
	case v >= 1<<20:
		return load.Figure(v/(1<<20)) + " MiB"
	case v >= 1<<10:
		return load.Figure(v/(1<<10)) + " KiB"
	default:
		return load.Figure(v) + " B"
	}
}

// line is one quantity, with every round's figure in each of two columns.
type line struct {
	label string
	unit  unit
	// A detail belongs to the line above it.
	detail, charted bool
	rounds          [2][]float64
}

func (l *line) add(column int, v float64) { l.rounds[column] = append(l.rounds[column], v) }

func (l *line) median(column int) float64 {
	sorted := slices.Sorted(slices.Values(l.rounds[column]))
	if len(sorted) == 0 {
		return 0
	}
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

func (l *line) comparable() bool { return l.median(0) > 0 && l.median(1) > 0 }

// advantage is how many times better the second column is than the first.
func (l *line) advantage() float64 {
	if l.unit == perSecond {
		return l.median(1) / l.median(0)
	}
	return l.median(0) / l.median(1)
}

func (l *line) cell(column int) string {
	rounds, median := l.rounds[column], l.median(column)
	switch {
	case len(rounds) == 0:
		return "-"
	case len(rounds) == 1 || median == 0:
		return l.unit.format(median)
	}
	return fmt.Sprintf("%s ±%.0f%%", l.unit.format(median), 50*(slices.Max(rounds)-slices.Min(rounds))/median)
}

// table is figures in two columns. If it compares, each line ends in the second
// column's advantage, and otherwise in the plain ratio of the two.
type table struct {
	title    string
	columns  [2]string
	compares bool
	lines    []*line
}

func (t *table) add(l line) *line {
	t.lines = append(t.lines, &l)
	return &l
}

// named returns the line with a label, and adds it if there is none.
func (t *table) named(label string, u unit) *line {
	if i := slices.IndexFunc(t.lines, func(l *line) bool { return l.label == label }); i >= 0 {
		return t.lines[i]
	}
	return t.add(line{label: label, unit: u})
}

func (t *table) cells(l *line, indent string) []string {
	label, ratio := l.label, "-"
	if l.detail {
		label = indent + label
	}
	if l.comparable() && t.compares {
		ratio = load.Figure(l.advantage()) + "×"
	} else if l.comparable() {
		ratio = load.Figure(l.median(1)/l.median(0)) + "×"
	}
	return []string{label, l.cell(0), l.cell(1), ratio}
}

// write leaves out the lines that were not measured.
func (t *table) write(out io.Writer, markdown bool) {
	header, indent := []string{cmp.Or(t.title, "Work"), t.columns[0], t.columns[1], "Ratio"}, "  "
	if t.compares {
		header[3] = "Times better"
	}
	rows := [][]string{header}
	if markdown {
		rows, indent = append(rows, append([]string{"---"}, slices.Repeat([]string{"--:"}, len(header)-1)...)), "↳ "
	}
	for _, l := range t.lines {
		if len(l.rounds[0])+len(l.rounds[1]) > 0 {
			rows = append(rows, t.cells(l, indent))
		}
	}
	fmt.Fprintln(out)
	aligned := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	defer aligned.Flush()
	for _, cells := range rows {
		if markdown {
			fmt.Fprintf(out, "| %s |\n", strings.Join(cells, " | "))
		} else {
			fmt.Fprintln(aligned, strings.Join(cells, "\t"))
		}
	}
}
