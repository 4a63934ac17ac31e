package admin

import (
	"context"
	"encoding/json"
	"net/http"
	"net/netip"
	"time"

	"github.com/troupe-zk/troupe/netio/report"
)

const (
	maxVisits     = 4
	maxVisitBytes = 64 << 10
	visitTimeout  = 4 * time.Second
)

// browser serves the page's view of nodes.
type browser struct {
	src     Source
	enabled bool
	visits  chan struct{}
}

// refusal says why a caller may not browse, or is "". The session comes from this
// machine, so a caller from elsewhere would borrow its address for ip ACLs.
func (b *browser) refusal(r *http.Request) string {
	from, _ := netip.ParseAddrPort(r.RemoteAddr)
	switch {
	case !b.enabled:
		return "Browsing nodes is off: start the server with admin.browseNodes=true."
	case !from.Addr().IsLoopback() || !isLocalName(r.Host, "") || r.Header.Get("X-Forwarded-For")+r.Header.Get("Forwarded") != "":
		return "Nodes can be browsed only from the server's own machine, or through ssh -L."
	}
	return ""
}

func (b *browser) serve(w http.ResponseWriter, r *http.Request) {
	if why := b.refusal(r); why != "" {
		http.Error(w, why, http.StatusForbidden)
		return
	}
	var visit report.Visit
	if json.NewDecoder(http.MaxBytesReader(w, r.Body, maxVisitBytes)).Decode(&visit) != nil {
		http.Error(w, `the body must be JSON such as {"path": "/"}, of at most 64 KiB`, http.StatusBadRequest)
		return
	}
	select {
	case b.visits <- struct{}{}:
		defer func() { <-b.visits }()
	default:
		http.Error(w, "too many nodes are being read at once: try again", http.StatusTooManyRequests)
		return
	}
	ctx, cancel := context.WithTimeout(r.Context(), visitTimeout)
	defer cancel()
	node, err := b.src.Browse(ctx, visit)
	if err != nil {
		http.Error(w, err.Error(), http.StatusUnprocessableEntity)
		return
	}
	writeJSON(w, http.StatusOK, node)
}
