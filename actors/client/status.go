package client

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"
)

// State is where a session stands.
type State int

// The states. The last three are final.
const (
	connecting State = iota
	// Connected sessions are being served.
	Connected
	// ReadOnly sessions are served by a server without a quorum. See [WithReadOnly].
	ReadOnly
	// Disconnected sessions are looking for a server. Calls wait.
	Disconnected
	// Expired sessions were ended by the ensemble.
	Expired
	// AuthFailed sessions had their credentials refused on a new connection.
	AuthFailed
	// Closed sessions were ended by [Client.Close].
	Closed
)

func (s State) String() string {
	if s < connecting || s > Closed {
		return fmt.Sprintf("State(%d)", int(s))
	}
	return [...]string{"connecting", "connected", "read-only", "disconnected", "expired", "auth-failed", "closed"}[s]
}

// Session describes a session as of its latest connection.
type Session struct {
	// ID is what [Stat.EphemeralOwner] holds for the session's nodes.
	ID int64
	// Timeout is what the server granted.
	Timeout time.Duration
	// Server is the host and port.
	Server string
}

// Session returns the session's id, timeout and server.
func (c *Client) Session() Session {
	c.status.mu.Lock()
	defer c.status.mu.Unlock()
	return c.status.session
}

// State returns the present state.
func (c *Client) State() State {
	c.status.mu.Lock()
	defer c.status.mu.Unlock()
	return c.status.state
}

// stateBacklog is how many changes wait for a slow consumer of States.
const stateBacklog = 16

// States returns a channel with the present state and then each change. It is
// closed after a final state, or once ctx is done. A consumer that falls 16
// changes behind loses the oldest, never the latest.
func (c *Client) States(ctx context.Context) <-chan State {
	s, states := c.status, make(chan State, stateBacklog)
	s.mu.Lock()
	defer s.mu.Unlock()
	states <- s.state
	if s.state >= Expired {
		close(states)
		return states
	}
	s.observers[states] = context.AfterFunc(ctx, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.dismiss(states)
	})
	return states
}

// Done is closed once the session is over.
func (c *Client) Done() <-chan struct{} { return c.status.lifetime.Done() }

// Err is nil until Done is closed. Then it matches [ErrSessionExpired],
// [ErrAuthFailed] or [ErrClosed].
func (c *Client) Err() error { return context.Cause(c.status.lifetime) }

// Lease returns a context that is cancelled once the session can no longer be
// assumed alive: two thirds of the session timeout after the last ping that was
// answered, which is before the ensemble may expire it. Work that rests on an
// ephemeral node should stop then. A quick reconnection does not cancel it. If
// the session turns out to have survived, Lease returns a new context.
func (c *Client) Lease() context.Context {
	c.status.mu.Lock()
	defer c.status.mu.Unlock()
	return c.status.lease
}

// status is what the send actor publishes for other goroutines to read.
type status struct {
	lifetime context.Context
	finish   context.CancelCauseFunc

	mu        sync.Mutex
	state     State
	session   Session
	lastError error // why the latest attempt to connect failed
	lease     context.Context
	endLease  context.CancelCauseFunc
	observers map[chan State]func() bool
}

func newStatus() *status {
	s := &status{observers: map[chan State]func() bool{}}
	s.lifetime, s.finish = context.WithCancelCause(context.Background())
	s.lease, s.endLease = context.WithCancelCause(s.lifetime)
	s.endLease(ErrConnectionLost)
	return s
}

func (s *status) connected(state State, session Session) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.session, s.lastError = session, nil
	s.enter(state)
}

func (s *status) disconnected(cause error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lastError = cause
	if s.state != connecting {
		s.enter(Disconnected)
	}
}

// unreachable explains giving up, with the latest attempt's error.
func (s *status) unreachable(why error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.lastError == nil {
		return why
	}
	return fmt.Errorf("%w (last attempt: %w)", why, s.lastError)
}

// end makes cause final, unless there is one already, and returns the final one.
func (s *status) end(cause error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.finish(cause)
	switch {
	case errors.Is(cause, ErrSessionExpired):
		s.enter(Expired)
	case errors.Is(cause, ErrAuthFailed):
		s.enter(AuthFailed)
	default:
		s.enter(Closed)
	}
	for states := range s.observers {
		s.dismiss(states)
	}
	return context.Cause(s.lifetime)
}

func (s *status) enter(state State) {
	if s.state == state || s.state >= Expired {
		return
	}
	s.state = state
	for states := range s.observers {
		if len(states) == cap(states) {
			select {
			case <-states:
			default:
			}
		}
		states <- state
	}
}

func (s *status) dismiss(states chan State) {
	if stop, ok := s.observers[states]; ok {
		stop()
		delete(s.observers, states)
		close(states)
	}
}

func (s *status) grantLease() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.lease.Err() != nil {
		s.lease, s.endLease = context.WithCancelCause(s.lifetime)
	}
}

func (s *status) revokeLease(cause error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.endLease(cause)
}
