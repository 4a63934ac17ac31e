// Package jute is ZooKeeper's client protocol: its vocabulary, and the encoding
// of every request, reply and event. It is not for use outside Troupe.
//
// All numbers are big-endian. A frame is an i32 length and a payload:
//
//	request  RequestHeader, body
//	reply    ReplyHeader, body (only if the header's Code is OK)
//
// Only the first frame in each direction, the handshake, has no header.
//
// A decoded []byte shares memory with the frame, so whoever keeps one for long
// copies it. A decoded string is a copy.
package jute

import "strconv"

// OpCode says what a request asks for.
type OpCode int32

// The opcodes. Clients never send OpNotification, OpError, OpCreateSession or
// OpDeleteContainer.
const (
	OpNotification         OpCode = 0
	OpCreate               OpCode = 1
	OpDelete               OpCode = 2
	OpExists               OpCode = 3
	OpGetData              OpCode = 4
	OpSetData              OpCode = 5
	OpGetACL               OpCode = 6
	OpSetACL               OpCode = 7
	OpGetChildren          OpCode = 8
	OpSync                 OpCode = 9
	OpPing                 OpCode = 11
	OpGetChildren2         OpCode = 12
	OpCheck                OpCode = 13
	OpMulti                OpCode = 14
	OpCreate2              OpCode = 15
	OpReconfig             OpCode = 16
	OpCheckWatches         OpCode = 17
	OpRemoveWatches        OpCode = 18
	OpCreateContainer      OpCode = 19
	OpDeleteContainer      OpCode = 20
	OpCreateTTL            OpCode = 21
	OpMultiRead            OpCode = 22
	OpAuth                 OpCode = 100
	OpSetWatches           OpCode = 101
	OpSASL                 OpCode = 102
	OpGetEphemerals        OpCode = 103
	OpGetAllChildrenNumber OpCode = 104
	OpSetWatches2          OpCode = 105
	OpAddWatch             OpCode = 106
	OpWhoAmI               OpCode = 107
	OpCreateSession        OpCode = -10
	OpCloseSession         OpCode = -11
	OpError                OpCode = -1
)

var opNames = map[OpCode]string{
	OpNotification:         "notification",
	OpCreate:               "create",
	OpDelete:               "delete",
	OpExists:               "exists",
	OpGetData:              "getData",
	OpSetData:              "setData",
	OpGetACL:               "getACL",
	OpSetACL:               "setACL",
	OpGetChildren:          "getChildren",
	OpSync:                 "sync",
	OpPing:                 "ping",
	OpGetChildren2:         "getChildren2",
	OpCheck:                "check",
	OpMulti:                "multi",
	OpCreate2:              "create2",
	OpReconfig:             "reconfig",
	OpCheckWatches:         "checkWatches",
	OpRemoveWatches:        "removeWatches",
	OpCreateContainer:      "createContainer",
	OpDeleteContainer:      "deleteContainer",
	OpCreateTTL:            "createTTL",
	OpMultiRead:            "multiRead",
	OpAuth:                 "auth",
	OpSetWatches:           "setWatches",
	OpSASL:                 "sasl",
	OpGetEphemerals:        "getEphemerals",
	OpGetAllChildrenNumber: "getAllChildrenNumber",
	OpSetWatches2:          "setWatches2",
	OpAddWatch:             "addWatch",
	OpWhoAmI:               "whoAmI",
	OpCreateSession:        "createSession",
	OpCloseSession:         "closeSession",
	OpError:                "error",
}

// String gives the name that ZooKeeper uses.
func (op OpCode) String() string {
	if name, ok := opNames[op]; ok {
		return name
	}
	return "opcode " + strconv.Itoa(int(op))
}

// IsCreate reports whether op is one of the four that create a node.
func (op OpCode) IsCreate() bool {
	return op == OpCreate || op == OpCreate2 || op == OpCreateContainer || op == OpCreateTTL
}

// IsWrite reports whether op is a transaction, which takes a zxid even when it
// fails. OpSync is not.
func (op OpCode) IsWrite() bool {
	switch op {
	case OpDelete, OpSetData, OpSetACL, OpMulti, OpReconfig, OpDeleteContainer, OpCreateSession, OpCloseSession:
		return true
	default:
		return op.IsCreate()
	}
}

// Xid pairs a reply with its request.
type Xid int32

// The xids that have a fixed meaning.
const (
	XidEvent      Xid = -1
	XidPing       Xid = -2
	XidAuth       Xid = -4
	XidSetWatches Xid = -8
)
