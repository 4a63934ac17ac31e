package client

import (
	"errors"
	"fmt"

	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
)

// onReceived is the send actor's other half: it pairs replies with their calls.
func (s *sender) onReceived(ctx *stage.Context, msg received) {
	if msg.link != s.link {
		return
	}
	s.settled = delivery{link: msg.link, items: make([]item, 0, len(msg.frames))}
	for _, frame := range msg.frames {
		err := s.onFrame(ctx, frame)
		switch {
		case err == nil:
			continue
		case errors.Is(err, ErrSessionExpired), errors.Is(err, ErrClosed):
			s.end(ctx, err)
		default:
			s.drop(ctx, err)
		}
		return
	}
}

// onFrame returns an error if the link is of no more use.
func (s *sender) onFrame(ctx *stage.Context, frame inbound) error {
	var header jute.ReplyHeader
	r := jute.NewReader(frame.payload)
	if header.Decode(r); r.Err() != nil {
		return fmt.Errorf("malformed reply: %w", r.Err())
	}
	queue := &s.pending
	switch header.Xid {
	case jute.XidEvent:
		var event jute.Event
		if event.Decode(r); r.Err() != nil {
			return fmt.Errorf("malformed event: %w", r.Err())
		}
		s.settled.items = append(s.settled.items, item{event: Event{EventType(event.Type), event.Path}})
		return nil
	case jute.XidPing:
		return s.onPong(ctx, header.Code)
	case jute.XidAuth:
		queue = &s.auths
	default:
	}
	if len(*queue) == 0 || (*queue)[0].xid != header.Xid {
		return fmt.Errorf("the server answered request %d out of turn", header.Xid)
	}
	k := (*queue)[0]
	(*queue)[0], *queue = nil, (*queue)[1:]
	k.reply = *r
	if frame.size > len(frame.payload) {
		s.settle(k, k.unanswered(fmt.Errorf("%w: the reply has %d bytes, and the limit is %d", ErrTooLarge, frame.size, s.client.maxReply)))
		return nil
	}
	return s.onReply(k, header)
}

func (s *sender) onReply(k *call, header jute.ReplyHeader) error {
	// The next replay catches up from this zxid. A reply to one batch of a replay
	// must not move it, or the later batches could miss changes.
	if seen := &s.greeting.connect.LastZxidSeen; k.xid > 0 && header.Zxid != jute.NoZxid {
		*seen = max(*seen, header.Zxid)
	}
	switch header.Code {
	case jute.OK:
		s.settle(k, nil)
		if k.credential != nil {
			s.greeting.credentials = withCredential(s.greeting.credentials, *k.credential)
		}
		if k.op == jute.OpCloseSession {
			return ErrClosed
		}
		return nil
	case jute.SessionExpired, jute.AuthFailed:
		s.settle(k, header.Code)
		return header.Code
	case jute.SessionMoved:
		s.settle(k, fmt.Errorf("%w: %w", ErrConnectionLost, header.Code))
		return header.Code
	case jute.ConnectionLoss, jute.OperationTimeout, jute.RequestTimeout:
		s.settle(k, k.unanswered(header.Code))
	default:
		s.settle(k, header.Code)
	}
	if k.xid == jute.XidSetWatches {
		return fmt.Errorf("the server refused the session's watches: %w", header.Code)
	}
	return nil
}
