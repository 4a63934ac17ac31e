package stage

import "sync"

// maxResidents bounds the goroutines that wait for one actor. It takes more than
// one, since each goes on to run the actors that its turn woke.
const maxResidents = 4

// residents are the goroutines that an actor with Spec.Resident keeps between its
// turns. A new one would have to grow its stack, which costs as much as a small
// request does.
type residents struct {
	mu      sync.Mutex
	waiting int
	stopped bool
	turns   chan struct{}
}

func newResidents() *residents { return &residents{turns: make(chan struct{}, 1)} }

// await reports whether the caller has been given the actor's next turn.
func (r *residents) await() bool {
	if r == nil {
		return false
	}
	r.mu.Lock()
	stays := !r.stopped && r.waiting < maxResidents
	if stays {
		r.waiting++
	}
	r.mu.Unlock()
	if stays {
		_, stays = <-r.turns
	}
	return stays
}

// wake reports whether a resident takes the turn. There is room in the channel,
// since an actor has one turn at a time.
func (r *residents) wake() bool {
	if r == nil {
		return false
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.stopped || r.waiting == 0 {
		return false
	}
	r.waiting--
	r.turns <- struct{}{}
	return true
}

func (r *residents) dismiss() {
	if r != nil {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.stopped = true
		close(r.turns)
	}
}
