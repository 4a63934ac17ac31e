package stage_test

import (
	"errors"
	"testing"

	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/bench/expect"
)

func TestAParentDoesNotWaitForADetachedActor(t *testing.T) {
	s, exits := stage.New(stage.Env{}), make(chan string, 2)
	idle := stage.Func(func(*stage.Context, stage.Message) error { return nil })
	parent := s.Spawn(stage.Spec{Name: "parent", New: stage.Instance(idle), OnFailure: stage.Stop}, func(error) { exits <- "parent" })
	entered, release := make(chan bool), make(chan bool)
	hung := s.SpawnDetached(parent, stage.Spec{Name: "hung", Blocking: true, New: stage.Instance(stage.Func(func(_ *stage.Context, msg stage.Message) error {
		if msg == (stage.Started{}) {
			entered <- true
			<-release
		}
		return nil
	}))}, func(error) { exits <- "hung" })
	expect.Receive(t, entered)
	hung.NoteFailure(errors.New("survived"))
	shown := s.Inspect()[0].Children[0]
	expect.Equal(t, shown.Name+" "+shown.LastFailure, "hung survived")

	s.Stop(parent)
	expect.Equal(t, expect.Receive(t, exits), "parent")
	close(release)
	s.Stop(hung)
	expect.Equal(t, expect.Receive(t, exits), "hung")
}
