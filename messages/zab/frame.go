package zab

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"

	"github.com/troupe-zk/troupe/messages/pack"
)

// Message is one frame between members:
//
//	length u32 | CRC-32C u32 | kind | fields...
//
// The length covers all that follows it, and the checksum all that follows the
// checksum, which is a run of msgpack values. A reader ignores fields beyond
// those it knows, so a later release may add some.
type Message interface {
	kind() kind
	encode(e *pack.Encoder)
	decode(d *pack.Decoder)
}

type kind uint8

// The numbers are part of the protocol: add only at the end.
const (
	kindHello kind = iota + 1
	kindNotification
	kindLearnerInfo
	kindLeaderInfo
	kindAckEpoch
	kindDiff
	kindTrunc
	kindSnap
	kindSnapChunk
	kindNewLeader
	kindAckNewLeader
	kindUpToDate
	kindProposal
	kindAck
	kindCommit
	kindInform
	kindPing
	kindPong
	kindRequest
	kindNotice
	kindHandover
	kindRefusal
	// Those below go only to a member that speaks FailoverProtocol.
	kindHeartbeat
	kindInquiry
	kindInquiryReply
	kindGoodbye
	kindDiverged
)

func blank[T any, P interface {
	*T
	Message
}]() Message {
	return P(new(T))
}

var blanks = [...]func() Message{
	kindHello: blank[Hello], kindNotification: blank[Notification],
	kindLearnerInfo: blank[LearnerInfo], kindLeaderInfo: blank[LeaderInfo], kindAckEpoch: blank[AckEpoch],
	kindDiff: blank[Diff], kindTrunc: blank[Trunc], kindSnap: blank[Snap], kindSnapChunk: blank[SnapChunk],
	kindNewLeader: blank[NewLeader], kindAckNewLeader: blank[AckNewLeader], kindUpToDate: blank[UpToDate],
	kindProposal: blank[Proposal], kindAck: blank[Ack], kindCommit: blank[Commit], kindInform: blank[Inform],
	kindPing: blank[Ping], kindPong: blank[Pong], kindRequest: blank[Request], kindNotice: blank[Notice],
	kindHandover: blank[Handover], kindRefusal: blank[Refusal],
	kindHeartbeat: blank[Heartbeat], kindInquiry: blank[Inquiry], kindInquiryReply: blank[InquiryReply],
	kindGoodbye: blank[Goodbye], kindDiverged: blank[Diverged],
}

var names = [len(blanks)]string{
	kindHello: "HELLO", kindNotification: "NOTIFICATION",
	kindLearnerInfo: "FOLLOWERINFO", kindLeaderInfo: "LEADERINFO", kindAckEpoch: "ACKEPOCH",
	kindDiff: "DIFF", kindTrunc: "TRUNC", kindSnap: "SNAP", kindSnapChunk: "SNAPCHUNK",
	kindNewLeader: "NEWLEADER", kindAckNewLeader: "ACKNEWLEADER", kindUpToDate: "UPTODATE",
	kindProposal: "PROPOSAL", kindAck: "ACK", kindCommit: "COMMIT", kindInform: "INFORM",
	kindPing: "PING", kindPong: "PONG", kindRequest: "REQUEST", kindNotice: "NOTICE",
	kindHandover: "HANDOVER", kindRefusal: "REFUSAL",
	kindHeartbeat: "HEARTBEAT", kindInquiry: "INQUIRY", kindInquiryReply: "INQUIRYREPLY",
	kindGoodbye: "GOODBYE", kindDiverged: "DIVERGED",
}

// Name is what docs/zab.md calls a message.
func Name(m Message) string { return names[m.kind()] }

const (
	lengthSize   = 4
	checksumSize = 4
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// AppendFrame writes m with its length and checksum.
func AppendFrame(e *pack.Encoder, m Message) {
	start := len(e.Buf)
	e.Buf = append(e.Buf, make([]byte, lengthSize+checksumSize)...)
	e.Uint(uint64(m.kind()))
	m.encode(e)
	frame := e.Buf[start:]
	binary.BigEndian.PutUint32(frame, uint32(len(frame)-lengthSize))
	binary.BigEndian.PutUint32(frame[lengthSize:], crc32.Checksum(frame[lengthSize+checksumSize:], castagnoli))
}

// DecodeFrame reads what follows a frame's length, using d as scratch. Bodies
// alias payload.
func DecodeFrame(d *pack.Decoder, payload []byte) (Message, error) {
	if len(payload) < checksumSize || binary.BigEndian.Uint32(payload) != crc32.Checksum(payload[checksumSize:], castagnoli) {
		return nil, errors.New("a frame fails its checksum")
	}
	d.Reset(payload[checksumSize:])
	k := d.Uint()
	if k >= uint64(len(blanks)) || blanks[k] == nil {
		return nil, fmt.Errorf("a message of unknown kind %d", k)
	}
	m := blanks[k]()
	m.decode(d)
	if err := d.Err(); err != nil {
		return nil, fmt.Errorf("reading %T: %w", m, err)
	}
	return m, nil
}
