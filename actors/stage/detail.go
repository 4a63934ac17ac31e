package stage

import (
	"math"
	"slices"
	"time"
)

const (
	// PeakPeriod is the time that one entry of Detail.Peaks covers.
	PeakPeriod = 5 * time.Second
	keptPeaks  = 60
)

// Detail is what is known of one actor beyond its Info.
type Detail struct {
	Path     string
	Strategy Strategy
	Blocking bool
	// Work is by type of message. For a stuck actor it is the last that was seen.
	Work []Work
	// Peaks has the most messages that waited in each PeakPeriod, the present one last.
	Peaks []int
	// Failures are the latest of this actor and of earlier ones with its path.
	Failures []Failure
}

func (s Strategy) String() string {
	return [...]string{"none", "stop", "escalate", "restart", "chosen"}[s]
}

// Detail describes the live actor with an Info's ID. Actors must not call it.
func (s *Stage) Detail(id uint64) (detail Detail, found bool) {
	refs := s.refs()
	at := slices.IndexFunc(refs, func(r *Ref) bool { return r.serial == id })
	if at < 0 {
		return detail, false
	}
	r := refs[at]
	r.gauges.workWanted.Store(true)
	askStates(refs[at : at+1])
	detail = Detail{Path: r.Path(), Strategy: r.spec.OnFailure, Blocking: r.Blocking(), Peaks: r.box.recentPeaks(s.env.Clock.Now())}
	if r.detached {
		detail.Strategy = chosen
	}
	if work := r.gauges.work.Load(); work != nil {
		detail.Work = *work
	}
	detail.Failures = slices.DeleteFunc(s.Failures(), func(f Failure) bool { return f.Path != detail.Path })
	return detail, true
}

// peaks is a mailbox's recent history. A queue only grows until it is taken, so
// noting its length then, and while its actor is held up, misses no peak.
type peaks struct {
	newest int64 // the number of the period that was noted last
	depths [keptPeaks]uint32
}

func (p *peaks) note(now Instant, depth int) {
	period := max(p.newest, int64(now)/int64(PeakPeriod))
	for p.newest = max(p.newest, period-keptPeaks); p.newest < period; {
		p.newest++
		p.depths[p.newest%keptPeaks] = 0
	}
	slot := &p.depths[period%keptPeaks]
	*slot = max(*slot, uint32(min(depth, math.MaxInt32)))
}

func (m *mailbox) notePeak(now Instant) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.notePeakLocked(now)
}

func (m *mailbox) notePeakLocked(now Instant) {
	if depth := m.depthLocked(); depth > 0 {
		if m.peaks == nil {
			m.peaks = new(peaks)
		}
		m.peaks.note(now, depth)
	}
}

func (m *mailbox) recentPeaks(now Instant) []int {
	m.mu.Lock()
	var p peaks
	if m.peaks != nil {
		p = *m.peaks
	}
	p.note(now, m.depthLocked())
	m.mu.Unlock()
	list := make([]int, keptPeaks)
	for i := range list {
		list[i] = int(p.depths[(p.newest+1+int64(i))%keptPeaks])
	}
	return list
}
