package shell

import (
	"context"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/troupe-zk/troupe/actors/client"
)

// maxWatches bounds the background watches, which one select waits on.
const maxWatches = 10_000

// watchKind is named by the flag of removewatches that picks it.
type watchKind string

const (
	childWatch      watchKind = "-c"
	dataWatch       watchKind = "-d"
	persistentWatch watchKind = "-p"
	recursiveWatch  watchKind = "-r"
)

// watch is one whose events are printed between commands.
type watch struct {
	*client.Watch
	path string
	kind watchKind
}

// keep takes on the watch of a call that returned err, and passes that on.
func (s *Shell) keep(w *client.Watch, path string, kind watchKind, err error) error {
	switch {
	case err != nil:
		return err
	case slices.ContainsFunc(s.watches, func(held *watch) bool { return held.path == path && held.kind == kind && held.Err() == nil }):
		w.Cancel()
	case len(s.watches) == maxWatches:
		w.Cancel()
		return fmt.Errorf("watch %s: the shell holds at most %d watches (addWatch covers a whole tree with one)", path, maxWatches)
	default:
		s.watches = append(s.watches, &watch{w, path, kind})
	}
	return nil
}

func (s *Shell) printEvent(event client.Event) {
	s.print(event.Type.String()+" "+event.Path, struct {
		Event string `json:"event"`
		Path  string `json:"path"`
	}{event.Type.String(), event.Path})
}

// next waits for an event or a change of state, and returns what prints it. It
// returns nil instead if one of the cases in until comes first.
func (s *Shell) next(until ...reflect.SelectCase) (show func()) {
	cases := []reflect.SelectCase{receive(s.states)}
	for _, w := range s.watches {
		cases = append(cases, receive(w.Events()))
	}
	chosen, value, open := reflect.Select(append(cases, until...))
	switch {
	case chosen >= len(cases):
		return nil
	case chosen == 0 && !open:
		s.states = nil
	case chosen == 0:
		return func() { s.printState(value.Interface().(client.State)) }
	case !open:
		s.watches = slices.Delete(s.watches, chosen-1, chosen)
	case !s.muted:
		return func() { s.printEvent(value.Interface().(client.Event)) }
	}
	return func() {}
}

func receive[T any](from <-chan T) reflect.SelectCase {
	return reflect.SelectCase{Dir: reflect.SelectRecv, Chan: reflect.ValueOf(from)}
}

func (s *Shell) printState(state client.State) {
	if state == s.state {
		return
	}
	switch s.state = state; state {
	case client.Connected:
		s.notice("Reconnected to " + s.zk.Session().Server + ".")
	case client.ReadOnly:
		s.notice("The server has no quorum, and serves only reads.")
	case client.Disconnected:
		s.notice("Connection lost. Looking for a server.")
	default:
		s.notice(fmt.Sprintf("The session is over (%v), and its ephemeral nodes and watches with it.", s.zk.Err()))
	}
}

// printArrived prints what has happened, and waits for nothing.
func (s *Shell) printArrived() {
	for show := func() {}; show != nil; show = s.next(reflect.SelectCase{Dir: reflect.SelectDefault}) {
		show()
	}
}

// whileReading prints what happens while read blocks. If around is not nil, it
// is given each printing to do.
func (s *Shell) whileReading(ctx context.Context, read func(), around func(show func())) error {
	done := make(chan struct{})
	go func() {
		defer close(done)
		read()
	}()
	for {
		switch show := s.next(receive(done), receive(ctx.Done())); {
		case show == nil:
			return ctx.Err()
		case around != nil:
			around(show)
		default:
			show()
		}
	}
}

// awaitWatches prints events until no watch is left, or until an interrupt.
func (s *Shell) awaitWatches(ctx context.Context) error {
	if len(s.watches) == 0 {
		return nil
	}
	for len(s.watches) > 0 && ctx.Err() == nil && s.writeErr == nil {
		if show := s.next(receive(ctx.Done())); show != nil {
			show()
		}
	}
	if err := s.zk.Err(); err != nil {
		return err
	}
	return s.writeErr
}

func (s *Shell) lastingWatch(ctx context.Context, path string, kind watchKind) (*client.Watch, error) {
	if kind == recursiveWatch {
		return s.zk.WatchTree(ctx, path)
	}
	return s.zk.Watch(ctx, path)
}

func (s *Shell) watch(ctx context.Context, in input) error {
	left, err := in.count("-n", unlimited)
	if err != nil {
		return err
	}
	kind := persistentWatch
	if in.has("-R") {
		kind = recursiveWatch
	}
	w, err := s.lastingWatch(ctx, in.path(), kind)
	if err != nil {
		return err
	}
	defer w.Cancel()
	s.notice("Watching " + in.path() + ". Ctrl-C stops.")
	for left > 0 && s.writeErr == nil {
		select {
		case event, open := <-w.Events():
			if !open {
				return &client.Error{Op: "watch", Path: in.path(), Err: w.Err()}
			}
			s.printEvent(event)
			left--
		case state, open := <-s.states:
			if open {
				s.printState(state)
			} else {
				s.states = nil
			}
		case <-ctx.Done():
			return nil
		}
	}
	return nil
}

func (s *Shell) addWatch(ctx context.Context, in input) error {
	kind := recursiveWatch
	switch strings.ToUpper(in.value("-m")) {
	case "", "PERSISTENT_RECURSIVE":
	case "PERSISTENT":
		kind = persistentWatch
	default:
		return in.misuse("MODE is PERSISTENT or PERSISTENT_RECURSIVE, not %q", in.value("-m"))
	}
	w, err := s.lastingWatch(ctx, in.path(), kind)
	return s.done(in.path(), s.keep(w, in.path(), kind, err))
}

func (s *Shell) removeWatches(_ context.Context, in input) error {
	all := in.has("-a") || !slices.ContainsFunc([]watchKind{childWatch, dataWatch, persistentWatch, recursiveWatch},
		func(kind watchKind) bool { return in.has(string(kind)) })
	before := len(s.watches)
	s.watches = slices.DeleteFunc(s.watches, func(w *watch) bool {
		picked := w.path == in.path() && (all || in.has(string(w.kind)))
		if picked {
			w.Cancel()
		}
		return picked
	})
	if len(s.watches) == before {
		return &client.Error{Op: "removewatches", Path: in.path(), Err: client.ErrNoWatch}
	}
	return s.done(in.path(), nil)
}

func (s *Shell) printWatches(_ context.Context, in input) error {
	text := ""
	switch setting := in.arg(0, ""); {
	case setting == "on" || setting == "off":
		s.muted = setting == "off"
	case setting != "":
		return in.misuse("say on or off")
	case s.muted:
		text = "printwatches is off"
	default:
		text = "printwatches is on"
	}
	s.print(text, struct {
		On bool `json:"printwatches"`
	}{!s.muted})
	return nil
}
