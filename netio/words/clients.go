package words

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/troupe-zk/troupe/netio/report"
)

func cons(out *bytes.Buffer, src report.Source) { clients(out, src, true) }

func clients(out *bytes.Buffer, src report.Source, detailed bool) {
	for _, c := range src.Connections() {
		fmt.Fprintf(out, " %s[%d](queued=%d,recved=%d,sent=%d", c.Address(), c.Interest(), c.Outstanding, c.Received, c.Sent)
		if detailed && c.Session != 0 {
			fmt.Fprintf(out, ",sid=%v,lop=%s,est=%d,to=%d",
				c.Session, c.OpLabel(), report.UnixMillis(c.Established), c.Timeout.Milliseconds())
			// The xids of pings and the like are negative, which no parser expects.
			fmt.Fprintf(out, ",lcxid=%#x,lzxid=%v,lresp=%d", max(0, c.LastXid), c.LastZxid, report.UnixMillis(c.LastReply))
			l := c.Latency
			fmt.Fprintf(out, ",llat=%d,minlat=%d,avglat=%d,maxlat=%d",
				l.Last.Milliseconds(), l.Min.Milliseconds(), l.Mean().Milliseconds(), l.Max.Milliseconds())
		}
		out.WriteString(")\n")
	}
	out.WriteString("\n")
}

func wchs(out *bytes.Buffer, src report.Source) {
	s := src.WatchSummary()
	fmt.Fprintf(out, "%d connections watching %d paths\nTotal watches:%d\n", s.Sessions, s.Paths, s.Total)
}

func wchc(out *bytes.Buffer, src report.Source) {
	writeGroups(out, "", report.WatchesBySession(src.Watches()))
	out.WriteString("\n")
}

func wchp(out *bytes.Buffer, src report.Source) {
	writeGroups(out, "", report.WatchesByPath(src.Watches()))
	out.WriteString("\n")
}

func dump(out *bytes.Buffer, src report.Source) {
	sessions := src.Sessions()
	out.WriteString("SessionTracker dump:\n")
	if slices.ContainsFunc(sessions, func(s report.Session) bool { return s.Expires.IsZero() }) {
		fmt.Fprintf(out, "Global Sessions(%d):\n", len(sessions))
		for _, s := range sessions {
			fmt.Fprintf(out, "%v\t%dms\n", s.ID, s.Timeout.Milliseconds())
		}
	} else {
		deadlines := report.Deadlines(sessions)
		fmt.Fprintf(out, "Session Sets (%d)/(%d):\n", len(deadlines), len(sessions))
		for _, at := range slices.Sorted(maps.Keys(deadlines)) {
			fmt.Fprintf(out, "%d expire at %s:\n", len(deadlines[at]), time.UnixMilli(at).Format(javaDate))
			writeIndented(out, deadlines[at])
		}
	}

	ephemerals := report.Ephemerals(sessions)
	fmt.Fprintf(out, "ephemeral nodes dump:\nSessions with Ephemerals (%d):\n", len(ephemerals))
	writeGroups(out, ":", ephemerals)

	connections := src.Connections()
	fmt.Fprintf(out, "Connections dump:\nConnections (%d):\n", len(connections))
	for _, c := range connections {
		fmt.Fprintf(out, "\tip: %s sessionId: %v\n", c.Address(), c.Session)
	}
}

const javaDate = "Mon Jan 02 15:04:05 MST 2006"

func writeGroups[K cmp.Ordered, V any](out *bytes.Buffer, suffix string, groups map[K][]V) {
	for _, key := range slices.Sorted(maps.Keys(groups)) {
		fmt.Fprintf(out, "%s%s\n", text(key), suffix)
		writeIndented(out, groups[key])
	}
}

func writeIndented[V any](out *bytes.Buffer, values []V) {
	for _, value := range values {
		fmt.Fprintf(out, "\t%s\n", text(value))
	}
}
