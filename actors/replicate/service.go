package replicate

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

// service fits a StateMachine to Zab's contract.
type service struct {
	mu      sync.Mutex
	machine StateMachine
	applied zab.Zxid
	// broken is set while the machine may be half changed.
	broken  bool
	initial []byte

	gate     sync.Mutex
	tenure   *stage.Ref // this tenure's request actor
	requests *stage.Ref // the same, once it serves
	changed  chan struct{}
}

func newService(machine StateMachine) (*service, error) {
	var initial bytes.Buffer
	if err := machine.Snapshot(&initial); err != nil {
		return nil, fmt.Errorf("taking a snapshot of the initial state: %w", err)
	}
	return &service{machine: machine, initial: initial.Bytes(), changed: make(chan struct{})}, nil
}

func (s *service) Applied() zab.Zxid {
	s.gate.Lock()
	defer s.gate.Unlock()
	return s.applied
}

// setApplied needs mu. Applied takes only the gate, so that Zab's actors never
// wait for a slow Apply or Snapshot.
func (s *service) setApplied(z zab.Zxid) {
	s.gate.Lock()
	defer s.gate.Unlock()
	s.applied, s.broken = z, false
}

func (s *service) apply(z zab.Zxid, command []byte) []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.broken = true
	result := s.machine.Apply(command)
	s.setApplied(z)
	return result
}

func (s *service) Capture() (zab.Zxid, io.ReadCloser, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.broken {
		return 0, nil, errors.New("the state machine failed midway")
	}
	var image bytes.Buffer
	err := s.machine.Snapshot(&image)
	return s.applied, io.NopCloser(&image), err
}

func (s *service) Restore(at zab.Zxid, image io.Reader) error {
	if image == nil {
		image = bytes.NewReader(s.initial)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.broken = true
	if err := s.machine.Restore(image); err != nil {
		return err
	}
	s.setApplied(at)
	return nil
}

func (*service) Boot(*stage.Context) []*stage.Ref { return nil }

func (s *service) Begin(ctx *stage.Context, tenure contract.Tenure) contract.Chain {
	final := ctx.Spawn(finalSpec(s, tenure))
	requests := ctx.Spawn(requestSpec(s, tenure, ctx.Rand().Uint64(), final))
	s.set(requests)
	return contract.Chain{Commits: final, Requests: requests}
}

func (s *service) End(*stage.Context) { s.set(nil) }

func (s *service) set(tenure *stage.Ref) {
	s.gate.Lock()
	defer s.gate.Unlock()
	s.tenure, s.requests = tenure, nil
}

// open lets calls through to a request actor, unless its tenure has ended.
func (s *service) open(requests *stage.Ref) {
	s.gate.Lock()
	defer s.gate.Unlock()
	if s.tenure == requests {
		s.requests = requests
		close(s.changed)
		s.changed = make(chan struct{})
	}
}

// current returns where calls go, or nil, and a channel that the next tenure closes.
func (s *service) current() (*stage.Ref, <-chan struct{}) {
	s.gate.Lock()
	defer s.gate.Unlock()
	return s.requests, s.changed
}
