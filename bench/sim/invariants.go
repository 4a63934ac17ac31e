package main

import (
	"encoding/binary"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/election"
	"github.com/troupe-zk/troupe/actors/quorum/logwriter"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

// The invariants are numbered as in docs/testing.md. Those about members' disks and
// messages are here, and those about commits in ledger.go.

// firstBlock is about how much of an image the tree encodes at a time.
const firstBlock = 32 << 10

func leads(role *stage.Ref) bool { return role.Name() == "leader" || role.Name() == "standalone" }

// keepsNothing reports whether a member is an observer without a disk.
func (n *node) keepsNothing() bool { return n.c.diskless && !n.opened }

// tapActor sees each message that an actor of a live server is about to receive.
func (c *cluster) tapActor(n *node, to *stage.Ref, msg stage.Message) {
	role, l := to.Parent(), c.ledger
	switch m := msg.(type) {
	case contract.Propose:
		if to.Name() == "proposal" {
			for _, record := range m.Records {
				l.propose(n, record)
			}
		}
	case logwriter.Append:
		l.checkRecords(n, m.Records)
	case contract.Committed:
		c.checkHandedOver(n, role, m.Records)
	case contract.Applied:
		c.checkTree(n)
	case logwriter.StoreMeta:
		if leads(role) && !c.standalone() {
			c.checkLeaderStores(n, role, m)
		}
	case logwriter.Truncate:
		if floor, _ := n.view().history.Floor(l.last()); floor > m.After && l.isCommitted(floor) {
			c.failf("invariant 4: %s cuts its log after %v, and so drops %v, which is committed", n.name, m.After, floor)
		}
	case contract.Serve:
		if m.Config != nil && l.config.Version.Counter() == 0 && m.Config.Version.Counter() == 0 && leads(role) {
			l.config = m.Config // the first membership, under the version that a leader gave it
		}
		if to.Name() == "prep" && n.server.Tree().Applied() != m.Sequence.Last() {
			c.failf("invariant 6: %s prepares requests before it has applied %v", n.name, m.Sequence.Last())
		}
	case election.Look:
		if v := n.view(); !m.Standing.Abstains && !n.hasFlip() && m.Standing.Position != v.position() {
			c.failf("invariant 5: %s votes with %+v, and its disk holds %+v", n.name, m.Standing.Position, v.position())
		}
	case stage.Started:
		if leads(to) {
			n.elected = c.now
		}
	case contract.Exhausted:
		if leads(to) {
			c.reached.add(pathRollover)
		}
	case stage.Terminated:
		c.checkFailure(n, m.Child, m.Err)
	case stage.Restarted:
		c.checkFailure(n, m.Child, m.Err)
	default:
		c.noteOrigins(msg)
	}
}

// checkFailure lets an actor fail only by an injected fault, or a link by its socket.
func (c *cluster) checkFailure(n *node, actor *stage.Ref, err error) {
	panicked := new(stage.PanicError)
	switch {
	case err == nil || n.excuses(err):
	case errors.As(err, &panicked):
		c.failf("%s: %v\n%s", n.name, err, panicked.Stack)
	case actor.Kind() != "learner-handler" && !strings.HasSuffix(actor.Kind(), "-worker"):
		c.failf("%s: %s failed: %v", n.name, actor.Path(), err)
	}
}

func (c *cluster) checkHandedOver(n *node, role *stage.Ref, records []zab.Record) {
	last := zab.Last(records)
	c.ledger.checkRecords(n, records)
	if leads(role) {
		c.ledger.claim(n, last)
	}
	if !c.ledger.isCommitted(last) {
		c.failf("invariant 3: %s applies %v, which is not committed", n.name, last)
	}
	if !n.keepsNothing() && !n.logged(last) {
		c.failf("invariant 6: %s applies %v, which is not on its disk", n.name, last)
	}
}

func (c *cluster) checkLeaderStores(n *node, role *stage.Ref, m logwriter.StoreMeta) {
	l, epoch := c.ledger, m.Meta.CurrentEpoch
	if epoch == m.Meta.AcceptedEpoch {
		if earlier := l.leaders[epoch]; earlier != nil && earlier != role {
			c.failf("invariant 1: %s passes discovery in epoch %d, as another leader has", n.name, epoch)
		}
		l.leaders[epoch] = role
	}
	if config := m.Meta.Config; config != nil && config.Version.Counter() != 0 {
		l.claim(n, config.Version)
	}
}

// checkTree is invariant 7, by the digest.
func (c *cluster) checkTree(n *node) {
	t := n.server.Tree()
	if want, committed := c.ledger.digests[t.Applied()]; !committed {
		c.failf("invariant 6: the tree of %s is at %v, which is not committed", n.name, t.Applied())
	} else if t.Digest() != want {
		c.failf("invariant 7: the tree of %s differs from the committed history at %v", n.name, t.Applied())
	}
}

func (c *cluster) checkBoot(n *node) {
	if n.stranger {
		return
	}
	for _, path := range n.disk.Paths() {
		if len(n.disk.Bytes(path)) < n.marked[path] {
			c.failf("invariant 4: %s has trimmed a part of %s that a later batch has marked as durable", n.name, path)
		}
	}
	c.checkTree(n)
	if c.checkDisk(n); n.view().damaged {
		c.reached.add(pathDamaged)
	}
}

// checkDisk is invariants 4 and 5, after a member's epochs may have changed.
func (c *cluster) checkDisk(n *node) {
	if n.stranger {
		return
	}
	v, before := n.view(), n.promised
	n.metaChanged, n.promised = false, v.Meta
	if v.AcceptedEpoch < before.AcceptedEpoch || v.CurrentEpoch < before.CurrentEpoch || v.CurrentEpoch > v.AcceptedEpoch {
		c.failf("invariant 5: the epochs of %s went from %d and %d to %d and %d",
			n.name, before.AcceptedEpoch, before.CurrentEpoch, v.AcceptedEpoch, v.CurrentEpoch)
	}
	if !c.ledger.isCommitted(v.snapshot) {
		c.failf("invariant 6: %s has a snapshot at %v, which is not committed", n.name, v.snapshot)
	}
	last := c.ledger.last()
	if v.holds(last) || n.suspect() || c.listsDiffer || !c.ledger.config.IsVoter(n.id) {
		return
	}
	outranked := func(id zab.ServerID) bool {
		other := c.nodes[id-1]
		theirs, ours := other.view().position(), v.position()
		return !other.suspect() && (theirs.Epoch < ours.Epoch || theirs.Epoch == ours.Epoch && theirs.Zxid <= ours.Zxid)
	}
	if isQuorum(c.ledger.config, outranked) {
		c.failf("invariant 4: %s lacks %v, which is committed, and has the best history of some quorum", n.name, last)
	}
}

// tapWire sees all that is written to a socket. Members write whole frames.
func (c *cluster) tapWire(from *end, data []byte) {
	i := slices.IndexFunc(c.nodes, func(n *node) bool { return n.host == from.owner.host })
	if i < 0 || from.port == clientPort {
		return
	}
	for len(data) > 0 {
		size := 4 + binary.BigEndian.Uint32(data)
		message, err := zab.DecodeFrame(&c.tapDecoder, data[4:size])
		if err != nil {
			c.failf("%s sends a frame that cannot be read: %v", c.nodes[i].name, err)
			return
		}
		if data = data[size:]; c.trace != nil {
			c.logf("%s → %s %s", c.nodes[i].name, from.peer.owner.host.name, describe(message))
		}
		c.checkMessage(c.nodes[i], from, message)
		c.checkReleasedProtocol(c.nodes[i], message)
		if to := c.nodeOn(from.peer.owner.host); c.wireTrap != nil && to != nil && c.wireTrap(c.nodes[i], to, message) {
			c.wireTrap = nil
		}
	}
}

func describe(message zab.Message) string {
	switch m := message.(type) {
	case *zab.Proposal:
		return fmt.Sprintf("Proposal %v to %v", m.Records[0].Zxid, zab.Last(m.Records))
	case *zab.Inform:
		return fmt.Sprintf("Inform %v", m.Commit.Zxid)
	case *zab.Notification:
		return fmt.Sprintf("Notification %v, round %d, for %v, established %v, membership %v", m.Role, m.Round, m.Vote, m.Established, m.Quorums.Active.Version)
	case *zab.Request, *zab.SnapChunk, *zab.Notice:
		return reflect.TypeOf(m).Elem().Name()
	}
	return strings.ReplaceAll(fmt.Sprintf("%s %+v", reflect.TypeOf(message).Elem().Name(), reflect.ValueOf(message).Elem()), "\n", " ")
}

// checkMessage is invariant 5: nothing leaves before what it stands for is durable.
func (c *cluster) checkMessage(n *node, from *end, message zab.Message) {
	durable := true
	switch m := message.(type) {
	case *zab.LeaderInfo:
		from.epoch, from.peer.epoch = m.Epoch, m.Epoch
		durable = n.view().AcceptedEpoch >= m.Epoch
	case *zab.AckEpoch:
		v := n.view()
		durable = v.AcceptedEpoch >= from.epoch && (n.hasFlip() || v.history.Last() == m.History.Last())
	case *zab.AckNewLeader:
		durable = n.view().CurrentEpoch == from.epoch && n.logged(m.Zxid)
		c.ledger.acks[ackKey{from.epoch, n.id}] = max(c.ledger.acks[ackKey{from.epoch, n.id}], m.Zxid)
	case *zab.Ack:
		_, synced := c.ledger.acks[ackKey{from.epoch, n.id}]
		durable = synced && n.logged(m.Zxid)
		c.ledger.acks[ackKey{from.epoch, n.id}] = max(c.ledger.acks[ackKey{from.epoch, n.id}], m.Zxid)
	case *zab.Commit:
		c.ledger.claim(n, m.Zxid)
		durable = m.Activate == nil || n.view().Config != nil && n.view().Config.Version >= m.Activate.Version
	case *zab.Inform:
		c.ledger.claim(n, m.Commit.Zxid)
	case *zab.UpToDate:
		c.ledger.claim(n, m.Committed)
	case *zab.Diff:
		c.reached.add(pathDiff)
	case *zab.Trunc:
		c.reached.add(pathTrunc)
	case *zab.SnapChunk:
		// The first block of an image is read along with the announcement.
		if from.imageBytes += len(m.Data); from.imageBytes < firstBlock && n.server.Tree().Applied() > from.imageAt && c.bulkNodes > 0 {
			from.imageBytes = firstBlock
			c.reached.add(pathChangeInSnap)
		}
	case *zab.Snap:
		from.imageAt = m.At
		c.reached.add(pathSnap)
	case *zab.Handover:
		c.reached.add(pathHandover)
	}
	if !durable && !n.keepsNothing() && !n.stranger {
		c.failf("invariant 5: %s sends %s before that is on its disk", n.name, describe(message))
	}
}
