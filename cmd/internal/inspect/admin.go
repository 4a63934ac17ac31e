// Package inspect fetches and prints what `troupe actors` and `troupe status` show.
package inspect

import (
	"cmp"
	"context"
	"crypto/tls"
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
	maxTreeBytes  = 128 << 20
	maxErrorBytes = 200
)

// Admin is a server's admin port.
type Admin struct {
	// Addresses are tried in order. The first that answers is then the only one.
	Addresses []string
	// Unfolded asks for every actor of a crowd.
	Unfolded bool
	// TLS is for addresses that begin with https://. Nil trusts the system's authorities.
	TLS *tls.Config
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
	r := request{path: "actors"}
	if a.Unfolded {
		r.query = "fold=false"
	}
	if err = a.call(ctx, address, r, &tree); err == nil && tree.Name == "" {
		err = errors.New("its answer is no actor tree")
	}
	return tree, err
}

// request is a GET unless it says otherwise.
type request struct{ method, path, query string }

// call decodes the JSON that an admin port answers with.
func (a *Admin) call(ctx context.Context, address string, r request, answer any) error {
	target, err := AdminURL(address)
	if err != nil {
		return err
	}
	target = target.JoinPath(r.path)
	target.RawQuery = r.query
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, r.method, target.String(), http.NoBody)
	if err != nil {
		return err
	}
	// An admin port is reached directly, whatever HTTP_PROXY says.
	response, err := (&http.Transport{DisableKeepAlives: true, TLSClientConfig: a.TLS}).RoundTrip(request)
	var syscall *os.SyscallError
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("no answer within %v", fetchTimeout)
	case errors.As(err, &syscall):
		return syscall.Err
	case errors.Is(err, io.EOF):
		return errors.New("it closed without an answer, as a client port does")
	case err != nil:
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		text, _ := io.ReadAll(io.LimitReader(response.Body, maxErrorBytes))
		return fmt.Errorf("it answered %s: %s", response.Status, report.Printable(strings.TrimSpace(string(text))))
	}
	if err := json.NewDecoder(io.LimitReader(response.Body, maxTreeBytes)).Decode(answer); err != nil {
		return fmt.Errorf("its answer is not Troupe's: %w", err)
	}
	return nil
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

// WriteJSON prints what was fetched for programs.
func WriteJSON[T report.Actor | report.ActorDetail | Status | Trace](w io.Writer, value T) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}
