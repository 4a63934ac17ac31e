// Package model is a naive ZooKeeper, written from its documented behaviour, against
// which the simulator checks every reply and event. It takes the names of requests,
// codes and fields from the wire protocol, and shares no logic with the server.
//
// It keeps every version of every node, since a member that lags may answer a read
// as of any zxid.
package model

import (
	"maps"
	"slices"
	"sort"
	"strings"

	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
)

// ConfigPath is the node whose value the model does not know.
const ConfigPath = "/zookeeper/config"

// Request is what a client asks. Its Type is the opcode.
type Request struct {
	jute.Op
	// Watch is the flag of a read.
	Watch bool
	// Ops are those of a multi or a multiRead.
	Ops []jute.Op
	// Lasting is the mode of an addWatch, and Which what checkWatches and removeWatches mean.
	Lasting jute.AddWatchMode
	Which   jute.WatcherType
	// Replay is the body of setWatches and setWatches2.
	Replay *jute.SetWatches2Request
}

// Reply is an answer, with its names and ACL entries sorted. What the request's
// reply does not carry is zero.
type Reply struct {
	// Type is set only in the results of a multi or a multiRead.
	Type    jute.OpCode
	Code    jute.Code
	Path    string
	Data    []byte
	Stat    jute.Stat
	ACL     []jute.ACL
	Names   []string
	Count   int32
	Results []Reply
}

// node is never changed once it is stored.
type node struct {
	data     []byte
	acl      []jute.ACL
	stat     jute.Stat
	children []string // sorted
	// sequence numbers the next sequential child.
	sequence  int32
	container bool
	ttl       int64
}

// version is a node from one zxid on; nil once it is deleted.
type version struct {
	from zab.Zxid
	node *node
}

// Model is an ensemble's whole committed history.
type Model struct {
	enforceQuota bool
	versions     map[string][]version
	steps        []step
}

// step is one transaction, and what it tells watchers.
type step struct {
	zxid    zab.Zxid
	changes []change
	// anyOrder says that ZooKeeper leaves the order of the events open.
	anyOrder bool
}

// change is an event, and the ACL that must let a watcher read.
type change struct {
	jute.Event
	acl []jute.ACL
}

// New returns what a new server holds.
func New(enforceQuota bool) *Model {
	m := &Model{enforceQuota: enforceQuota, versions: map[string][]version{}}
	builtIn := func(path string, children ...string) *node {
		n := &node{data: []byte{}, acl: []jute.ACL{{Perms: jute.PermAll, ID: anyone}}, children: children}
		n.stat.Cversion, n.stat.NumChildren = -int32(len(children)), int32(len(children))
		m.versions[path] = []version{{0, n}}
		return n
	}
	builtIn("/", "zookeeper")
	builtIn("/zookeeper", "config", "quota")
	builtIn("/zookeeper/quota")
	builtIn(ConfigPath).acl[0].Perms = jute.PermRead
	return m
}

const newest = ^zab.Zxid(0)

func (m *Model) at(z zab.Zxid, path string) *node {
	versions := m.versions[path]
	if i := sort.Search(len(versions), func(i int) bool { return versions[i].from > z }); i > 0 {
		return versions[i-1].node
	}
	return nil
}

// after returns the transactions above a zxid.
func (m *Model) after(z zab.Zxid) []step {
	return m.steps[sort.Search(len(m.steps), func(i int) bool { return m.steps[i].zxid > z }):]
}

// walk visits a node and all below it.
func (m *Model) walk(z zab.Zxid, path string, visit func(string, *node)) {
	if n := m.at(z, path); n != nil {
		visit(path, n)
		for _, name := range n.children {
			m.walk(z, strings.TrimSuffix(path, "/")+"/"+name, visit)
		}
	}
}

// Paths lists the nodes that exist now, sorted.
func (m *Model) Paths() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(m.versions)), func(path string) bool { return m.at(newest, path) == nil })
}

func split(path string) (parent, name string) {
	slash := strings.LastIndex(path, "/")
	if slash == 0 {
		return "/", path[1:]
	}
	return path[:slash], path[slash+1:]
}

// valid knows only the flaws that the simulator's paths have.
func valid(path string) bool {
	names := strings.Split(path, "/")
	return path == "/" || len(names) > 1 && names[0] == "" &&
		!slices.ContainsFunc(names[1:], func(name string) bool { return name == "" || name == "." || name == ".." })
}
