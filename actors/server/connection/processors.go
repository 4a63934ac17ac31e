package connection

import (
	"errors"
	"net"

	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/relay"
	"github.com/troupe-zk/troupe/netio"
)

// This file is the connection's side of its extension.Passage, which it has only
// if some user's processor runs at OnRequest.

// The Passage tells replies from events by this xid, so a request that had it could
// get the next one's reply past the processors.
var errEventXid = errors.New("it sent a request with the xid of an event")

// peekPassed is peek for a connection with a Passage. A request that the processors
// have yet to see has not arrived, as far as the rest of the connection knows.
func (c *connection) peekPassed() (relay.Request, bool, error) {
	if head := c.passage.Head(); head != nil {
		return *head, true, nil
	}
	if c.passage.Busy() {
		return relay.Request{}, false, nil
	}
	r, whole, err := c.peekFrame()
	if whole && r.Xid == jute.XidEvent {
		return r, false, errEventXid
	}
	return r, whole && !c.isForProcessors(&r), err
}

func (c *connection) isForProcessors(r *relay.Request) bool {
	return c.identity.trusted && c.passage.Wants(r)
}

// lend sends the next request through the processors, if it is for them, and with
// it those behind it that have the same identities.
func (c *connection) lend(ctx *stage.Context) {
	if c.passage.Busy() {
		return
	}
	if r, ok := c.peekLendable(); !ok || !c.isForProcessors(&r) {
		return
	}
	count, bytes := 0, 0
	c.passage.Lend(ctx, c.identity.ids, func() (relay.Request, bool) {
		r, ok := c.peekLendable()
		if !ok || count == maxBatchRequests || bytes >= maxBatchBytes {
			return r, false
		}
		c.dropFrame(&r)
		count, bytes = count+1, bytes+cost(&r)
		return r, true
	})
}

// peekLendable leaves a bad frame for next to meet in its turn.
func (c *connection) peekLendable() (relay.Request, bool) {
	r, whole, _ := c.peekFrame()
	return r, whole && r.Xid != jute.XidEvent && r.Op != jute.OpAuth && r.Op != jute.OpSASL && r.Op != jute.OpCloseSession
}

// passOutput replaces the output with what the processors let out.
func (c *connection) passOutput(ctx *stage.Context) {
	c.out = c.passage.Outgoing(ctx, c.out)
	if why := c.passage.HangUp(); why != (chain.Reason{}) {
		c.hangUp(ctx, why)
	}
}

// ownConn is a processor's connection to its own server. No limit on connections and
// no login applies to it.
type ownConn struct {
	netio.Conn
	ids []jute.ID
}

// DialOwn connects from within the server, with those identities.
func DialOwn(clients *stage.Ref, ids []jute.ID) net.Conn {
	conn, other := netio.Pipe()
	clients.Post(accepted{conn: ownConn{conn, ids}})
	return other
}

func isOwn(conn netio.Conn) bool {
	_, own := conn.(ownConn)
	return own
}

// addOwn gives a processor's connection its identities.
func (i *identity) addOwn(conn netio.Conn) {
	if own, ok := conn.(ownConn); ok {
		for _, id := range own.ids {
			i.add(id, false)
		}
		i.trusted = true
	}
}
