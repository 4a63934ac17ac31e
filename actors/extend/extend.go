// Package extend lets a program add processors of its own to a Troupe server.
//
// A processor is an ordinary protoactor actor with a name and a [Place], or, for
// simple jobs, a function. The server supervises it, and shows it and its
// children in the actor tree and the metrics. Hand processors to cli.Main, or to
// an embedded peer. docs/extending.md has a walk-through.
//
// Structs in this package may gain fields, so name the fields in a literal.
package extend

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/troupe-zk/troupe/messages/jute"
)

// Processor describes one processor. It has either Props and a Place, or exactly
// one of the functions OnRequest, BeforeProposal and AfterCommit.
type Processor struct {
	// Name labels the processor: lower-case letters, digits and dashes. It is also
	// the id of its actor's PID.
	Name string

	// Props makes the actor. Every server spawns one of its own, and gives it and
	// its children Troupe's mailbox. An actor that panics is restarted, unless
	// actor.WithGuardian names another strategy.
	Props *actor.Props
	// Place says where the actor runs, and what it receives.
	Place Place

	// Paths, unless empty, limits the processor to operations on those nodes and
	// below them, and Kinds to operations of those kinds. A multi or a transaction
	// is shown whole if one of its operations is wanted. Other requests go their
	// usual way.
	Paths []string
	Kinds []Kind

	// CheckSettings, if set, is given what will be Env.Settings. An error keeps the
	// server from starting.
	CheckSettings func(settings map[string]string) error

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

	// OnGap, if set, tells an AfterCommit function of transactions that it will
	// not see. It is retried as AfterCommit is.
	OnGap func(Gap) error
	// Reset, if set, is called before a function's first call and again after each
	// restart, so that the processor can build its state afresh.
	Reset func() error
	// OnStop, if set, is called after a function's last call, as the server stops.
	OnStop func()

	// Timeout bounds the answer to one request, and the time spent on one message
	// or call. A function that overruns is left running, and the processor is
	// restarted. An actor is waited for, and requests fail meanwhile. Zero means
	// DefaultTimeout, or DefaultCommitTimeout after the commit.
	Timeout time.Duration
	// Backlog bounds the bytes of transactions that wait for the processor. Those
	// beyond it become a Gap. Zero means DefaultBacklog.
	Backlog int
}

// Place says where an actor runs, and what it receives beside protoactor's own
// messages and those that your other actors send it.
type Place string

// The places.
const (
	// OnRequest receives a *Request for each read and write of this member's
	// clients, and a *Reply for each that set WantReply.
	OnRequest Place = "entry"
	// BeforeProposal receives a *Request for each write of any member's clients,
	// while this member leads.
	BeforeProposal Place = "propose"
	// AfterCommit receives each Transaction that this member has applied, or a Gap
	// in its stead. One that makes it panic comes again.
	AfterCommit Place = "commit"
	// OnEveryMember runs beside the request chain for as long as the server does.
	OnEveryMember Place = "member"
	// OnLeader runs beside the request chain, from when this member begins to lead
	// until it ceases to. A standalone server leads.
	OnLeader Place = "leader"
)

// The defaults of a Processor.
const (
	DefaultTimeout       = time.Second
	DefaultCommitTimeout = 30 * time.Second
	DefaultBacklog       = 64 << 20
)

var validName = regexp.MustCompile(`^[a-z][a-z0-9-]{0,62}$`)

// Validate returns the reason why a server would refuse to start with p.
func (p Processor) Validate() error {
	var err error
	switch {
	case !validName.MatchString(p.Name):
		err = errors.New("a name is a lower-case letter and up to 62 more letters, digits and dashes")
	case p.Timeout < 0 || p.Backlog < 0:
		err = errors.New("neither Timeout nor Backlog may be negative")
	case p.Props != nil:
		err = p.validateActor()
	default:
		err = p.validateFunction()
	}
	if err == nil {
		err = p.validateFilter()
	}
	if err != nil {
		return fmt.Errorf("processor %q: %w", p.Name, err)
	}
	return nil
}

func (p Processor) functions() (n int) {
	for _, set := range []bool{p.OnRequest != nil, p.BeforeProposal != nil, p.AfterCommit != nil} {
		if set {
			n++
		}
	}
	return n
}

func (p Processor) validateActor() error {
	switch {
	case p.functions() > 0 || p.OnGap != nil || p.Reset != nil || p.OnStop != nil:
		return errors.New("with Props, set none of OnRequest, BeforeProposal, AfterCommit, OnGap, Reset and OnStop: the actor gets messages instead")
	case !slices.Contains([]Place{OnRequest, BeforeProposal, AfterCommit, OnEveryMember, OnLeader}, p.Place):
		return errors.New("with Props, set Place to OnRequest, BeforeProposal, AfterCommit, OnEveryMember or OnLeader")
	case p.Place != AfterCommit && p.Backlog != 0:
		return errors.New("a Backlog goes only with AfterCommit")
	case p.Name == "deadletter" || p.Name == "eventstream":
		return errors.New("protoactor has a process of that name")
	}
	return nil
}

func (p Processor) validateFunction() error {
	switch {
	case p.functions() != 1:
		return errors.New("set Props, or exactly one of OnRequest, BeforeProposal and AfterCommit")
	case p.Place != "":
		return errors.New("a Place goes only with Props")
	case p.AfterCommit == nil && (p.OnGap != nil || p.Backlog != 0):
		return errors.New("OnGap and Backlog go only with AfterCommit")
	}
	return nil
}

// validateFilter refuses what could never match, since a guard that sees nothing
// would look as if it worked.
func (p Processor) validateFilter() error {
	seen := []Kind{Create, Delete, SetData, SetACL}
	switch {
	case p.Place == OnRequest || p.OnRequest != nil:
		seen = append(seen, Check, Exists, GetData, GetACL, GetChildren, CountDescendants, AddWatch, ManageWatch)
	case p.Place == BeforeProposal || p.BeforeProposal != nil:
		seen = append(seen, Check)
	case p.Place == AfterCommit || p.AfterCommit != nil:
		seen = append(seen, OpenSession, CloseSession)
	case len(p.Paths)+len(p.Kinds) > 0:
		return errors.New("beside the request chain there is nothing for Paths and Kinds to pick from")
	}
	for _, kind := range p.Kinds {
		if !slices.Contains(seen, kind) {
			return fmt.Errorf("its place never sees the kind %q, only %v", kind, seen)
		}
	}
	for _, path := range p.Paths {
		if err := jute.ValidatePath(path); err != nil {
			return fmt.Errorf("%q in Paths: %w", path, err)
		}
	}
	return nil
}
