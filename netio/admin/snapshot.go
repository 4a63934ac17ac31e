package admin

import (
	"errors"
	"io"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/troupe-zk/troupe/messages/acl"
)

// authorize demands every right on the root node, as Apache does of the commands
// that read or change data. It has answered the request if it returns false.
func (h *commandHandler) authorize(w http.ResponseWriter, r *http.Request, name string) bool {
	header := r.Header.Get("Authorization")
	if header == "" {
		respond(w, http.StatusUnauthorized, name, failure("Auth info is missing for the command"))
		return false
	}
	scheme, credential, _ := strings.Cut(header, " ")
	from, err := netip.ParseAddrPort(r.RemoteAddr)
	if err == nil && scheme == acl.X509 {
		credential, err = h.opts.HTTPS.subject(r)
	}
	if err == nil {
		err = h.src.Authorize(scheme, []byte(credential), from.Addr().Unmap())
	}
	switch {
	case err == nil:
		return true
	case errors.Is(err, ErrNotAuthorized):
		respond(w, http.StatusForbidden, name, failure("Not authorized"))
	default:
		respond(w, http.StatusUnauthorized, name, failure("Not authenticated"))
	}
	h.opts.Log.Warn().Str("command", name).Str("from", r.RemoteAddr).Msg("refused an admin command")
	return false
}

func (h *commandHandler) snapshot(w http.ResponseWriter, r *http.Request) {
	if !h.authorize(w, r, snapshotCommand) {
		return
	}
	if h.opts.NoSnapshot {
		respond(w, http.StatusServiceUnavailable, snapshotCommand, failure("admin.snapshot.enabled is false"))
		return
	}
	if wait := h.reserveSnapshot(); wait > 0 {
		w.Header().Set("Retry-After", strconv.Itoa(int(wait/time.Second)+1))
		respond(w, http.StatusTooManyRequests, snapshotCommand, failure("Too soon after the last snapshot: see admin.rateLimiterIntervalInMS"))
		return
	}
	snapshot, err := h.src.Snapshot()
	// A large tree may have taken longer than a reply is given.
	out := patientWriter{w}
	out.extend()
	if err != nil {
		respond(w, http.StatusInternalServerError, snapshotCommand, failure("Cannot take a snapshot: "+err.Error()))
		return
	}
	defer snapshot.Close()
	h.opts.Log.Info().Stringer("zxid", snapshot.Zxid).Str("from", r.RemoteAddr).Msg("took a snapshot for the admin port")
	size := strconv.FormatInt(snapshot.Size, 10)
	// Not through Set, which would capitalize Apache's names.
	w.Header()["last_zxid"] = []string{snapshot.Zxid.String()}
	w.Header()["snapshot_size"] = []string{size}
	if query := r.URL.Query(); query.Has("streaming") && !strings.EqualFold(query.Get("streaming"), "true") {
		respond(w, http.StatusOK, snapshotCommand, object{})
		return
	}
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("Content-Length", size)
	if _, err := io.Copy(out, snapshot); err != nil {
		h.opts.Log.Warn().Err(err).Msg("a snapshot's download broke off")
	}
}

// reserveSnapshot returns how long is left before the next snapshot may be taken.
func (h *commandHandler) reserveSnapshot() time.Duration {
	h.mu.Lock()
	defer h.mu.Unlock()
	wait := time.Until(h.lastSnapshot.Add(h.opts.SnapshotInterval))
	if wait <= 0 {
		h.lastSnapshot = time.Now()
	}
	return wait
}

// restore refuses: a tree swapped under one running member would differ from the
// others' at the same zxid.
func (h *commandHandler) restore(w http.ResponseWriter, r *http.Request) {
	if h.authorize(w, r, restoreCommand) {
		respond(w, http.StatusNotImplemented, restoreCommand,
			failure("Troupe does not restore into a running server: stop it and use `troupe data restore`"))
	}
}

// patientWriter applies the write timeout to each write, and not to the whole reply.
type patientWriter struct{ http.ResponseWriter }

func (p patientWriter) extend() {
	// If this fails the connection is gone, which the next write reports.
	_ = http.NewResponseController(p.ResponseWriter).SetWriteDeadline(time.Now().Add(writeTimeout))
}

func (p patientWriter) Write(b []byte) (int, error) {
	p.extend()
	return p.ResponseWriter.Write(b)
}
