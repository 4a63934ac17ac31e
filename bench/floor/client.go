package main

import (
	"bufio"
	"net"
	"sync"

	"github.com/troupe-zk/troupe/bench/proxy"
	"github.com/troupe-zk/troupe/messages/jute"
)

const prefixSize = 4

// client is a connection with one request at a time, and the one node that the load gives it.
type client struct {
	net.Conn
	mu    sync.Mutex
	value []byte
	stat  jute.Stat
	// out is the reply to the request under way.
	out jute.Writer
}

func (m *member) serve(conn net.Conn) {
	defer conn.Close()
	c, in := &client{Conn: conn}, bufio.NewReader(conn)
	for greeted := false; ; greeted = true {
		frame, err := proxy.ReadFrame(in)
		if err != nil {
			return
		}
		if c.prepare(frame[prefixSize:], greeted) {
			m.submit(frame, c)
		} else {
			c.answer()
		}
	}
}

// prepare makes the reply, and reports whether it must wait for a commit.
func (c *client) prepare(payload []byte, greeted bool) (isWrite bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.out.Reset()
	defer c.out.EndFrame(c.out.BeginFrame())
	if !greeted {
		(&jute.ConnectReply{TimeoutMillis: 40_000, Session: 1}).Encode(&c.out)
		return false
	}
	var header jute.RequestHeader
	r := jute.NewReader(payload)
	header.Decode(r)
	(&jute.ReplyHeader{Xid: header.Xid}).Encode(&c.out)
	switch header.Op {
	case jute.OpCreate:
		var create jute.CreateRequest
		create.Decode(r)
		c.value, c.stat.DataLength = create.Data, int32(len(create.Data))
		(&jute.PathReply{Path: create.Path}).Encode(&c.out)
	case jute.OpSetData:
		var set jute.SetDataRequest
		set.Decode(r)
		c.value = set.Data
		c.stat.Version++
		c.stat.Encode(&c.out)
	case jute.OpGetData:
		c.out.Buffer(c.value)
		c.stat.Encode(&c.out)
	}
	return header.Op == jute.OpSetData
}

func (c *client) answer() {
	c.mu.Lock()
	defer c.mu.Unlock()
	_, _ = c.Write(c.out.Bytes()) // the next read shows a closed socket
}
