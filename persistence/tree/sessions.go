package tree

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/troupe-zk/troupe/messages/jute"
)

// Session is an entry of the session table.
type Session struct {
	ID jute.SessionID
	// Timeout is zero for a session that has ended, and whose nodes are being deleted.
	Timeout  time.Duration
	Password [jute.PasswordSize]byte
}

type session struct {
	Session
	ephemerals map[nodeID]struct{}
}

// Session looks a session up.
func (t *Tree) Session(id jute.SessionID) (Session, bool) {
	if s := t.sessions[id]; s != nil {
		return s.Session, true
	}
	return Session{}, false
}

// Sessions lists the sessions, by id.
func (t *Tree) Sessions() []Session {
	list := make([]Session, 0, len(t.sessions))
	for _, s := range t.sessions {
		list = append(list, s.Session)
	}
	slices.SortFunc(list, func(a, b Session) int { return cmp.Compare(a.ID, b.ID) })
	return list
}

// Ephemerals lists the paths of a session's nodes, sorted.
func (t *Tree) Ephemerals(id jute.SessionID) []string {
	if s := t.sessions[id]; s != nil {
		return t.paths(s.ephemerals, func(nodeID) bool { return true })
	}
	return nil
}

func (s *state) paths(set map[nodeID]struct{}, wanted func(nodeID) bool) (paths []string) {
	for id := range set {
		if wanted(id) {
			paths = append(paths, s.nodes.path(id))
		}
	}
	slices.Sort(paths)
	return paths
}

func (s *state) openSession(opened Session) error {
	if s.sessions[opened.ID] != nil || opened.ID == 0 {
		return fmt.Errorf("session %v cannot be opened again", opened.ID)
	}
	s.sessions[opened.ID] = &session{Session: opened}
	s.digest += opened.sum()
	return nil
}

func (s *state) setTimeout(id jute.SessionID, timeout time.Duration) error {
	changed := s.sessions[id]
	if changed == nil {
		return fmt.Errorf("session %v is unknown", id)
	}
	s.digest -= changed.sum()
	changed.Timeout = timeout
	s.digest += changed.sum()
	return nil
}

func (s *state) closeSession(id jute.SessionID) error {
	closed := s.sessions[id]
	if closed == nil || len(closed.ephemerals) > 0 {
		return fmt.Errorf("session %v is unknown, or its close leaves ephemeral nodes behind", id)
	}
	delete(s.sessions, id)
	s.digest -= closed.sum()
	return nil
}
