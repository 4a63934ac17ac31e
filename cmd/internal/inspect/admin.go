// Package inspect fetches and prints what `troupe actors` and `troupe status` show.
package inspect

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/troupe-zk/troupe/netio/admin"
	"github.com/troupe-zk/troupe/netio/report"
)

const (
	fetchTimeout = 5 * time.Second
	// maxTreeBytes holds an unfolded tree of some hundred thousand actors.
	maxTreeBytes = 128 << 20
)

// Admin is a server's admin port.
type Admin struct {
	// Addresses are tried in order. The first that answers is then the only one.
	Addresses []string
	// Unfolded asks for every actor of a crowd.
	Unfolded bool
}

// Actors fetches the supervision tree.
func (a *Admin) Actors(ctx context.Context) (report.Actor, error) {
	var causes []string
	for _, address := range a.Addresses {
		tree, err := a.fetch(ctx, address)
		if err == nil {
			a.Addresses = []string{address}
			return tree, nil
		}
		causes = append(causes, fmt.Sprintf("%s: %v", address, err))
	}
	return report.Actor{}, fmt.Errorf("no actors from %s (--admin takes a server's admin port)",
		report.Printable(strings.Join(causes, "; nor from ")))
}

func (a *Admin) fetch(ctx context.Context, address string) (tree report.Actor, err error) {
	target, err := AdminURL(address)
	if err != nil {
		return tree, err
	}
	if target = target.JoinPath("actors"); a.Unfolded {
		target.RawQuery = "fold=false"
	}
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, target.String(), http.NoBody)
	if err != nil {
		return tree, err
	}
	// An admin port is reached directly, whatever HTTP_PROXY says.
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	var syscall *os.SyscallError
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return tree, fmt.Errorf("no answer within %v", fetchTimeout)
	case errors.As(err, &syscall):
		return tree, syscall.Err
	case errors.Is(err, io.EOF):
		return tree, errors.New("it closed without an answer, as a client port does")
	case err != nil:
		return tree, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return tree, fmt.Errorf("it answered %s", response.Status)
	}
	if err := json.NewDecoder(io.LimitReader(response.Body, maxTreeBytes)).Decode(&tree); err != nil {
		return tree, fmt.Errorf("its answer is no actor tree: %w", err)
	}
	if tree.Name == "" {
		return tree, errors.New("its answer is no actor tree")
	}
	return tree, nil
}

// AdminURL takes a URL, host:port, a host or a port.
func AdminURL(address string) (*url.URL, error) {
	if !strings.Contains(address, "://") {
		hostPort, err := withDefaults(address, admin.DefaultPort)
		return &url.URL{Scheme: "http", Host: hostPort}, err
	}
	return url.Parse(address)
}

// withDefaults completes host:port, either half of which may be missing.
func withDefaults(address string, defaultPort int) (string, error) {
	host, port, err := net.SplitHostPort(address)
	if _, notPort := strconv.Atoi(address); notPort == nil {
		host, port = "", address
	} else if err != nil {
		host, port = strings.Trim(address, "[]"), strconv.Itoa(defaultPort)
	}
	if n, err := strconv.ParseUint(port, 10, 16); address == "" || err != nil || n == 0 {
		return "", fmt.Errorf("%q is not host:port, with a port from 1 to 65535", address)
	}
	return net.JoinHostPort(cmp.Or(host, "127.0.0.1"), port), nil
}

// WriteJSON prints a tree or a status for programs.
func WriteJSON[T report.Actor | Status](w io.Writer, value T) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}
