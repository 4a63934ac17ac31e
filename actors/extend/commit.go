package extend

import "time"

// Transaction is one committed step of the ensemble's history.
type Transaction struct {
	Zxid uint64
	// Time is when the leader proposed it.
	Time time.Time
	// Session is zero for the removal of a container or TTL node.
	Session int64
	// Changes are in the order in which they were made, with the final names of
	// sequential nodes. The close of a session lists a Delete for each of its
	// ephemeral nodes. A write that failed is a transaction without changes.
	Changes []Op
}

// Gap stands for the transactions above the zxid After, up to and including
// Through. Their effects are in the tree, but the processor will not see them.
type Gap struct{ After, Through uint64 }
