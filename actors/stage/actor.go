package stage

// Message is what actors send. It must not change once sent.
type Message = any

// Actor handles one message at a time. Returning an error fails the actor, as a
// panic does, and its Strategy decides what follows.
type Actor interface {
	Receive(ctx *Context, msg Message) error
}

// Func makes an Actor of a function.
type Func func(ctx *Context, msg Message) error

// Receive calls f.
func (f Func) Receive(ctx *Context, msg Message) error { return f(ctx, msg) }

// Flusher is an actor that batches. Flush follows a run of messages, when the
// mailbox is empty or the actor's turn is over, so no timer has to wait for a
// batch to fill. Whoever it wakes runs next on its goroutine, so it must not
// block once it has sent.
type Flusher interface {
	Flush(ctx *Context) error
}

// Describer is an actor with a line to say about its state. Describe never
// overlaps Receive, and must be quick.
type Describer interface {
	Describe() string
}

// Discarder is a message that owns something, such as a socket. Discard is
// called if the message will never be received.
type Discarder interface {
	Discard()
}

// Strategy says what an actor's failure leads to. There is no default.
type Strategy uint8

const (
	// Stop stops the actor, and its parent gets Terminated with the cause.
	Stop Strategy = iota + 1
	// Escalate fails the parent too.
	Escalate
	// Restart stops the actor's children and replaces the actor, keeping its Ref
	// and its mailbox. The message that failed is lost, so this is never right
	// for an actor in a stream.
	Restart
	// chosen is shown for a detached actor, whose failures the stage leaves to others.
	chosen
)

// Spec describes an actor to spawn.
type Spec struct {
	// Name labels the actor in the tree. It need not be unique.
	Name string
	// Kind groups actors whose names carry a number. It defaults to Name.
	Kind string
	// New makes the actor, again on each restart.
	New       func() Actor
	OnFailure Strategy
	// Blocking marks an actor that may wait, for a disk or for a user's code. It
	// never runs on a sender's goroutine.
	Blocking bool
	// Resident is for a Blocking actor on the path of requests. It keeps a few
	// goroutines between its turns.
	Resident bool
}

// Instance is a Spec.New for an actor that is never restarted.
func Instance(a Actor) func() Actor { return func() Actor { return a } }

// Started is an actor's first message, and its first after a restart.
type Started struct{}

// Stopping is an actor's last message, also after a failure and before a
// restart. Its children stop afterwards. Its timers are cancelled for it.
type Stopping struct{}

// Terminated tells a parent that a child and all below it have stopped. It
// comes after the child's last message.
type Terminated struct {
	Child *Ref
	// Err is the failure, or nil if the child was told to stop.
	Err error
}

// Restarted tells a parent that a child failed and was replaced.
type Restarted struct {
	Child *Ref
	Err   error
}
