package sasl

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"
)

// Fault is a refusal that points to the set-up rather than to one caller. Its
// text names the remedy, and is the same each time that it strikes.
type Fault string

func (f Fault) Error() string { return string(f) }

// Faultf formats a Fault.
func Faultf(format string, args ...any) error { return Fault(fmt.Sprintf(format, args...)) }

// ErrRepeated marks a Fault that has been returned before, and need not be logged again.
var ErrRepeated = errors.New("as before")

const (
	// remindAfter is when a cause that persists is news again.
	remindAfter = time.Hour
	// maxCauses bounds the memory, and the lines logged in that time.
	maxCauses = 256
)

// Causes remembers which causes of refusal were seen of late. Callers retry for
// ever, and would otherwise fill the log. The zero value is ready.
type Causes struct {
	mu    sync.Mutex
	seen  map[string]bool
	since time.Time
}

// IsNews reports whether this is the first time in a while for cause.
func (c *Causes) IsNews(cause string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.seen == nil || time.Since(c.since) > remindAfter {
		c.seen, c.since = map[string]bool{}, time.Now()
	}
	if c.seen[cause] || len(c.seen) == maxCauses {
		return false
	}
	c.seen[cause] = true
	return true
}

// mark adds ErrRepeated to a Fault that is no news.
func (c *Causes) mark(err error) error {
	if fault, ok := errors.AsType[Fault](err); !ok || c.IsNews(string(fault)) {
		return err
	}
	return fmt.Errorf("%w (%w)", err, ErrRepeated)
}

// MarkRepeats returns m with ErrRepeated added to each Fault after its first time.
func MarkRepeats(m Mechanism) Mechanism { return &marking{Mechanism: m} }

type marking struct {
	Mechanism
	causes Causes
}

func (m *marking) Accept(from netip.Addr, random rand.Source) Acceptor {
	return markingAcceptor{m.Mechanism.Accept(from, random), &m.causes}
}

type markingAcceptor struct {
	Acceptor
	causes *Causes
}

func (a markingAcceptor) Step(token []byte) ([]byte, error) {
	answer, err := a.Acceptor.Step(token)
	return answer, a.causes.mark(err)
}
