package admin

import (
	"fmt"
	"net/http"
	"strconv"

	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/report"
)

// views are Troupe's own pages of JSON and text.
type views struct {
	src      Source
	commands string
	browser  *browser
}

func (v *views) actors(w http.ResponseWriter, r *http.Request) {
	writeJSON(w, http.StatusOK, v.tree(r))
}

func (v *views) tree(r *http.Request) report.Actor {
	if r.URL.Query().Get("fold") == "false" {
		return v.src.Actors()
	}
	return v.src.Actors().Fold()
}

func (v *views) actor(w http.ResponseWriter, r *http.Request) {
	id, _ := strconv.ParseUint(r.PathValue("id"), 10, 64) // zero is no actor's
	if detail, found := v.src.Actor(id); found {
		writeJSON(w, http.StatusOK, detail)
	} else {
		http.Error(w, "no live actor has this id: /actors lists them", http.StatusNotFound)
	}
}

func (v *views) ready(w http.ResponseWriter, _ *http.Request) {
	member := v.src.Member()
	if why := member.Unready(); why != "" {
		http.Error(w, "not ready: "+report.Printable(why), http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "ready:", member.Role)
}

// overview is what the web page shows of this server. It holds no node's data.
type overview struct {
	Version  string       `json:"version"`
	Commands string       `json:"commands"`
	ID       zab.ServerID `json:"id"`
	Role     string       `json:"role"`
	Phase    string       `json:"phase"`
	// Unready is what /readyz gives as its reason.
	Unready string        `json:"unready,omitempty"`
	Leader  *zab.ServerID `json:"leader"`
	Epoch   zab.Epoch     `json:"epoch"`
	Uptime  float64       `json:"uptime_seconds"`

	// NoBrowsing says why this caller may not browse nodes.
	NoBrowsing string `json:"no_browsing,omitempty"`

	Requests timing `json:"requests"`
	Fsyncs   timing `json:"fsyncs"`

	Connections int   `json:"connections"`
	Sessions    int   `json:"sessions"`
	Nodes       int   `json:"nodes"`
	Watches     int   `json:"watches"`
	DataBytes   int64 `json:"data_bytes"`

	Actors report.Actor   `json:"actors"`
	Events []report.Event `json:"events"`
}

// timing holds totals, from two of which the page takes a rate and a mean.
type timing struct {
	Count   uint64  `json:"count"`
	Seconds float64 `json:"seconds"`
}

func (v *views) overview(w http.ResponseWriter, r *http.Request) {
	// The tree may take a moment, so the rest is read after it.
	actors := v.tree(r)
	settings, member, stats := v.src.Settings(), v.src.Member(), v.src.Stats()
	writeJSON(w, http.StatusOK, overview{
		Version: settings.Version, Commands: v.commands, ID: settings.ServerID,
		Role: member.Role.String(), Phase: member.Phase, Unready: member.Unready(), Leader: optionalID(member.Leader),
		Epoch: member.Epoch, Uptime: member.Uptime.Seconds(), NoBrowsing: v.browser.refusal(r),
		Requests:    timing{stats.Durations.Count, stats.Durations.Sum.Seconds()},
		Fsyncs:      timing{member.Fsyncs.Count, member.Fsyncs.Sum.Seconds()},
		Connections: stats.Connections, Sessions: stats.GlobalSessions + stats.LocalSessions,
		Nodes: stats.Nodes, Watches: stats.Watches, DataBytes: stats.DataBytes,
		Actors: actors, Events: append([]report.Event{}, v.src.Events()...),
	})
}
