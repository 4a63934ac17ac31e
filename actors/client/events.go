package client

import "github.com/troupe-zk/troupe/actors/stage"

// delivery is a run of replies and events, in the order that the server sent them.
type delivery struct {
	items []item
	// link, if set, may read again once these are delivered.
	link *link
}

// item is a settled call, or else an event.
type item struct {
	call  *call
	event Event
	// watches is whom the event is for. The watch manager fills it in.
	watches []*Watch
}

// deliver is the event actor. It never waits for a consumer, and since it also
// hands out replies, an event is in its channel before any call that shows the
// change returns.
func deliver(_ *stage.Context, msg stage.Message) error {
	d, ok := msg.(*delivery)
	if !ok {
		return nil
	}
	for i := range d.items {
		it := &d.items[i]
		if it.call != nil {
			it.call.finish()
		}
		for _, w := range it.watches {
			w.push(it.event)
		}
	}
	if d.link != nil {
		d.link.credit()
	}
	return nil
}

// Discard still delivers, so the end of a session swallows no reply.
func (d *delivery) Discard() { _ = deliver(nil, d) }
