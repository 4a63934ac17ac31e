package main

import (
	"context"
	"net"
	"sync/atomic"
	"time"
)

// muffler holds back what one client sends, as if that client had been paused.
type muffler struct{ until atomic.Pointer[time.Time] }

func (m *muffler) mute(d time.Duration) { m.until.Store(new(time.Now().Add(d))) }

func (m *muffler) dial(ctx context.Context, network, addr string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, network, addr)
	if err != nil {
		return nil, err
	}
	return muffled{conn, m}, nil
}

type muffled struct {
	net.Conn
	*muffler
}

func (c muffled) Write(data []byte) (int, error) {
	if until := c.until.Load(); until != nil {
		time.Sleep(time.Until(*until))
	}
	return c.Conn.Write(data)
}
