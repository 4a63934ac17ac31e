package zab

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"

	"github.com/troupe-zk/troupe/messages/pack"
)

// GroupID names a group of voters in a hierarchical quorum.
type GroupID int64

// Member is one server line.
type Member struct {
	ID           ServerID
	Host         string
	PeerPort     int
	ElectionPort int
	// More is the line's further addresses, if it has several, as it would spell
	// them. It is text so that members can be compared; see Endpoints.
	More     string
	Observer bool
	// ClientHost and ClientPort are the part after the semicolon. The port is
	// zero when the line has none.
	ClientHost string
	ClientPort int
	// Group and Weight count only in a Grouped membership.
	Group  GroupID
	Weight uint32
}

// PeerAddr is where the member listens for learners. Several addresses have
// AddrSeparator between them, and a member's network takes such a list.
func (m Member) PeerAddr() string { return joinEndpoints(m.Endpoints(), Endpoint.PeerAddr) }

// ElectionAddr is where the member listens for votes, in the same form.
func (m Member) ElectionAddr() string { return joinEndpoints(m.Endpoints(), Endpoint.ElectionAddr) }

// ClientAddr is where the member listens for clients, or "" if its line does
// not say.
func (m Member) ClientAddr() string {
	if m.ClientPort == 0 {
		return ""
	}
	return joinAddr(cmp.Or(m.ClientHost, "0.0.0.0"), m.ClientPort)
}

func joinAddr(host string, port int) string { return net.JoinHostPort(host, strconv.Itoa(port)) }

// Membership is an ensemble's configuration. It is immutable once shared.
type Membership struct {
	// Version is the zxid that proposed it; zero for one that only a file holds.
	Version Zxid
	// Members is sorted by id.
	Members []Member
	// Grouped makes a quorum a majority of weight in a majority of groups.
	Grouped bool
}

// NewMembership sorts a copy of members and checks that they can form a quorum.
func NewMembership(version Zxid, members []Member, grouped bool) (*Membership, error) {
	m := &Membership{Version: version, Members: slices.Clone(members), Grouped: grouped}
	slices.SortStableFunc(m.Members, func(a, b Member) int { return cmp.Compare(a.ID, b.ID) })
	return m, m.check()
}

// MaxMembers bounds a membership, observers included.
const MaxMembers = 256

func (m *Membership) check() error {
	if len(m.Members) > MaxMembers {
		return fmt.Errorf("%d servers are listed, and at most %d may be", len(m.Members), MaxMembers)
	}
	for i, member := range m.Members {
		if member.ID < 0 {
			return fmt.Errorf("server id %d is negative", member.ID)
		}
		if i > 0 && m.Members[i-1].ID >= member.ID {
			return fmt.Errorf("server %d is listed twice", member.ID)
		}
	}
	if !m.IsQuorum(func(ServerID) bool { return true }) {
		return errors.New("no server has a vote")
	}
	return nil
}

// Member looks up a server.
func (m *Membership) Member(id ServerID) (Member, bool) {
	for i := range m.Members {
		if m.Members[i].ID == id {
			return m.Members[i], true
		}
	}
	return Member{}, false
}

// IsVoter reports whether id is listed and is no observer.
func (m *Membership) IsVoter(id ServerID) bool {
	member, ok := m.Member(id)
	return ok && !member.Observer
}

// Voters lists the voters' ids in order.
func (m *Membership) Voters() []ServerID {
	var ids []ServerID
	for i := range m.Members {
		if !m.Members[i].Observer {
			ids = append(ids, m.Members[i].ID)
		}
	}
	return ids
}

// IsQuorum reports whether the voters for which has is true form a quorum.
func (m *Membership) IsQuorum(has func(ServerID) bool) bool {
	if m.Grouped {
		return m.isGroupQuorum(has)
	}
	voters, present := 0, 0
	for i := range m.Members {
		if member := &m.Members[i]; !member.Observer {
			voters++
			if has(member.ID) {
				present++
			}
		}
	}
	return present > voters/2
}

// isGroupQuorum leaves out groups that weigh nothing.
func (m *Membership) isGroupQuorum(has func(ServerID) bool) bool {
	groups, won := 0, 0
	for _, group := range m.groups() {
		var total, present uint64
		for i := range m.Members {
			if member := &m.Members[i]; !member.Observer && member.Group == group {
				total += uint64(member.Weight)
				if has(member.ID) {
					present += uint64(member.Weight)
				}
			}
		}
		if total > 0 {
			groups++
		}
		if present > total/2 {
			won++
		}
	}
	return won > groups/2
}

func (m *Membership) groups() []GroupID {
	var groups []GroupID
	for i := range m.Members {
		if !m.Members[i].Observer {
			groups = append(groups, m.Members[i].Group)
		}
	}
	slices.Sort(groups)
	return slices.Compact(groups)
}

const (
	membershipFields = 3
	memberFields     = 9
)

// EncodeMembership writes m, or an empty array for nil.
func EncodeMembership(e *pack.Encoder, m *Membership) {
	if m == nil {
		e.Len(0)
		return
	}
	e.Len(membershipFields)
	e.Uint(uint64(m.Version))
	e.Bool(m.Grouped)
	e.Len(len(m.Members))
	for _, member := range m.Members {
		e.Len(memberFields)
		e.Int(int64(member.ID))
		e.String(member.hostField())
		e.Int(int64(member.PeerPort))
		e.Int(int64(member.ElectionPort))
		e.Bool(member.Observer)
		e.String(member.ClientHost)
		e.Int(int64(member.ClientPort))
		e.Int(int64(member.Group))
		e.Uint(uint64(member.Weight))
	}
}

// DecodeMembership reads what EncodeMembership wrote, and checks it.
func DecodeMembership(d *pack.Decoder) *Membership {
	n := d.Len()
	if n != membershipFields {
		if n != 0 {
			d.Fail(fmt.Errorf("a membership of %d fields", n))
		}
		return nil
	}
	m := &Membership{Version: Zxid(d.Uint()), Grouped: d.Bool()}
	m.Members = make([]Member, d.Count(1+memberFields))
	for i := range m.Members {
		if n := d.Len(); n != memberFields {
			d.Fail(fmt.Errorf("a member of %d fields", n))
		}
		m.Members[i] = Member{
			ID: ServerID(d.Int()), Host: d.String(), PeerPort: int(d.Int32()), ElectionPort: int(d.Int32()),
			Observer: d.Bool(), ClientHost: d.String(), ClientPort: int(d.Int32()),
			Group: GroupID(d.Int()), Weight: d.Uint32(),
		}
		if err := m.Members[i].splitHostField(); err != nil {
			d.Fail(err)
		}
	}
	if err := m.check(); err != nil {
		d.Fail(err)
	}
	return m
}
