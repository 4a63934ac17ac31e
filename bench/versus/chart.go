package main

import (
	"errors"
	"fmt"
	"html"
	"os"
	"strings"

	"github.com/troupe-zk/troupe/bench/load"
)

const (
	chartWidth   = 860
	margin       = 20
	barsLeft     = 310
	longestBar   = 330
	barHeight    = 13
	pairHeight   = 38
	titleHeight  = 36
	legendHeight = 34
)

// The chart has its own background, so that it reads on a page of either theme.
const chartStyle = `<style>
text{font:13px system-ui,-apple-system,"Segoe UI",Helvetica,Arial,sans-serif;fill:#1f2328}
.title,.ratio{font-weight:600}.ratio{text-anchor:end}.value{font-size:11px}
.page{fill:#fff}.bar0{fill:#9aa4af}.bar1{fill:#0969da}
@media (prefers-color-scheme:dark){text{fill:#e6edf3}.page{fill:#0d1117}.bar0{fill:#6e7681}.bar1{fill:#4493f8}}
</style>`

// writeChart draws a pair of bars for each headline figure, on that pair's own scale.
func writeChart(file string, t *table) error {
	var body strings.Builder
	for column, name := range t.columns {
		x := barsLeft + 100*column
		fmt.Fprintf(&body, `<rect class="bar%d" x="%d" y="%d" width="%[4]d" height="%[4]d"/>`+"\n", column, x, margin, barHeight)
		drawText(&body, "", x+barHeight+6, margin+barHeight-2, name)
	}
	y, section := legendHeight, ""
	for _, l := range t.lines {
		if !l.charted || !l.comparable() {
			continue
		}
		if title := sectionOf(l); title != section {
			section = title
			drawText(&body, "title", margin, y+titleHeight-12, title)
			y += titleHeight
		}
		drawPair(&body, l, y)
		y += pairHeight
	}
	if section == "" {
		return errors.New("-svg: none of the rows measured is one that the chart shows")
	}
	svg := fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" width="%[1]d" height="%[2]d" role="img">
<title>Troupe beside Apache ZooKeeper</title>
%s
<rect class="page" width="100%%" height="100%%" rx="6"/>
%s</svg>
`, chartWidth, y+margin/2, chartStyle, &body)
	return os.WriteFile(file, []byte(svg), 0o644)
}

func sectionOf(l *line) string {
	if l.unit == perSecond {
		return "Requests per second: longer is better"
	}
	return "Time and memory: shorter is better"
}

func drawPair(body *strings.Builder, l *line, y int) {
	drawText(body, "", margin, y+barHeight+5, l.label)
	for column := range 2 {
		width := max(1, int(longestBar*l.median(column)/max(l.median(0), l.median(1))))
		top := y + column*(barHeight+1)
		fmt.Fprintf(body, `<rect class="bar%d" x="%d" y="%d" width="%d" height="%d"/>`+"\n", column, barsLeft, top, width, barHeight)
		drawText(body, "value", barsLeft+width+6, top+barHeight-2, l.unit.format(l.median(column)))
	}
	drawText(body, "ratio", chartWidth-margin, y+barHeight+5, verdictOf(l))
}

func verdictOf(l *line) string {
	better, worse := "faster", "slower"
	if l.unit == byteCount {
		better, worse = "smaller", "larger"
	}
	if l.advantage() < 1 {
		return load.Figure(1/l.advantage()) + "× " + worse
	}
	return load.Figure(l.advantage()) + "× " + better
}

func drawText(body *strings.Builder, class string, x, y int, text string) {
	fmt.Fprintf(body, `<text class=%q x="%d" y="%d">%s</text>`+"\n", class, x, y, html.EscapeString(text))
}
