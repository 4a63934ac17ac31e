package admin

import (
	"cmp"
	"embed"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/http/pprof"
	"net/netip"
	"net/url"
	"path"
	"slices"
	"strings"
	"sync"

	"github.com/troupe-zk/troupe/messages/zab"
)

//go:embed page
var page embed.FS

// contentPolicy lets the page load its own files and data, and keeps its script
// from turning any string into markup.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

func newHandler(src Source, opts Options) (http.Handler, error) {
	mux := http.NewServeMux()
	// The collectors are made on the first scrape: most servers never see one.
	metrics := sync.OnceValue(func() http.Handler { return newMetricsHandler(src) })
	mux.HandleFunc("GET /metrics", func(w http.ResponseWriter, r *http.Request) { metrics().ServeHTTP(w, r) })
	if opts.MetricsOnly {
		return guard(mux, opts), nil
	}

	base, err := commandPath(opts.CommandURL)
	if err != nil {
		return nil, err
	}
	commands := &commandHandler{src: src, opts: opts, base: base}
	mux.HandleFunc("GET "+base, commands.list)
	mux.HandleFunc("GET "+base+"/{$}", commands.list)
	mux.HandleFunc("GET "+base+"/{name}", commands.run)
	mux.HandleFunc("POST "+base+"/{name}", commands.run)

	browser := &browser{src: src, enabled: opts.BrowseNodes, visits: make(chan struct{}, maxVisits)}
	views := &views{src: src, commands: base, browser: browser}
	mux.HandleFunc("POST /actors/trace/{verb}", views.trace)
	mux.HandleFunc("POST /page/node", browser.serve)
	mux.HandleFunc("GET /actors", views.actors)
	mux.HandleFunc("GET /actors/{id}", views.actor)
	mux.HandleFunc("GET /overview", views.overview)
	mux.HandleFunc("GET /members", (&roster{src: src}).serve)
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", views.ready)
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, r *http.Request) { http.ServeFileFS(w, r, page, "page/index.html") })
	mux.Handle("GET /page/{file}", http.FileServerFS(page))
	routeProfiles(mux, opts.Pprof)
	return guard(mux, opts), nil
}

func commandPath(setting string) (string, error) {
	base := path.Clean(cmp.Or(setting, "/commands"))
	first, _, _ := strings.Cut(strings.TrimPrefix(base, "/"), "/")
	taken := []string{"", "actors", "debug", "healthz", "members", "metrics", "overview", "page", "readyz"}
	if base[0] != '/' || (&url.URL{Path: base}).EscapedPath() != base || slices.Contains(taken, first) {
		return "", fmt.Errorf("admin.commandURL is %q, but must be a plain path that is not in use, such as /commands", setting)
	}
	return base, nil
}

// routeProfiles leaves out cmdline, since --set may hold a password.
func routeProfiles(mux *http.ServeMux, enabled bool) {
	if !enabled {
		mux.HandleFunc("GET /debug/pprof/", func(w http.ResponseWriter, _ *http.Request) {
			http.Error(w, "profiles are off: start the server with admin.pprof=true", http.StatusNotFound)
		})
		return
	}
	mux.HandleFunc("GET /debug/pprof/", pprof.Index)
	mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
	mux.HandleFunc("GET /debug/pprof/trace", pprof.Trace)
}

// guard keeps other web sites from using the operator's browser to reach the port.
func guard(next http.Handler, opts Options) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", contentPolicy)
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		switch site := r.Header.Get("Sec-Fetch-Site"); {
		case !opts.MetricsOnly && onlyOnLoopback(r, opts.Host) && !isLocalName(r.Host, opts.Host):
			http.Error(w, "on loopback, this port answers only to localhost, to addresses, and to the name in admin.serverAddress", http.StatusForbidden)
		case (site == "cross-site" || site == "same-site") && r.URL.Path != "/":
			http.Error(w, "other sites may link only to the front page", http.StatusForbidden)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

// onlyOnLoopback reports whether the port, which was bound to host, cannot be
// reached from other machines. Its operator then relies on that.
func onlyOnLoopback(r *http.Request, host string) bool {
	if addr, err := netip.ParseAddr(host); err == nil && addr.IsUnspecified() {
		return false
	}
	local, _ := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr)
	return local == nil || local.IP.IsLoopback()
}

// isLocalName reports whether a Host header holds no name that a stranger's DNS
// could point at loopback.
func isLocalName(hostPort, own string) bool {
	host := strings.ToLower((&url.URL{Host: hostPort}).Hostname())
	_, err := netip.ParseAddr(host)
	return err == nil || host == "" || strings.EqualFold(host, own) || host == "localhost" || strings.HasSuffix(host, ".localhost")
}

func writeJSON(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	_ = encoder.Encode(body) // fails only if the reader has gone
}

// optionalID is null in JSON where no server is meant.
func optionalID(id zab.ServerID) *zab.ServerID {
	if id == zab.NoServer {
		return nil
	}
	return &id
}
