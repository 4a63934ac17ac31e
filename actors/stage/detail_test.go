package stage

import (
	"slices"
	"testing"
	"time"
)

// steppedClock moves only when a test moves it.
type steppedClock struct {
	Clock
	now   Instant
	reads int
}

func (c *steppedClock) Now() Instant { c.reads++; return c.now }

func TestWorkIsCountedByTypeAndCheapWorkIsSampled(t *testing.T) {
	const many = cheapProof + 100*(sampleSkips+1)
	clock := &steppedClock{Clock: newRealClock()}
	s := New(Env{Clock: clock, Schedule: func(*Ref) {}})
	r := s.Spawn(spec("root", Stop, func(_ *Context, msg Message) error {
		switch msg.(type) {
		case int:
			clock.now = clock.now.Add(time.Microsecond)
		case string:
			clock.now = clock.now.Add(time.Millisecond)
		}
		return nil
	}), nil)
	for i := range many {
		r.Tell(i)
	}
	r.Tell("slow")
	r.Tell("slow")
	r.RunTurn(2 * many)

	detail, _ := s.Detail(r.serial)
	if want := []Work{{"int", many, many * time.Microsecond}, {"string", 2, 2 * time.Millisecond}}; !slices.Equal(detail.Work[:2], want) {
		t.Errorf("got %v, want %v", detail.Work, want)
	}
	if clock.reads > many/10 {
		t.Errorf("the clock was read %d times for %d messages", clock.reads, many)
	}
	if got := detail.Peaks[keptPeaks-1]; got != many+2 {
		t.Errorf("the peak is %d", got)
	}
	clock.now = clock.now.Add(2 * PeakPeriod)
	if detail, _ = s.Detail(r.serial); !slices.Equal(detail.Peaks[keptPeaks-4:], []int{0, many + 2, 0, 0}) {
		t.Errorf("later, the peaks are %v", detail.Peaks)
	}
	clock.now = clock.now.Add(keptPeaks * PeakPeriod)
	if detail, _ = s.Detail(r.serial); slices.Max(detail.Peaks) != 0 {
		t.Errorf("much later, the peaks are %v", detail.Peaks)
	}
}
