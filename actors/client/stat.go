package client

import (
	"time"

	"github.com/troupe-zk/troupe/messages/jute"
)

// AnyVersion makes a write unconditional, when given as its version.
const AnyVersion = -1

// Stat is a node's metadata. A zxid numbers a change, and zxids only grow.
type Stat struct {
	// Czxid created the node, Mzxid last set its data, and Pzxid last added or
	// removed a child.
	Czxid, Mzxid, Pzxid int64
	// Ctime and Mtime are the times of Czxid and Mzxid.
	Ctime, Mtime time.Time
	// Version counts changes to the data, Cversion to the list of children and
	// Aversion to the ACL.
	Version, Cversion, Aversion int32
	// EphemeralOwner is the session that the node goes with, or 0.
	EphemeralOwner int64
	DataLength     int
	NumChildren    int
}

func publicStat(s *jute.Stat) Stat {
	return Stat{
		Czxid: int64(s.Czxid), Mzxid: int64(s.Mzxid), Pzxid: int64(s.Pzxid),
		Ctime: time.UnixMilli(s.Ctime), Mtime: time.UnixMilli(s.Mtime),
		Version: s.Version, Cversion: s.Cversion, Aversion: s.Aversion,
		EphemeralOwner: int64(s.EphemeralOwner),
		DataLength:     int(s.DataLength), NumChildren: int(s.NumChildren),
	}
}
