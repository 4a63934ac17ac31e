package client

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/netio/sasl"
)

// greetingLimit bounds the frames that come before a link is in use.
const greetingLimit = 2 * sasl.MaxToken

// greeting is what a session brings to each new connection.
type greeting struct {
	connect     jute.ConnectRequest
	sasl        login
	credentials []jute.AuthRequest
}

// greet opens or resumes the session and proves who it is. It blocks.
func (l *link) greet(ctx context.Context, g *greeting, host string, random rand.Source) (err error) {
	var exchange sasl.Initiator
	if g.sasl != nil {
		if exchange, err = g.sasl.begin(ctx, host, random); err != nil {
			return err
		}
	}
	stop := context.AfterFunc(ctx, func() { _ = l.socket.Close() })
	err = l.handshake(&g.connect)
	if err == nil && exchange != nil {
		err = sasl.LogIn(exchange, l.askSASL, loginFailed)
	}
	for i := 0; err == nil && i < len(g.credentials); i++ {
		_, err = l.request(jute.XidAuth, jute.OpAuth, &g.credentials[i])
	}
	if !stop() {
		return errors.New("the server accepted the connection and did not answer")
	}
	return err
}

func (l *link) handshake(request *jute.ConnectRequest) error {
	var w jute.Writer
	w.BeginFrame()
	request.Encode(&w)
	l.began = time.Now()
	r, err := l.exchange(&w)
	if errors.Is(err, errHungUp) {
		return fmt.Errorf("%w (it may have no quorum, have too many connections, or expect TLS)", err)
	} else if err != nil {
		return err
	}
	l.reply.Decode(r)
	switch {
	case r.Err() != nil:
		return fmt.Errorf("malformed handshake: %w", r.Err())
	case l.reply.TimeoutMillis <= 0 && request.Session == 0:
		return errors.New("the server refused to open a session")
	case l.reply.TimeoutMillis <= 0, request.Session != 0 && l.reply.Session != request.Session:
		return ErrSessionExpired
	}
	return nil
}

func (l *link) askSASL(token []byte) ([]byte, error) {
	r, err := l.request(0, jute.OpSASL, &jute.SASLToken{Token: token})
	if errors.Is(err, jute.SessionClosedRequireAuth) {
		return nil, loginFailed(err) // a server that requires SASL refuses with this code
	} else if err != nil {
		return nil, err
	}
	var answer jute.SASLToken
	answer.Decode(r)
	return answer.Token, r.Err()
}

func (l *link) request(xid jute.Xid, op jute.OpCode, body jute.Message) (*jute.Reader, error) {
	var w jute.Writer
	w.BeginRequest(xid, op)
	body.Encode(&w)
	r, err := l.exchange(&w)
	if err != nil {
		return nil, err
	}
	var header jute.ReplyHeader
	if header.Decode(r); header.Code != jute.OK {
		return nil, header.Code
	}
	return r, r.Err()
}

// exchange ends and sends the frame in w, and reads one.
func (l *link) exchange(w *jute.Writer) (*jute.Reader, error) {
	w.EndFrame(0)
	if _, err := l.stream.Write(w.Bytes()); err != nil {
		return nil, err
	}
	size, err := l.peekSize()
	if err != nil {
		return nil, err
	}
	if size > greetingLimit {
		start, _ := l.in.Peek(prefixSize)
		return nil, fmt.Errorf("the server expects TLS, or is not a ZooKeeper server: it sent %q", start)
	}
	frame, err := l.readFrame(greetingLimit)
	return jute.NewReader(frame.payload), err
}
