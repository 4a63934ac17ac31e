package stage

import (
	"sync"

	"github.com/asynkron/protoactor-go/actor"
)

// mailbox is Troupe's protoactor mailbox. It has no bound of its own, because a
// full one could only block or lose: senders bound their work by credits.
type mailbox struct {
	owner   *Ref
	invoker actor.MessageInvoker

	mu        sync.Mutex
	user      ring[Message]
	system    ring[Message]
	scheduled bool // some goroutine holds the turn, or is about to
	suspended bool // after a failure, only system messages are taken
	closed    bool
}

func (m *mailbox) RegisterHandlers(invoker actor.MessageInvoker, _ actor.Dispatcher) {
	m.invoker = invoker
}

func (*mailbox) Start() {}

func (m *mailbox) PostUserMessage(msg any) { m.owner.Post(msg) }

func (m *mailbox) PostSystemMessage(msg any) {
	m.mu.Lock()
	m.system.push(msg)
	won := m.claimLocked()
	m.mu.Unlock()
	if won {
		m.owner.dispatch()
	}
}

func (m *mailbox) UserMessageCount() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.user.len
}

func (m *mailbox) pushUser(msg Message) (won bool) {
	m.mu.Lock()
	if m.closed {
		m.mu.Unlock()
		discard(msg)
		return false
	}
	m.user.push(msg)
	won = m.claimLocked()
	m.mu.Unlock()
	return won
}

func (m *mailbox) claimLocked() bool {
	won := !m.scheduled
	m.scheduled = true
	return won
}

// claim takes the turn if nobody has it.
func (m *mailbox) claim() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.claimLocked()
}

// release gives the turn up, unless there is more to do.
func (m *mailbox) release() (more bool) {
	m.mu.Lock()
	more = m.system.len > 0 || m.user.len > 0 && !m.suspended
	m.scheduled = more
	m.mu.Unlock()
	return more
}

// pop returns the next message, or nil.
func (m *mailbox) pop() (msg Message, system bool) {
	m.mu.Lock()
	switch {
	case m.system.len > 0:
		msg, system = m.system.pop(), true
	case m.user.len > 0 && !m.suspended:
		msg = m.user.pop()
	}
	m.mu.Unlock()
	return msg, system
}

func (m *mailbox) suspend(suspended bool) {
	m.mu.Lock()
	m.suspended = suspended
	m.mu.Unlock()
}

// close discards what waits, and all that comes later.
func (m *mailbox) close() {
	m.mu.Lock()
	left := m.user
	m.user, m.closed = ring[Message]{}, true
	m.mu.Unlock()
	for left.len > 0 {
		discard(left.pop())
	}
}

// ring is a queue that allocates only to grow.
type ring[T any] struct {
	slots     []T // a power of two of them
	head, len int
}

// keptSlots is the most that an empty ring holds on to.
const keptSlots = 4096

func (q *ring[T]) push(v T) {
	if q.len == len(q.slots) {
		grown := make([]T, max(4, 2*q.len))
		copy(grown[copy(grown, q.slots[q.head:]):], q.slots[:q.head])
		q.slots, q.head = grown, 0
	}
	q.slots[(q.head+q.len)&(len(q.slots)-1)] = v
	q.len++
}

func (q *ring[T]) pop() T {
	var zero T
	v := q.slots[q.head]
	q.slots[q.head] = zero
	q.head = (q.head + 1) & (len(q.slots) - 1)
	if q.len--; q.len == 0 && len(q.slots) > keptSlots {
		*q = ring[T]{}
	}
	return v
}
