// Package leader is Zab's leading role. A standalone server is a leader that is its
// own quorum. It knows nothing of znodes, and is not for use outside Troupe.
//
// The deciding logic is a plain type, leadership, which takes events and returns
// effects. It passes through four phases, each a type of its own:
//
//	discovering     discovery.go   picks an epoch, and gathers a quorum's promises
//	synchronizing   sync.go        brings that quorum's histories in line with its own
//	broadcasting    broadcast.go   proposes, commits, and lets latecomers join
//	handingOver     handover.go    has named a successor, and waits for the hang-ups
//
// An event only records a fact. The decisions are taken in the phase's advance,
// which follows each run of events, so one COMMIT serves a whole run of ACKs. The
// phases share:
//
//	learners.go   each learner's way from FOLLOWERINFO to UPTODATE
//	trust.go      whose word counts in discovery
//	stream.go     the proposals, and who has logged them
//	barrier.go    the proof that nobody has succeeded this leader
//
// The actors are thin. actor.go performs the effects; learner_handler.go is Apache's
// LearnerHandler, with fetch.go for its catch-up; proposal.go and ack.go are
// Apache's ProposalRequestProcessor and AckRequestProcessor. The files in testdata
// play each phase as text.
package leader
