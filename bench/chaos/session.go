package main

import (
	"context"
	"errors"
	"net"
	"time"

	"github.com/go-zookeeper/zk"
)

const (
	// sessionTimeout is short, so that a client soon leaves a paused server.
	sessionTimeout = 30 * tick
	// pace is the least time between a worker's calls. It bounds the history.
	pace = 2 * time.Millisecond
)

var anyone = zk.WorldACL(zk.PermAll)

type quiet struct{}

func (quiet) Printf(string, ...any) {}

// eagerHosts keeps go-zookeeper from sleeping for a second after each turn of
// the list, which would leave the moments after an election without load.
type eagerHosts struct{ zk.HostProvider }

func (h eagerHosts) Next() (server string, retryStart bool) {
	server, _ = h.HostProvider.Next()
	time.Sleep(5 * pace)
	return server, false
}

// dial uses go-zookeeper, which shares no code with the server. Calls fail once ctx is done.
func dial(ctx context.Context, servers []string, timeout time.Duration) (*zk.Conn, error) {
	conn, _, err := zk.Connect(servers, timeout, zk.WithLogger(quiet{}), zk.WithHostProvider(eagerHosts{zk.NewDNSHostProvider()}))
	if err == nil {
		context.AfterFunc(ctx, conn.Close)
	}
	return conn, err
}

// repeat calls step, in a session of its own, until ctx is done or step fails
// with more than a lost connection.
func repeat(ctx context.Context, servers []string, step func(*zk.Conn) error) error {
	conn, err := dial(ctx, servers, sessionTimeout)
	for ; ctx.Err() == nil && (err == nil || isCutOff(err)); sleep(ctx, pace) {
		err = step(conn)
	}
	if isCutOff(err) {
		return nil
	}
	return err
}

// isCutOff reports an error that leaves a call's outcome unknown.
func isCutOff(err error) bool {
	if _, ok := errors.AsType[*net.OpError](err); ok {
		return true
	}
	return errors.Is(err, zk.ErrConnectionClosed) || errors.Is(err, zk.ErrNoServer) || errors.Is(err, zk.ErrClosing) ||
		errors.Is(err, zk.ErrSessionExpired) || errors.Is(err, zk.ErrSessionMoved)
}

func createRoots(servers []string) error {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	conn, err := dial(ctx, servers, patience)
	for _, path := range append([]string{ledgerRoot, guardedPath}, registerPaths...) {
		if err == nil {
			_, err = conn.Create(path, nil, 0, anyone)
		}
	}
	return err
}
