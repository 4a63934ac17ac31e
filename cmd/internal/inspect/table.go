package inspect

import (
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode/utf8"
)

// alignment has one letter a column: l for left or r for right.
type alignment string

// lines lays rows out in columns. text/tabwriter cannot mix alignments.
func (a alignment) lines(rows [][]string) []string {
	widths := make([]int, len(a))
	for _, row := range rows {
		for i, cell := range row {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell))
		}
	}
	lines := make([]string, len(rows))
	for n, row := range rows {
		var line strings.Builder
		for i, cell := range row {
			if a[i] == 'l' {
				fmt.Fprintf(&line, "%-*s  ", widths[i], cell)
			} else {
				fmt.Fprintf(&line, "%*s  ", widths[i], cell)
			}
		}
		lines[n] = strings.TrimRight(line.String(), " ")
	}
	return lines
}

func writeLines(w io.Writer, lines []string) error {
	_, err := fmt.Fprintln(w, strings.Join(lines, "\n"))
	return err
}

// grouped writes a count with commas between its thousands.
func grouped[N int | uint64](n N) string {
	digits := strconv.FormatUint(uint64(max(0, n)), 10)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}
