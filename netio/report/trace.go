package report

import "time"

// Trace is what one server did for one request. It holds no value and no path.
type Trace struct {
	// Zxid is zero for a request that took none.
	Zxid  uint64 `json:"zxid,string"`
	Steps []Step `json:"steps"`
	// Whole is false if the server was too busy to record it all.
	Whole bool `json:"whole"`
}

// Step is one turn of an actor, in which it may have served other requests too.
type Step struct {
	Actor string    `json:"actor"`
	Began time.Time `json:"began"`
	// Waited is the time in its mailbox. Worked runs to the end of the turn, and
	// Fsync is the part of that which the disk took.
	Waited time.Duration `json:"waited_ns"`
	Worked time.Duration `json:"worked_ns"`
	Fsync  time.Duration `json:"fsync_ns,omitempty"`
	// Took and Sent name the messages that had to do with the request.
	Took []string `json:"took"`
	Sent []string `json:"sent,omitempty"`
}
