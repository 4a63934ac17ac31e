package words

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"

	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/report"
)

// selfWord is Troupe's own. It holds what srvr has no room for, since monitors
// match every line of that, and the whole of its answer when there is no quorum.
const selfWord = "self"

func self(out *bytes.Buffer, src report.Source) {
	settings := src.Settings()
	fmt.Fprintf(out, "Server: %v\n", settings.ServerID)
	if settings.AdminURL != "" {
		fmt.Fprintf(out, "Admin: %s\n", settings.AdminURL)
	}
	if why := src.Member().Unready(); why != "" {
		fmt.Fprintf(out, "Not ready: %s\n", report.Printable(why))
	}
}

func (s *Sighting) parseSelf(reply string) {
	values := parseLines(reply)
	if id, err := strconv.ParseInt(values["Server"], 10, 64); err == nil {
		s.ID, s.Unready, s.Admin = new(zab.ServerID(id)), values["Not ready"], reachableAdmin(values["Admin"], s.Address)
	}
}

// reachableAdmin turns the URL that an admin port is bound to into one that leads
// there from here, or "". Only its scheme and port are taken on trust: the host is
// that of the client port, so that an answer cannot send anyone to a third party.
func reachableAdmin(bound, clientAddress string) string {
	admin, err := url.Parse(bound)
	if err != nil || admin.Scheme != "http" && admin.Scheme != "https" || admin.Port() == "" {
		return ""
	}
	host, _, _ := net.SplitHostPort(clientAddress)
	if isLoopback(admin.Hostname()) {
		if !isLoopback(host) {
			return ""
		}
		host = admin.Hostname()
	}
	return admin.Scheme + "://" + net.JoinHostPort(host, admin.Port())
}

// ClientAddress is where others reach a member's client port. It is "" if the
// server line names none, or one that only the member's own host can reach.
func ClientAddress(m zab.Member) string {
	host := m.ClientHost
	if addr, err := netip.ParseAddr(host); host == "" || err == nil && addr.IsUnspecified() {
		host = m.Host
	}
	if m.ClientPort == 0 || isLoopback(host) && !isLoopback(m.Host) {
		return ""
	}
	return net.JoinHostPort(host, strconv.Itoa(m.ClientPort))
}

// GuessAddress is where a member's client port is likely to be if its server line
// does not say: on its host, at the port that another member has. It is "" if
// members share the host, since their ports then differ.
func GuessAddress(m zab.Member, all []zab.Member, port int) string {
	if port == 0 || slices.ContainsFunc(all, func(other zab.Member) bool { return other.ID != m.ID && other.Host == m.Host }) {
		return ""
	}
	return net.JoinHostPort(m.Host, strconv.Itoa(port))
}

func isLoopback(host string) bool {
	addr, err := netip.ParseAddr(host)
	return host == "localhost" || err == nil && addr.IsLoopback()
}
