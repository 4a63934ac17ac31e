package stage

import "github.com/asynkron/protoactor-go/actor"

// SpawnDetached starts an actor that is shown as a child of under, but is not
// supervised by it, and does not stop with it. It is for a user's code, which may
// hang, and must not keep a server from stopping. Any goroutine may call it.
func (s *Stage) SpawnDetached(under *Ref, spec Spec, exited func(error)) *Ref {
	spec.OnFailure = Stop
	r := s.newRef(under, spec)
	r.exited, r.detached = exited, true
	r.start(s.system.Root.Spawn(r.props().Configure(actor.WithGuardian(supervisor{}))))
	return r
}

// NoteFailure counts and lists a failure that the stage's supervision has no part
// in. Any goroutine may call it.
func (r *Ref) NoteFailure(err error) { r.stage.noteFailure(r, err) }

// Carrier is a message that brings another, as to a user's actor, and is counted as that.
type Carrier interface {
	Content() Message
}
