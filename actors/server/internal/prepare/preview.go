package prepare

import (
	"bytes"
	"fmt"

	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/tree"
)

// Query asks prep what a node will be once all that it has prepared is applied.
// Reply must have room, and is closed if no answer will come.
type Query struct {
	Path     string
	Children bool
	Reply    chan<- Sight
}

// Discard implements stage.Discarder.
func (q Query) Discard() { close(q.Reply) }

// Sight is a node. It shares no memory that changes.
type Sight struct {
	Exists bool
	Data   []byte
	// ACL is nil for the open one.
	ACL  []jute.ACL
	Stat jute.Stat
	// Children are in no order, and given only if asked for.
	Children []string
}

// Preview shows users' processors whole nodes as they will be. The overlay has too
// little for that, and every write would pay for more. So a Preview only collects
// records, and reads them when it is asked. The zero value shows the tree as it is.
type Preview struct {
	// unread are the records that were not applied when last looked at, and are not
	// in nodes yet.
	unread  []zab.Record
	nodes   map[string]foreseen
	made    []made
	decoder pack.Decoder
	txn     txn.Txn
}

type foreseen struct {
	Sight
	zxid zab.Zxid
}

// Add takes the next record that was prepared.
func (p *Preview) Add(record zab.Record, applied zab.Zxid) {
	p.prune(applied)
	p.unread = append(p.unread, record)
}

func (p *Preview) prune(applied zab.Zxid) {
	for len(p.unread) > 0 && p.unread[0].Zxid <= applied {
		p.unread[0], p.unread = zab.Record{}, p.unread[1:]
	}
	for ; len(p.made) > 0 && p.made[0].zxid <= applied; p.made = p.made[1:] {
		if oldest := p.made[0]; p.nodes[oldest.path].zxid == oldest.zxid {
			delete(p.nodes, oldest.path)
		}
	}
}

// See takes the tree's read lock.
func (p *Preview) See(t *tree.Tree, path string, children bool) Sight {
	t.RLock()
	defer t.RUnlock()
	p.prune(t.Applied())
	for i := range p.unread {
		p.read(t, &p.unread[i])
	}
	p.unread = nil
	sight := p.get(t, path)
	if sight.Data = bytes.Clone(sight.Data); children && sight.Exists {
		sight.Children = p.children(t, path)
	}
	return sight
}

// get returns data that lies in the tree's pages or in a record.
func (p *Preview) get(t *tree.Tree, path string) Sight {
	if node, changed := p.nodes[path]; changed {
		return node.Sight
	}
	if ref, found := t.Find(path); found {
		return Sight{Exists: true, Data: ref.Data(), ACL: ref.ACL(), Stat: ref.Stat()}
	}
	return Sight{}
}

// edit changes a node, whose value it takes out of the tree's pages first.
func (p *Preview) edit(t *tree.Tree, zxid zab.Zxid, path string, change func(*Sight)) {
	node := p.get(t, path)
	if _, own := p.nodes[path]; !own {
		node.Data = bytes.Clone(node.Data)
	}
	if change(&node); p.nodes == nil {
		p.nodes = map[string]foreseen{}
	}
	p.nodes[path], p.made = foreseen{node, zxid}, append(p.made, made{zxid: zxid, path: path})
}

func (p *Preview) read(t *tree.Tree, record *zab.Record) {
	p.decoder.Reset(record.Body)
	if err := p.txn.Decode(&p.decoder); err != nil {
		panic(fmt.Sprintf("prep cannot read its own %v: %v", record.Zxid, err))
	}
	zxid, now := record.Zxid, p.txn.Time
	for _, c := range p.txn.Changes {
		family := func(children int32) {
			parent, _ := tree.Split(c.Path)
			p.edit(t, zxid, parent, func(n *Sight) {
				n.Stat.NumChildren, n.Stat.Cversion, n.Stat.Pzxid = n.Stat.NumChildren+children, n.Stat.Cversion+1, zxid
			})
		}
		switch {
		case c.Op.IsCreate():
			stat := jute.Stat{Czxid: zxid, Mzxid: zxid, Pzxid: zxid, Ctime: now, Mtime: now, DataLength: int32(len(c.Data))}
			if c.Node == txn.Ephemeral {
				stat.EphemeralOwner = p.txn.Session
			}
			p.edit(t, zxid, c.Path, func(n *Sight) { *n = Sight{Exists: true, Data: c.Data, ACL: c.ACL, Stat: stat} })
			family(1)
		case c.Op == jute.OpDelete:
			p.edit(t, zxid, c.Path, func(n *Sight) { *n = Sight{} })
			family(-1)
		case c.Op == jute.OpSetData:
			p.edit(t, zxid, c.Path, func(n *Sight) {
				n.Data, n.Stat.DataLength = c.Data, int32(len(c.Data))
				n.Stat.Version, n.Stat.Mzxid, n.Stat.Mtime = c.Version, zxid, now
			})
		case c.Op == jute.OpSetACL:
			p.edit(t, zxid, c.Path, func(n *Sight) { n.ACL, n.Stat.Aversion = c.ACL, c.Version })
		}
	}
}

func (p *Preview) children(t *tree.Tree, path string) (names []string) {
	changed := map[string]bool{}
	for other, node := range p.nodes {
		if parent, name := tree.Split(other); parent == path && name != "" {
			if changed[name] = true; node.Exists {
				names = append(names, name)
			}
		}
	}
	if ref, found := t.Find(path); found {
		for name := range ref.Children {
			if !changed[string(name)] {
				names = append(names, string(name))
			}
		}
	}
	return names
}
