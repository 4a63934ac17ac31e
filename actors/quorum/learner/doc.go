// Package learner is Zab's following and observing roles. It knows nothing of
// znodes, and is not for use outside Troupe.
//
// The deciding logic is a plain type, learner, which takes events and returns
// effects. It passes through three phases, each a type of its own:
//
//	discovering     discovery.go   LEADERINFO, the promise, ACKEPOCH
//	synchronizing   sync.go        DIFF, TRUNC or SNAP; NEWLEADER and its ACK; UPTODATE
//	following       broadcast.go   serves, until the link ends
//
// Records and commits can come on either side of NEWLEADER, so one type, in
// stream.go, takes them in every phase.
//
// The actors are thin. actor.go owns the link and performs the effects, and
// sendack.go is Apache's SendAckRequestProcessor. The files in testdata play each
// phase as text.
package learner
