// Package server assembles one member of a ZooKeeper ensemble: the service's
// actors on top of a Zab member. It does no I/O of its own, so the simulator runs
// it as it is. It is not for use outside Troupe.
//
// # A map
//
//	connection         `clients`, and one actor for each socket: the handshake, identities,
//	                   reads, and how much a client may leave unread
//	processor          a tenure's request chain, from admission to final
//	session            sessions' deadlines on the leader, and each member's proof that
//	                   its clients' sessions are safe
//	watch              the table of watches
//	extension          the actors that run users' processors
//	internal/chain     what connections and processors share, and their messages
//	internal/prepare   how a request becomes a transaction
//	internal/answer    how a reply is written, and what a read costs
//
// # What outlives a tenure
//
// Processors and the session-tracker are children of the role, and end with it.
// Connections, the tree, the registry of watches and the requests that are not yet
// answered do not. So a client need not notice that the leader has changed:
//
//	connection/tenure.go       how a connection goes from one tenure to the next
//	processor/carryover.go     why a write in flight is carried out exactly once
//	processor/prep_sessions.go why a connection that its client gave up writes nothing
//	session/proof.go           why a client is let go before its session can expire
//
// # A request's way
//
// A write goes from its connection to the tenure's first processor, and from there
// both to the leader and to commit, which holds it until its record comes back.
// Final applies the record, fires the watches and writes the reply.
//
// A connection answers a read itself, under the tree's read lock, once its earlier
// writes are answered (connection/reads.go). Only a small read that is pipelined
// behind a write goes down the chain, so that the writes behind it need not wait.
package server
