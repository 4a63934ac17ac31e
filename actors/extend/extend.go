// Package extend lets a program add processors of its own to a Troupe server.
//
// A processor is a plain function with a name. The server runs it inside a
// supervised actor of that name, one call at a time, and shows it in the actor
// tree and the metrics. Hand processors to cli.Main, or to an embedded peer.
// docs/extending.md has a walk-through.
package extend

import (
	"errors"
	"fmt"
	"regexp"
	"time"
)

// Processor describes one processor. Exactly one of OnRequest, BeforeProposal
// and AfterCommit must be set, and says where it sits.
type Processor struct {
	// Name labels the actor: lower-case letters, digits and dashes.
	Name string

	// OnRequest sees reads and writes on the member that the client is connected
	// to. It passes a request by returning nil, after changing it if it likes,
	// and refuses it by returning an error.
	OnRequest func(*Request) error
	// BeforeProposal is like OnRequest, but runs on the leader and sees the
	// writes of every member's clients.
	BeforeProposal func(*Request) error
	// AfterCommit sees each transaction that this member has applied, in order.
	// After an error, a panic or a stall it is handed that transaction again.
	AfterCommit func(Transaction) error

	// OnGap, if set, tells an AfterCommit processor of transactions that it will
	// not see. It is retried as AfterCommit is.
	OnGap func(Gap) error
	// Reset, if set, is called before the first call and again after each
	// restart, so that the processor can build its state afresh.
	Reset func() error

	// Timeout bounds one call, with its late answer. A call that overruns is left
	// running and the processor is restarted. Zero means DefaultTimeout, or
	// DefaultCommitTimeout for AfterCommit.
	Timeout time.Duration
	// Backlog bounds the bytes of transactions that wait for AfterCommit. Those
	// beyond it become a Gap. Zero means DefaultBacklog.
	Backlog int
}

// The defaults of a Processor.
const (
	DefaultTimeout       = time.Second
	DefaultCommitTimeout = 30 * time.Second
	DefaultBacklog       = 64 << 20
)

var validName = regexp.MustCompile(`^[a-z][a-z0-9-]{0,62}$`)

// Validate returns the reason why a server would refuse to start with p.
func (p Processor) Validate() error {
	places := 0
	for _, set := range []bool{p.OnRequest != nil, p.BeforeProposal != nil, p.AfterCommit != nil} {
		if set {
			places++
		}
	}
	var err error
	switch {
	case !validName.MatchString(p.Name):
		err = errors.New("a name is a lower-case letter and up to 62 more letters, digits and dashes")
	case places != 1:
		err = errors.New("set exactly one of OnRequest, BeforeProposal and AfterCommit")
	case p.AfterCommit == nil && (p.OnGap != nil || p.Backlog != 0):
		err = errors.New("OnGap and Backlog go only with AfterCommit")
	case p.Timeout < 0 || p.Backlog < 0:
		err = errors.New("neither Timeout nor Backlog may be negative")
	default:
		return nil
	}
	return fmt.Errorf("processor %q: %w", p.Name, err)
}
