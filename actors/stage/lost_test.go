package stage

import "testing"

func TestLostMessagesAreCountedAndReported(t *testing.T) {
	lost := make(chan string, 8)
	s := New(Env{OnLost: func(err *LostError) { lost <- err.Error() }})
	stopped := make(chan error)
	r := s.Spawn(Spec{Name: "careless", OnFailure: Stop, New: Instance(Func(func(ctx *Context, msg Message) error {
		switch msg.(type) {
		case string:
			ctx.Send(nil, 1.5)
			ctx.Stop(ctx.Self())
		default:
			ctx.Unhandled(msg)
		}
		return nil
	}))}, func(err error) { stopped <- err })
	r.Post(7)
	r.Post("send")
	if err := <-stopped; err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"careless did not handle a int", "careless sent a float64 to nobody"} {
		if got := <-lost; got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	if counts := s.Totals()["careless"]; counts.Unhandled != 1 || counts.Undeliverable != 1 || len(lost) > 0 {
		t.Errorf("counted %+v, and %d more were reported", counts, len(lost))
	}
}
