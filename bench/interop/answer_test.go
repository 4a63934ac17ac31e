//go:build interop

package interop

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/bench/cluster"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
)

// server is one of the two under comparison. It takes out of replies what
// cannot be equal: epochs, clocks, session ids and the order of sets.
type server struct {
	t       *testing.T
	kind    cluster.Kind
	cluster *cluster.Cluster
	addrs   []string // the leader's is first
	begun   time.Time
	// base is the zxid at which the epoch began.
	base     zab.Zxid
	sessions []jute.SessionID
	times    map[zab.Zxid]int64
}

func newServer(t *testing.T, options cluster.Options) *server {
	t.Helper()
	s := &server{t: t, kind: options.Kind, begun: time.Now(), sessions: []jute.SessionID{0}, times: map[zab.Zxid]int64{0: 0}}
	c := start(t, options)
	s.cluster = c
	leader, err := c.Leader(expect.Context(t))
	expect.OK(t, err)
	status, err := leader.Status(expect.Context(t))
	expect.OK(t, err)
	s.base = zab.Zxid(status.Zxid) >> 32 << 32
	s.addrs = append([]string{leader.Addr}, slices.DeleteFunc(c.Addrs(), func(addr string) bool { return addr == leader.Addr })...)
	return s
}

func bothServers(t *testing.T, options cluster.Options) (apache, troupe *server) {
	t.Helper()
	options.Kind = cluster.Apache
	apache = newServer(t, options)
	options.Kind = cluster.Troupe
	return apache, newServer(t, options)
}

// answer is a reply, an event, or the end of the connection.
type answer struct {
	jute.ReplyHeader
	op     jute.OpCode
	body   jute.Message
	hungUp bool
	// flaw is set if the bytes are not exactly those that body encodes to.
	flaw string
}

func (a answer) isEvent() bool { return a.Xid == jute.XidEvent }

func (a answer) String() string {
	switch {
	case a.hungUp:
		return closed
	case a.isEvent():
		return fmt.Sprintf("event zxid=%d %v%s", int64(a.Zxid), a.body, a.flaw)
	}
	body, _ := json.Marshal(a.body) // unlike %v, it tells null from empty
	return fmt.Sprintf("%v xid=%d zxid=%d code=%d %s%s", a.op, a.Xid, int64(a.Zxid), a.Code, unsetFields.Replace(string(body)), a.flaw)
}

// unsetFields shortens the results of a multi.
var unsetFields = func() *strings.Replacer {
	stat, _ := json.Marshal(jute.Stat{})
	return strings.NewReplacer(`,"Path":""`, "", `,"Data":null`, "", `,"Names":null`, "", `,"Stat":`+string(stat), "")
}()

func replyBody(op jute.OpCode) jute.Message {
	switch op {
	case jute.OpNotification:
		return new(jute.Event)
	case jute.OpCreate, jute.OpSync:
		return new(jute.PathReply)
	case jute.OpCreate2, jute.OpCreateContainer, jute.OpCreateTTL:
		return new(jute.Create2Reply)
	case jute.OpExists, jute.OpSetData, jute.OpSetACL:
		return new(jute.Stat)
	case jute.OpGetData, jute.OpReconfig:
		return new(jute.GetDataReply)
	case jute.OpGetACL:
		return new(jute.GetACLReply)
	case jute.OpGetChildren, jute.OpGetEphemerals:
		return new(jute.NamesReply)
	case jute.OpGetChildren2:
		return new(jute.GetChildren2Reply)
	case jute.OpMulti, jute.OpMultiRead:
		return new(jute.MultiReply)
	case jute.OpGetAllChildrenNumber:
		return new(jute.CountReply)
	case jute.OpAddWatch:
		return new(jute.AddWatchReply)
	case jute.OpWhoAmI:
		return new(jute.WhoAmIReply)
	case jute.OpSASL:
		return new(jute.SASLToken)
	default:
		return nil
	}
}

func (s *server) decode(op jute.OpCode, payload []byte) answer {
	a, r := answer{op: op}, jute.NewReader(payload)
	if a.Decode(r); a.isEvent() {
		a.op = jute.OpNotification
	}
	var again jute.Writer
	a.Encode(&again)
	if a.Code == jute.OK {
		a.body = replyBody(a.op)
	}
	if a.body != nil {
		a.body.Decode(r)
		a.body.Encode(&again)
	}
	if !bytes.Equal(again.Bytes(), payload) {
		a.flaw = fmt.Sprintf(" from the bytes %x", payload[min(len(payload), 16):])
	}
	a.Zxid = s.relative(a.Zxid)
	s.normalize(a.body)
	return a
}

func (s *server) normalize(body jute.Message) {
	switch m := body.(type) {
	case *jute.Stat:
		m.Ctime, m.Mtime = s.timeOf(m.Czxid, m.Ctime), s.timeOf(m.Mzxid, m.Mtime)
		m.Czxid, m.Mzxid, m.Pzxid = s.relative(m.Czxid), s.relative(m.Mzxid), s.relative(m.Pzxid)
		m.EphemeralOwner = jute.SessionID(s.sessionNumber(m.EphemeralOwner))
	case *jute.Create2Reply:
		s.normalize(&m.Stat)
	case *jute.GetDataReply:
		s.normalize(&m.Stat)
	case *jute.GetACLReply:
		sortDigestRuns(m.ACL)
		s.normalize(&m.Stat)
	case *jute.NamesReply:
		slices.Sort(m.Names)
	case *jute.GetChildren2Reply:
		slices.Sort(m.Names)
		s.normalize(&m.Stat)
	case *jute.WhoAmIReply:
		slices.SortFunc(m.IDs, func(a, b jute.ID) int { return cmp.Or(cmp.Compare(a.Scheme, b.Scheme), cmp.Compare(a.ID, b.ID)) })
	case *jute.MultiReply:
		for i := range m.Results {
			slices.Sort(m.Results[i].Names)
			s.normalize(&m.Results[i].Stat)
		}
	}
}

// sortDigestRuns hides the order in which an auth entry became digest entries,
// which in Apache is that of a hash table.
func sortDigestRuns(list []jute.ACL) {
	for len(list) > 0 {
		n := 0
		for n < len(list) && list[n].ID.Scheme == "digest" && list[n].Perms == list[0].Perms {
			n++
		}
		slices.SortFunc(list[:n], func(a, b jute.ACL) int { return cmp.Compare(a.ID.ID, b.ID.ID) })
		list = list[max(n, 1):]
	}
}

func (s *server) relative(zxid zab.Zxid) zab.Zxid {
	if zxid == 0 || zxid == jute.NoZxid {
		return zxid
	}
	return zxid - s.base
}

// timeOf gives 0 for a time that lies within the test and is the only one seen
// with its zxid. Any other stays, and so shows as a difference.
func (s *server) timeOf(zxid zab.Zxid, millis int64) int64 {
	if _, seen := s.times[zxid]; !seen && millis >= s.begun.UnixMilli() && millis <= time.Now().UnixMilli() {
		s.times[zxid] = millis
	}
	if known, seen := s.times[zxid]; seen && known == millis {
		return 0
	}
	return cmp.Or(millis, -1)
}

// sessionNumber counts sessions from 1, in the order in which they appeared.
func (s *server) sessionNumber(id jute.SessionID) int {
	if !slices.Contains(s.sessions, id) {
		s.sessions = append(s.sessions, id)
	}
	return slices.Index(s.sessions, id)
}
