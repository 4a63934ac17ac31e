package client

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"github.com/troupe-zk/troupe/messages/jute"
)

const defaultPort = "2181"

// parseConnectString splits "a:1,b/root" into host:port pairs and a chroot.
func parseConnectString(s string) (hosts []string, root chroot, err error) {
	if strings.Contains(s, "://") {
		return nil, "", fmt.Errorf("connect string %q: want HOST:PORT,HOST:PORT with no scheme", s)
	}
	list, path, _ := strings.Cut(s, "/")
	if path != "" {
		if err := jute.ValidatePath("/" + path); err != nil {
			return nil, "", fmt.Errorf("connect string %q: chroot: %w", s, err)
		}
		root = chroot("/" + path)
	}
	for entry := range strings.SplitSeq(list, ",") {
		if entry = strings.TrimSpace(entry); entry == "" {
			continue
		}
		host, ok := withPort(entry)
		if !ok {
			return nil, "", fmt.Errorf("connect string %q: %q is not HOST or HOST:PORT", s, entry)
		}
		hosts = append(hosts, host)
	}
	if len(hosts) == 0 {
		return nil, "", fmt.Errorf("connect string %q names no server", s)
	}
	return hosts, root, nil
}

func withPort(entry string) (hostPort string, ok bool) {
	if ip, err := netip.ParseAddr(strings.Trim(entry, "[]")); err == nil {
		return net.JoinHostPort(ip.String(), defaultPort), true
	}
	if !strings.Contains(entry, ":") {
		entry += ":" + defaultPort
	}
	host, port, err := net.SplitHostPort(entry)
	if err != nil {
		return "", false
	}
	number, err := strconv.ParseUint(port, 10, 16)
	return entry, host != "" && err == nil && number != 0
}

// chroot is the node that a client's paths are relative to, or "" for the root.
type chroot string

// resolve validates a client's path and gives the server's. The server appends
// digits to a sequential one, which may therefore end in a slash.
func (c chroot) resolve(path string, sequential bool) (string, error) {
	checked := path
	if sequential {
		checked += "0"
	}
	if err := jute.ValidatePath(checked); err != nil {
		return "", fmt.Errorf("%w: %w", ErrBadArguments, err)
	}
	if c != "" && checked == "/" {
		return string(c), nil
	}
	return string(c) + path, nil
}

// strip gives the client's path for one of the server's that lies in the chroot.
func (c chroot) strip(path string) string {
	if path = strings.TrimPrefix(path, string(c)); path == "" {
		return "/"
	}
	return path
}

func (c chroot) contains(path string) bool {
	return path == string(c) || strings.HasPrefix(path, string(c)+"/")
}
