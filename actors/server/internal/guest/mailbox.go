package guest

import (
	"cmp"
	"sync"
	"sync/atomic"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/stage"
)

// Actor is one guest: a mailbox to protoactor, and an actor to the stage.
type Actor struct {
	system  *System
	spec    *Spec
	invoker actor.MessageInvoker
	proto   actor.Context
	process actor.Process
	ref     atomic.Pointer[stage.Ref]

	mu sync.Mutex
	// early is what came before Start.
	early []stage.Message
	// urgent holds system messages, which overtake the others.
	urgent    []any
	hasUrgent atomic.Bool
	closed    bool

	// calls rises when the user's code is entered, and again when it is left.
	calls   atomic.Uint64
	waiting atomic.Int64

	// Only the stage actor touches these. held is what waits out a suspension.
	held                                     []stage.Message
	suspended, restarting, stopping, stopped bool
	// inErrand says that the failure in hand came from an errand's message.
	inErrand bool
	// returned says that the user's code has just returned in the ordinary way.
	returned bool
	// finished is an errand whose report waits for Flush.
	finished Errand
}

// Errand is a run of messages, so that a batch of requests costs one wake-up.
type Errand interface {
	stage.Carrier
	// Next returns the next message, or nil if there is none for now.
	Next() *actor.MessageEnvelope
	// Failed says that the actor panicked on the last message.
	Failed(err error)
	// Report follows the nil from Next.
	Report(ctx *stage.Context)
}

type (
	// letter keeps the stage's own protoactor context from acting on a guest's
	// PoisonPill or envelope.
	letter     struct{ message any }
	systemMail struct{}
)

func (l letter) Content() stage.Message { return actor.UnwrapEnvelopeMessage(l.message) }

// Mark lets a trace follow a request that one of the user's actors hands to another.
func (l letter) Mark() stage.Mark {
	if request, ok := l.Content().(*extend.Request); ok && request != nil {
		return stage.Mark{Sessions: []int64{request.Session}, Note: "request"}
	}
	return stage.Mark{}
}

// RegisterHandlers is called by protoactor as it spawns the actor.
func (a *Actor) RegisterHandlers(invoker actor.MessageInvoker, _ actor.Dispatcher) {
	a.invoker, a.proto = invoker, invoker.(actor.Context)
	id := a.proto.Self().Id
	a.process, _ = a.system.actors.ProcessRegistry.GetLocal(id)
	a.system.living.Store(id, a)
}

// Start is called by protoactor. A child starts now, and the guest at the top
// when its owner calls Begin.
func (a *Actor) Start() {
	if !a.isTop() {
		a.Begin()
	}
}

func (a *Actor) isTop() bool { return a.proto.Self().Id == a.spec.ID }

// Begin puts the actor in the tree and lets it receive.
func (a *Actor) Begin() {
	id, under, ofType := a.proto.Self().Id, a.spec.Under, typeName(a.proto.Actor())
	// Kinds label metrics, so they come from types: a name may come from a client.
	spec := stage.Spec{Name: ofType, Kind: under.Kind() + "/" + ofType, New: stage.Instance(a), Blocking: true, Resident: a.isTop()}
	if a.spec.Part {
		spec.Kind = under.Kind()
	}
	var exited func(error)
	if a.isTop() {
		exited = func(error) { a.spec.Stopped() }
	} else if parent := a.system.above(id); parent != nil {
		spec.Name, under = cmp.Or(givenName(id), ofType), cmp.Or(parent.Ref(), under)
	}
	a.mu.Lock() // which also holds the actor's first message back until ref is set
	defer a.mu.Unlock()
	ref := a.system.stage.SpawnDetached(under, spec, exited)
	for _, msg := range a.early {
		ref.Post(msg)
	}
	a.early = nil
	a.ref.Store(ref)
}

// Ref takes an Errand, once the actor has begun.
func (a *Actor) Ref() *stage.Ref { return a.ref.Load() }

// Stop stops the actor, ahead of what waits in its mailbox.
func (a *Actor) Stop() { a.process.Stop(a.proto.Self()) }

// Call numbers the message that the user's code is working on. It is zero between
// messages.
func (a *Actor) Call() uint64 {
	calls := a.calls.Load()
	return calls * (calls & 1)
}

func (a *Actor) post(msg stage.Message) {
	if a.Ref() == nil {
		a.mu.Lock()
		defer a.mu.Unlock()
	}
	if ref := a.Ref(); ref != nil {
		ref.Post(msg)
	} else {
		a.early = append(a.early, msg)
	}
}

// PostUserMessage implements actor.Mailbox.
func (a *Actor) PostUserMessage(msg any) {
	a.waiting.Add(1)
	a.post(letter{msg})
}

// PostSystemMessage implements actor.Mailbox.
func (a *Actor) PostSystemMessage(msg any) {
	a.mu.Lock()
	closed := a.closed
	if !closed {
		a.urgent = append(a.urgent, msg)
		a.hasUrgent.Store(true)
	}
	a.mu.Unlock()
	if closed {
		a.system.actors.DeadLetter.SendSystemMessage(a.proto.Self(), msg)
	} else {
		a.post(systemMail{})
	}
}

// UserMessageCount implements actor.Mailbox.
func (a *Actor) UserMessageCount() int { return int(a.waiting.Load()) }

func (a *Actor) takeUrgent(last bool) []any {
	a.mu.Lock()
	defer a.mu.Unlock()
	urgent := a.urgent
	a.urgent, a.closed = nil, last
	a.hasUrgent.Store(false)
	return urgent
}

// Receive implements stage.Actor.
func (a *Actor) Receive(ctx *stage.Context, msg stage.Message) error {
	switch msg.(type) {
	case letter, Errand:
		a.held = append(a.held, msg)
	case systemMail:
	default:
		ctx.Unhandled(msg)
		return nil
	}
	next := 0
	for !a.stopped && (a.hasUrgent.Load() || !a.suspended && next < len(a.held)) {
		// The user's code may block, and must not hold an earlier report up.
		a.report(ctx)
		if a.hasUrgent.Load() {
			for _, urgent := range a.takeUrgent(false) {
				a.obey(ctx, urgent)
			}
		} else if a.step(a.held[next]) {
			next++
		}
	}
	if next > 0 {
		left := copy(a.held, a.held[next:])
		clear(a.held[left:])
		a.held = a.held[:left]
	}
	return nil
}

// step delivers one message, and reports whether msg is done with.
func (a *Actor) step(msg stage.Message) bool {
	errand, ok := msg.(Errand)
	if !ok {
		a.waiting.Add(-1)
		a.deliver(msg.(letter).message, nil)
	} else if envelope := errand.Next(); envelope != nil {
		a.deliver(envelope, errand)
		return false
	}
	a.finished = errand
	return true
}

// Flush reports from here so that whoever gets the report runs on this goroutine.
func (a *Actor) Flush(ctx *stage.Context) error {
	a.report(ctx)
	return nil
}

func (a *Actor) report(ctx *stage.Context) {
	if errand := a.finished; errand != nil {
		a.finished = nil
		errand.Report(ctx)
	}
}
