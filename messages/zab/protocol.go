package zab

import (
	"fmt"

	"github.com/troupe-zk/troupe/messages/pack"
)

// Protocol is a version of what members say to each other. Each release speaks
// all versions up to its own, and an ensemble moves on to a newer one only once
// every member speaks it. docs/zab.md says how.
type Protocol uint32

const (
	// FirstProtocol is the first release's. It is the zero value because that
	// release stored and sent no other.
	FirstProtocol Protocol = iota
	// FailoverProtocol adds heartbeats, and what the service needs to keep its
	// clients through an election.
	FailoverProtocol
	// NewestProtocol is what this release speaks.
	NewestProtocol = FailoverProtocol
)

// String gives the number by which logs and docs know the version.
func (p Protocol) String() string { return fmt.Sprint(uint32(p) + 1) }

// greetingVersion opens the first message on every link. The first release hangs
// up on any other number, so what a member speaks travels in a later field.
const greetingVersion = 1

func decodeVersion(d *pack.Decoder) {
	if version := d.Uint(); version != greetingVersion {
		d.Fail(fmt.Errorf("the peer greets with version %d, and this release knows only %d", version, greetingVersion))
	}
}

// extended reports whether a message goes on beyond the fields that the first
// release sent.
func extended(d *pack.Decoder) bool { return d.Remaining() > 0 }
