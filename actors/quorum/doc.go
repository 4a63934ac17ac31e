// Package quorum is Zab, the protocol that keeps the members of an ensemble in step.
// It replicates opaque records and knows nothing of znodes. It is not for use outside
// Troupe; docs/zab.md describes the protocol.
//
// This package is the root actor, labelled peer: Apache's QuorumPeer. It opens the
// store, runs the election, and starts one role after another.
//
//	start.go        how a service starts and stops it
//	peer.go         the actor: look, take a role, end it, look again
//	state.go        loading the disk, and making it durable between roles
//	membership.go   which server lines count: the file's, or stored ones
//	ports.go        the peer and election ports
//	outage.go       what it tells an operator while it is not serving
//
// The packages below it, with the classes of Apache's that do the same:
//
//	contract     all that Zab and the service on top of it say to each other
//	election     FastLeaderElection, QuorumCnxManager; and heartbeats
//	leader       Leader, LearnerHandler, ProposalRequestProcessor, AckRequestProcessor
//	learner      Follower, Observer, SendAckRequestProcessor
//	readonly     ReadOnlyZooKeeperServer
//	role         what the peer lends to a role, and what the two say to each other
//	logwriter    SyncRequestProcessor
//	status       what outsiders may see
//	internal     links, the path from the log to the service, and snapshots
package quorum
