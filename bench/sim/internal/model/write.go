package model

import (
	"fmt"
	"slices"
	"strings"

	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
)

// Commit is what only the leader can decide about a write.
type Commit struct {
	Zxid zab.Zxid
	// Time is in milliseconds.
	Time int64
	// OverQuota is the index of the operation that the leader refused for a quota, or
	// -1. LeaderApplied is a zxid that it had applied by then.
	OverQuota     int
	LeaderApplied zab.Zxid
}

// transaction gathers changes, which the model keeps only if all of them succeed.
type transaction struct {
	*Model
	Commit
	who     Caller
	index   int
	changed map[string]*node
	changes []change
}

func (m *Model) begin(c Commit, who Caller) *transaction {
	return &transaction{Model: m, Commit: c, who: who, changed: map[string]*node{}}
}

// get returns a copy of a node, or nil.
func (t *transaction) get(path string) *node {
	n, changed := t.changed[path]
	if !changed {
		n = t.at(newest, path)
	}
	if n == nil {
		return nil
	}
	clone := *n
	return &clone
}

func (t *transaction) tell(what jute.EventType, path string, n *node) {
	t.changes = append(t.changes, change{jute.Event{Type: what, Path: path}, n.acl})
}

func (t *transaction) keep(anyOrder bool) {
	for path, n := range t.changed {
		t.versions[path] = append(t.versions[path], version{t.Zxid, n})
	}
	t.steps = append(t.steps, step{t.Zxid, t.changes, anyOrder})
}

// Write runs a create, delete, setData, setACL or multi.
func (m *Model) Write(c Commit, who Caller, r Request) Reply {
	t := m.begin(c, who)
	if r.Type != jute.OpMulti {
		reply := t.run(r.Op)
		if reply.Code == jute.OK {
			t.keep(false)
		}
		return reply
	}
	var reply Reply
	for i, op := range r.Ops {
		t.index = i
		result := t.run(op)
		if result.Code != jute.OK {
			return failedMulti(len(r.Ops), i, result.Code)
		}
		if result.Type = op.Type; op.Type == jute.OpCreateContainer || op.Type == jute.OpCreateTTL {
			result.Type = jute.OpCreate2
		}
		reply.Results = append(reply.Results, result)
	}
	t.keep(false)
	return reply
}

func failedMulti(ops, culprit int, code jute.Code) Reply {
	results := slices.Repeat([]Reply{{Type: jute.OpError}}, ops)
	results[culprit].Code = code
	for i := culprit + 1; i < ops; i++ {
		results[i].Code = jute.RuntimeInconsistency
	}
	return Reply{Results: results}
}

// Verdict is the reason why a write changed nothing, or OK.
func (r Reply) Verdict() jute.Code {
	for _, result := range r.Results {
		if result.Code != jute.OK {
			return result.Code
		}
	}
	return r.Code
}

func (t *transaction) run(op jute.Op) Reply {
	switch op.Type {
	case jute.OpDelete:
		return Reply{Code: t.delete(op)}
	case jute.OpSetData, jute.OpSetACL, jute.OpCheck:
		return t.update(op)
	}
	return t.create(op)
}

func (t *transaction) create(op jute.Op) Reply {
	wantsTTL := op.Mode == jute.ModeTTL || op.Mode == jute.ModeTTLSequential
	if wantsTTL && op.TTL <= 0 || !strings.Contains(op.Path, "/") {
		return Reply{Code: jute.BadArguments}
	}
	path := op.Path
	parentPath, _ := split(path)
	acl, parent := t.who.stored(op.ACL), t.get(parentPath)
	if parent != nil && (op.Mode == jute.ModeSequential || op.Mode == jute.ModeEphemeralSequential || op.Mode == jute.ModeTTLSequential) {
		path += fmt.Sprintf("%010d", parent.sequence)
	}
	switch {
	case acl == nil:
		return Reply{Code: jute.InvalidACL}
	case parent == nil:
		return Reply{Code: jute.NoNode}
	case !t.who.may(jute.PermCreate, parent.acl):
		return Reply{Code: jute.NoAuth}
	case !valid(path):
		return Reply{Code: jute.BadArguments}
	case t.get(path) != nil:
		return Reply{Code: jute.NodeExists}
	case parent.stat.EphemeralOwner != 0:
		return Reply{Code: jute.NoChildrenForEphemerals}
	case t.refusedByQuota(path, 1, len(op.Data)):
		return Reply{Code: jute.QuotaExceeded}
	}
	n := &node{data: op.Data, acl: acl, container: op.Type == jute.OpCreateContainer, ttl: op.TTL}
	n.stat = jute.Stat{Czxid: t.Zxid, Mzxid: t.Zxid, Pzxid: t.Zxid, Ctime: t.Time, Mtime: t.Time, DataLength: int32(len(op.Data))}
	if op.Mode == jute.ModeEphemeral || op.Mode == jute.ModeEphemeralSequential {
		n.stat.EphemeralOwner = t.who.Session
	}
	t.changed[path] = n
	t.tell(jute.EventCreated, path, n)

	_, name := split(path)
	place, _ := slices.BinarySearch(parent.children, name)
	parent.sequence++
	t.setChildren(parentPath, parent, slices.Insert(slices.Clone(parent.children), place, name))
	if op.Type == jute.OpCreate {
		return Reply{Path: path}
	}
	return Reply{Path: path, Stat: n.stat}
}

