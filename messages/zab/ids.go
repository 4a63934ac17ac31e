// Package zab holds what the members of an ensemble say to each other, and its
// encoding. A transaction's body is opaque bytes here. It is not for use
// outside Troupe.
package zab

import (
	"fmt"
	"math"
	"strconv"
)

// Epoch numbers a leadership.
type Epoch uint32

// Zxid names a transaction: the epoch in the high 32 bits and a counter, from
// 1, in the low ones.
type Zxid uint64

// MaxCounter is the last counter that an epoch may issue.
const MaxCounter = math.MaxUint32 - 1

// NewZxid joins an epoch and a counter.
func NewZxid(epoch Epoch, counter uint32) Zxid { return Zxid(epoch)<<32 | Zxid(counter) }

// Epoch returns the high half.
func (z Zxid) Epoch() Epoch { return Epoch(z >> 32) }

// Counter returns the low half.
func (z Zxid) Counter() uint32 { return uint32(z) }

// Follows reports whether z may come directly after prev in a history.
func (z Zxid) Follows(prev Zxid) bool {
	if z.Epoch() == prev.Epoch() {
		return z == prev+1
	}
	return z > prev && z.Counter() != 0
}

func (z Zxid) String() string { return "0x" + strconv.FormatUint(uint64(z), 16) }

// ServerID is a member's number, as in its myid file. Zero is a valid id.
type ServerID int64

// NoServer stands where no member is meant.
const NoServer ServerID = -1

func (s ServerID) String() string { return strconv.FormatInt(int64(s), 10) }

// EnsembleID tells one ensemble's history from another's. Zero means none yet.
type EnsembleID uint64

// NewEnsembleID makes an id of a random number. Its lowest bit is adopting.
func NewEnsembleID(random uint64, adopting bool) EnsembleID {
	id := EnsembleID(max(random, 2) &^ 1)
	if adopting {
		id++
	}
	return id
}

// Adopting reports whether the ensemble began by choosing among data that its
// members brought along. Only then may it replace what another one brings.
func (e EnsembleID) Adopting() bool { return e&1 == 1 }

func (e EnsembleID) String() string { return fmt.Sprintf("%016x", uint64(e)) }

// Role is what a member is doing.
type Role uint8

// The roles. The first four also travel in election notifications.
const (
	Looking Role = iota
	Following
	Leading
	Observing
	Standalone
	ReadOnly
)

// String gives the name that ZooKeeper's tools print as the mode.
func (r Role) String() string {
	names := [...]string{"looking", "follower", "leader", "observer", "standalone", "read-only"}
	if int(r) < len(names) {
		return names[r]
	}
	return "role-" + strconv.Itoa(int(r))
}
