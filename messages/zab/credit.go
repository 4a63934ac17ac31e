package zab

// Credit is how much unanswered work a leader lets each member have. A request
// larger than Bytes goes alone.
type Credit struct {
	Requests int
	Bytes    int
}