func (t *transaction) setChildren(path string, parent *node, children []string) {
	if parent.children = children; len(children) == 0 {
		parent.children = nil
	}
	parent.stat.Cversion++
	parent.stat.NumChildren, parent.stat.Pzxid = int32(len(children)), t.Zxid
	t.changed[path] = parent
	t.tell(jute.EventChildrenChanged, path, parent)
}

func (t *transaction) delete(op jute.Op) jute.Code {
	if !strings.Contains(op.Path, "/") || slices.Contains([]string{"/", "/zookeeper", quotaRoot, ConfigPath}, op.Path) {
		return jute.BadArguments
	}
	parentPath, _ := split(op.Path)
	switch parent, n := t.get(parentPath), t.get(op.Path); {
	case parent == nil:
		return jute.NoNode
	case !t.who.may(jute.PermDelete, parent.acl):
		return jute.NoAuth
	case n == nil:
		return jute.NoNode
	case op.Version != -1 && op.Version != n.stat.Version:
		return jute.BadVersion
	case len(n.children) > 0:
		return jute.NotEmpty
	}
	t.remove(op.Path)
	return jute.OK
}

func (t *transaction) remove(path string) {
	parentPath, name := split(path)
	parent := t.get(parentPath)
	t.tell(jute.EventDeleted, path, t.get(path))
	t.changed[path] = nil
	t.setChildren(parentPath, parent, slices.DeleteFunc(slices.Clone(parent.children), func(child string) bool { return child == name }))
}

var rightFor = map[jute.OpCode]jute.Perm{jute.OpSetData: jute.PermWrite, jute.OpSetACL: jute.PermAdmin, jute.OpCheck: jute.PermRead}

// update is setData, setACL and check.
func (t *transaction) update(op jute.Op) Reply {
	n, acl := t.get(op.Path), t.who.stored(op.ACL)
	switch {
	case !valid(op.Path):
		return Reply{Code: jute.BadArguments}
	case op.Type == jute.OpSetACL && acl == nil:
		return Reply{Code: jute.InvalidACL}
	case n == nil:
		return Reply{Code: jute.NoNode}
	case !t.who.may(rightFor[op.Type], n.acl):
		return Reply{Code: jute.NoAuth}
	case op.Type == jute.OpSetData && t.refusedByQuota(op.Path, 0, len(op.Data)-len(n.data)):
		return Reply{Code: jute.QuotaExceeded}
	}
	counter := &n.stat.Version
	if op.Type == jute.OpSetACL {
		counter = &n.stat.Aversion
	}
	switch {
	case op.Version != -1 && op.Version != *counter:
		return Reply{Code: jute.BadVersion}
	case op.Type == jute.OpCheck:
		return Reply{}
	case op.Type == jute.OpSetACL:
		n.acl = acl
	default:
		n.data, n.stat.DataLength, n.stat.Mzxid, n.stat.Mtime = op.Data, int32(len(op.Data)), t.Zxid, t.Time
		t.tell(jute.EventDataChanged, op.Path, n)
	}
	*counter++
	t.changed[op.Path] = n
	return Reply{Stat: n.stat}
}

// Close removes a session's ephemeral nodes.
func (m *Model) Close(z zab.Zxid, session jute.SessionID) {
	t := m.begin(Commit{Zxid: z}, Caller{})
	m.walk(newest, "/", func(path string, n *node) {
		if n.stat.EphemeralOwner == session {
			t.remove(path)
		}
	})
	t.keep(true)
}

// CloseInPart removes some of a session's ephemeral nodes, or reports that it does not own them.
func (m *Model) CloseInPart(z zab.Zxid, session jute.SessionID, paths []string) bool {
	t := m.begin(Commit{Zxid: z}, Caller{})
	for _, path := range paths {
		if n := t.get(path); n == nil || n.stat.EphemeralOwner != session {
			return false
		}
		t.remove(path)
	}
	t.keep(true)
	return true
}

// Reconfigure tells the watchers of the config node.
func (m *Model) Reconfigure(z zab.Zxid) {
	t := m.begin(Commit{Zxid: z}, Caller{})
	t.tell(jute.EventDataChanged, ConfigPath, t.get(ConfigPath))
	t.keep(false)
}

func (n *node) due(time int64) bool {
	return n != nil && len(n.children) == 0 && (n.container && n.stat.Cversion > 0 || n.ttl > 0 && time > n.stat.Mtime+n.ttl)
}

// Due maps each container or TTL node that a sweep would remove at a time to the
// zxid of its last change.
func (m *Model) Due(time int64) map[string]zab.Zxid {
	due := map[string]zab.Zxid{}
	for path, versions := range m.versions {
		if last := versions[len(versions)-1]; last.node.due(time) {
			due[path] = last.from
		}
	}
	return due
}

// Sweep removes a container or TTL node, or reports that it is not due.
func (m *Model) Sweep(c Commit, path string) bool {
	t := m.begin(c, Caller{})
	if !t.get(path).due(c.Time) {
		return false
	}
	t.remove(path)
	t.keep(false)
	return true
}
