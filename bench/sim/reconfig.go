package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/troupe-zk/troupe/bench/sim/internal/model"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
)

// reconfig is a change of membership that a client asks for.
type reconfig struct {
	joining []zab.Member
	leaving *node
	// whole makes joining the whole new membership.
	whole   bool
	version int64
}

func serverLine(m zab.Member) string {
	role := "participant"
	if m.Observer {
		role = "observer"
	}
	return fmt.Sprintf("server.%d=%s:%d:%d:%s;%s:%d", m.ID, m.Host, m.PeerPort, m.ElectionPort, role, m.ClientHost, m.ClientPort)
}

func serverLines(members []zab.Member) (lines []string) {
	for _, m := range members {
		lines = append(lines, serverLine(m))
	}
	slices.Sort(lines)
	return lines
}

func (r *reconfig) request() *jute.ReconfigRequest {
	request := &jute.ReconfigRequest{Joining: strings.Join(serverLines(r.joining), ","), Version: r.version}
	if r.leaving != nil {
		request.Leaving = r.leaving.id.String()
	}
	if r.whole {
		request.Joining, request.NewMembers = "", request.Joining
	}
	return request
}

func (cl *client) reconfigure(change reconfig) *call {
	return cl.send(cl.wire, &call{Request: request(jute.OpReconfig, ""), reconfig: &change})
}

// reconfigureAtRandom asks for a change that leaves at least three voters.
func (cl *client) reconfigureAtRandom() {
	config, target := cl.c.ledger.config, pick(cl.world, cl.c.nodes...)
	line := target.member(cl.chance(0.25))
	if cl.chance(0.2) {
		line.PeerPort++
		line.ElectionPort++
	}
	change := reconfig{joining: []zab.Member{line}, version: int64(config.Version)}
	if cl.chance(0.4) {
		change.joining, change.leaving = nil, target
	}
	if change.leaving == nil && !line.Observer || !config.IsVoter(line.ID) || len(config.Voters()) > 3 {
		cl.reconfigure(change)
	}
}

// checkConfigFiles makes sure that a file which names old addresses is one whose member was
// away. Otherwise rescue would cover for a server that does not write its file.
func (c *cluster) checkConfigFiles() {
	for _, n := range c.nodes {
		if c.reconfig && n.serves() && n.config.Version < n.status().Config.Version {
			c.failf("invariant 11: %s serves under the membership %v, and its file has %v", n.name, n.status().Config.Version, n.config.Version)
		}
	}
}

// stranded reports whether so many addresses were changed while a member was away that it
// can dial nobody, and nobody dials it. Voters are dialled, and by a member without history
// observers too.
func (c *cluster) stranded(n *node) bool {
	if !c.reconfig || !n.up() || n.config.Version >= c.ledger.config.Version {
		return false
	}
	listens := func(config *zab.Membership, at *node) bool {
		line, listed := config.Member(at.id)
		return listed && at.host.listeners[line.ElectionPort] != nil
	}
	if c.ledger.config.IsVoter(n.id) && listens(c.ledger.config, n) {
		return false
	}
	disk := n.view()
	noHistory := !c.diskless && !disk.damaged && disk.CurrentEpoch == 0 && disk.history.Last() == 0
	return !slices.ContainsFunc(c.except(n), func(other *node) bool {
		return listens(n.config, other) && (n.config.IsVoter(other.id) || noHistory && c.mustWork(other))
	})
}

// rescue does what the manual asks of an operator whose member is stranded. It reports
// whether the member was.
func (c *cluster) rescue(n *node) bool {
	if !c.stranded(n) {
		return false
	}
	c.logf("%s is stranded, and is given the current membership", n.name)
	c.reached.add(pathStranded)
	n.config = c.ledger.config
	n.die(false)
	c.disturb(0)
	return true
}

// judgeReconfig returns the code that a reconfig must have. Whether another is pending, and
// who is in sync, only the leader knows; in calm, neither can stand in the way.
func (c *cluster) judgeReconfig(e *entry, call *call, verdict jute.Code) jute.Code {
	change, before := call.reconfig, c.ledger.config
	switch {
	case !c.reconfig:
		return jute.ReconfigDisabled
	case verdict == jute.ReconfigInProgress && !c.calmSince(call.sent):
		return verdict
	case change.version != jute.AnyVersion && zab.Zxid(change.version) != before.Version:
		return jute.BadVersion
	case verdict == jute.NewConfigNoQuorum && (!c.calmSince(call.sent) || len(before.Members) < len(c.nodes) || len(before.Voters()) < len(c.nodes)):
		return verdict
	case !call.who.Unchecked:
		return jute.NoAuth
	}
	want := slices.DeleteFunc(slices.Clone(before.Members), func(m zab.Member) bool {
		return change.whole || change.leaving != nil && change.leaving.id == m.ID ||
			slices.ContainsFunc(change.joining, func(joiner zab.Member) bool { return joiner.ID == m.ID })
	})
	if want = append(want, change.joining...); verdict == jute.OK && !slices.Equal(serverLines(e.Config.Members), serverLines(want)) {
		c.failf("invariant 13: %v makes the membership %v, and %v was asked for", e.Zxid, serverLines(e.Config.Members), serverLines(want))
	}
	return jute.OK
}

// reconfigReply is the config node, as a change of membership leaves it.
func reconfigReply(e *entry) model.Reply {
	text := fmt.Appendf(nil, "%s\nversion=%x", strings.Join(serverLines(e.Config.Members), "\n"), uint64(e.Zxid))
	return model.Reply{Data: text, Stat: jute.Stat{Mzxid: e.Zxid, Mtime: e.txn.Time, Version: -1, Aversion: -1, DataLength: int32(len(text))}}
}
