package cluster

import (
	"context"
	"fmt"
	"io"
	"net"
	"regexp"
	"strconv"
	"time"
)

// The modes that srvr reports.
const (
	Standalone = "standalone"
	Leader     = "leader"
	Follower   = "follower"
	Observer   = "observer"
	ReadOnly   = "read-only"
)

const (
	wordTimeout  = 2 * time.Second
	maxWordReply = 64 << 20
	pollInterval = 10 * time.Millisecond
)

// Status is what a serving member says to srvr.
type Status struct {
	Mode  string
	Zxid  int64
	Nodes int
}

var srvrReply = regexp.MustCompile(`Zxid: 0x([0-9a-f]{1,16})\nMode: (\S+)\nNode count: (\d+)`)

// Word sends a four-letter word and returns the answer.
func (m *Member) Word(ctx context.Context, word string) (string, error) {
	conn, err := (&net.Dialer{Timeout: wordTimeout}).DialContext(ctx, "tcp", m.Addr)
	if err != nil {
		return "", err
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(wordTimeout)) // the write reports a closed socket
	if _, err := io.WriteString(conn, word); err != nil {
		return "", err
	}
	answer, err := io.ReadAll(io.LimitReader(conn, maxWordReply))
	return string(answer), err
}

// Status fails unless the member is serving.
func (m *Member) Status(ctx context.Context) (Status, error) {
	answer, err := m.Word(ctx, "srvr")
	if err != nil {
		return Status{}, err
	}
	fields := srvrReply.FindStringSubmatch(answer)
	if fields == nil {
		return Status{}, fmt.Errorf("srvr answers %q", answer)
	}
	zxid, _ := strconv.ParseUint(fields[1], 16, 64) // the pattern admits nothing else
	nodes, err := strconv.Atoi(fields[3])
	return Status{Mode: fields[2], Zxid: int64(zxid), Nodes: nodes}, err
}

// AwaitServing waits until the member serves reads and writes. It fails at once
// if the server exits.
func (m *Member) AwaitServing(ctx context.Context) error {
	var status Status
	var last error
	err := poll(ctx, func() (bool, error) {
		status, last = m.Status(ctx)
		return last == nil && status.Mode != ReadOnly, m.Crashed()
	})
	if err != nil && ctx.Err() != nil {
		return fmt.Errorf("%v is not serving: %w; its log ends:\n%s", m, err, m.LogTail(20))
	}
	return err
}

func poll(ctx context.Context, done func() (bool, error)) error {
	for {
		if ok, err := done(); ok || err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(pollInterval):
		}
	}
}
