package session

import (
	"sync/atomic"
	"time"

	"github.com/troupe-zk/troupe/actors/stage"
)

// Proof is how recently a member knew that its clients' sessions were safe.
//
// A member has proof as of time t if its leader took in all the touches that the
// member had at t, and a quorum then confirmed that leader. Both began after t on
// the member's own clock, so an answer that sat in a buffer proves no more than one
// that came at once. The confirmed leader starts each of those sessions' timeouts
// no sooner than its touch, and any later leader was elected after t and grants a
// full timeout from then.
//
// Each tenure has its own. The tenure's session-tracker raises it, and connections
// read it.
type Proof struct {
	suspicion time.Duration
	// asOf and asked are instants. asked is when the probe that is under way left,
	// plus one; or zero.
	asOf, asked atomic.Int64
	roundTrip   atomic.Int64
	needless    atomic.Bool
}

// NewProof starts without proof. Suspicion is how long a leader may be silent.
func NewProof(suspicion time.Duration) *Proof { return &Proof{suspicion: suspicion} }

// AsOf is the time of the newest proof.
func (p *Proof) AsOf() stage.Instant { return stage.Instant(p.asOf.Load()) }

// SetNeedless says whether this member is a quorum by itself, and so cannot be
// replaced behind its back.
func (p *Proof) SetNeedless(needless bool) { p.needless.Store(needless) }

// ask notes that a probe leaves.
func (p *Proof) ask(now stage.Instant) { p.asked.Store(int64(now) + 1) }

// answer notes that the probe under way has come back.
func (p *Proof) answer(now stage.Instant) {
	asked := stage.Instant(p.asked.Swap(0) - 1)
	// The shortest round trip measures the link. A mean would also measure pauses and
	// load, and would stretch the limits just when they matter.
	if took := int64(now.Sub(asked)) + 1; p.roundTrip.Load() == 0 || took < p.roundTrip.Load() {
		p.roundTrip.Store(took)
	}
	p.asOf.Store(int64(asked))
}

// limits returns the ages of proof at which a session's replies are held and its
// connection is closed. Neither is less than an ordinary failover takes to notice.
func (p *Proof) limits(timeout time.Duration) (hold, hangUp time.Duration) {
	floor := p.suspicion + 2*time.Duration(p.roundTrip.Load())
	return max(timeout/4, floor), max(timeout/2, floor)
}

// Overdue reports whether a probe has gone unanswered for so long that a session
// with this timeout should look for another member.
func (p *Proof) Overdue(now stage.Instant, timeout time.Duration) bool {
	asked := p.asked.Load()
	hold, _ := p.limits(timeout)
	return asked != 0 && now.Sub(stage.Instant(asked-1)) >= hold && !p.needless.Load()
}

// Verdict is what a connection may do for its session.
type Verdict uint8

// The verdicts.
const (
	// Answer lets it send.
	Answer Verdict = iota
	// Hold has it send nothing, not even the reply to a ping, until there is newer proof.
	Hold
	// HangUp has it close.
	HangUp
)

// TouchInterval is how long a connection may keep its client's activity to itself.
func TouchInterval(timeout time.Duration) time.Duration { return timeout / 16 }

// Guard makes one connection let its client go before the session can expire.
//
// Say the timeout is T, and the proof is as of t. A client pings at least every T/3
// and a connection holds a touch back for at most T/16, so the leader heard of the
// session after t − 0.4 T, and it cannot expire before t + 0.6 T. The guard hangs up
// at t + T/2. It stops answering at t + T/4, for the case that the hang-up is lost
// or this process freezes: a client gives up after 2T/3 of silence, which is
// t + 0.92 T, and a new leader expires nothing before t + T.
type Guard struct {
	timeout time.Duration
	// asOf is the newest proof that covers this session.
	asOf stage.Instant
	// patientFrom takes the place of asOf in the time of the hang-up, if it is later.
	patientFrom stage.Instant
	// source is the proof of the last tenure that was touched, first at since.
	source *Proof
	since  stage.Instant
}

// NewGuard is for a session that a quorum gave to this connection in a round begun
// after asked, which is proof in itself.
func NewGuard(source *Proof, timeout time.Duration, asked, now stage.Instant) *Guard {
	g := &Guard{timeout: timeout, asOf: asked, source: source, since: now}
	if hold, _ := source.limits(timeout); now.Sub(asked) >= hold {
		// The reply to the handshake is held, so the client relies on nothing yet.
		g.patientFrom = now
	}
	return g
}

// Follows reports whether the guard takes its proof from source.
func (g *Guard) Follows(source *Proof) bool { return g.source == source }

// Follow turns to a new tenure's proof, once the connection has sent that tenure a
// touch. Touches may have been lost with the last tenure, and the leader may be the
// same, so only a probe that leaves after this one proves anything for the session.
func (g *Guard) Follow(source *Proof, now stage.Instant) { g.source, g.since = source, now }

// Judge says what the connection may do now, and when to ask again at the latest.
//
// Proof counts only if the guard sees it before the last has run out. After a gap, as
// when this process was paused, the touches may have come too late: the leader then
// ignores them and still answers the probe, while the record of the expiry waits for
// this member's disk.
func (g *Guard) Judge(now stage.Instant) (Verdict, stage.Instant) {
	if g.source.needless.Load() {
		g.asOf = now
	}
	hold, hangUp := g.source.limits(g.timeout)
	deadline := func() stage.Instant { return max(g.asOf, g.patientFrom).Add(hangUp) }
	if now >= deadline() {
		return HangUp, now
	}
	if asOf := g.source.AsOf(); asOf > g.since {
		g.asOf = max(g.asOf, asOf)
	}
	if now.Sub(g.asOf) >= hold {
		return Hold, deadline()
	}
	// Where the two limits are close, it must still look for new proof in good time.
	return Answer, max(g.asOf.Add(min(hold, hangUp/2)), now.Add(minProbeInterval))
}
