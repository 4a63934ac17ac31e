package report

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
)

func (s SessionID) String() string { return "0x" + strconv.FormatUint(uint64(s), 16) }

// Address is the remote end as Java prints it.
func (c Connection) Address() string {
	host := c.Remote.Addr().Unmap().String()
	if strings.Contains(host, ":") {
		host = "[" + host + "]"
	}
	return "/" + host + ":" + strconv.Itoa(int(c.Remote.Port()))
}

// Interest is Java's interest set for the socket: 1 while it is read from.
func (c Connection) Interest() int {
	if c.Paused {
		return 0
	}
	return 1
}

// OpLabel is Apache's abbreviation of LastOp.
func (c Connection) OpLabel() string {
	switch c.LastOp {
	case "":
		return "NA"
	case "createSession":
		return "SESS"
	case "getChildren", "getChildren2":
		return "GETC"
	case "getAllChildrenNumber":
		return "GETACN"
	case "multiRead":
		return "MLTR"
	case "checkWatches":
		return "CHKW"
	case "removeWatches":
		return "REMW"
	case "whoAmI":
		return "HOMI"
	case "setWatches2":
		return "STW2"
	}
	return strings.ToUpper(c.LastOp[:min(4, len(c.LastOp))])
}

// UnixMillis is zero for the zero time.
func UnixMillis(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.UnixMilli()
}

// WatchesBySession lists each session's watched paths, sorted.
func WatchesBySession(watches []Watch) map[SessionID][]string {
	return group(watches, func(w Watch) (SessionID, string) { return w.Session, w.Path })
}

// WatchesByPath lists each path's watchers, sorted.
func WatchesByPath(watches []Watch) map[string][]SessionID {
	return group(watches, func(w Watch) (string, SessionID) { return w.Path, w.Session })
}

// Deadlines lists sessions by their expiry in Unix milliseconds, leaving out
// those whose deadline another member keeps.
func Deadlines(sessions []Session) map[int64][]SessionID {
	groups := group(sessions, func(s Session) (int64, SessionID) { return UnixMillis(s.Expires), s.ID })
	delete(groups, 0)
	return groups
}

// Ephemerals lists the nodes of the sessions that own any.
func Ephemerals(sessions []Session) map[SessionID][]string {
	owned := map[SessionID][]string{}
	for _, s := range sessions {
		if len(s.Ephemerals) > 0 {
			owned[s.ID] = slices.Sorted(slices.Values(s.Ephemerals))
		}
	}
	return owned
}

func group[T any, K comparable, V cmp.Ordered](items []T, split func(T) (K, V)) map[K][]V {
	groups := map[K][]V{}
	for _, item := range items {
		key, value := split(item)
		groups[key] = append(groups[key], value)
	}
	for key, values := range groups {
		slices.Sort(values)
		groups[key] = slices.Compact(values)
	}
	return groups
}

// Printable escapes what could break a line or drive a terminal. Clients can
// set a watch on any string, and cause failures that quote one.
func Printable(text string) string {
	var b strings.Builder
	for _, r := range text {
		if unicode.IsGraphic(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}

// WatchSummary counts watches, and the sessions and paths that have any.
type WatchSummary struct{ Sessions, Paths, Total int }
