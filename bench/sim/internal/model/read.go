package model

import (
	"slices"
	"strings"

	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
)

// Read answers a request that changes no node, as of a zxid.
func (m *Model) Read(z zab.Zxid, who Caller, r Request) (reply Reply) {
	switch r.Type {
	case jute.OpPing:
	case jute.OpSync:
		reply.Path = r.Path
	case jute.OpWhoAmI:
		reply.Names = []string{"ip:" + who.IP.String()}
		for _, login := range who.Logins {
			reply.Names = append(reply.Names, "digest:"+strings.Split(login, ":")[0])
		}
		if who.Super {
			reply.Names = append(reply.Names, "super:")
		}
		slices.Sort(reply.Names)
	case jute.OpGetEphemerals:
		m.walk(z, "/", func(path string, n *node) {
			if n.stat.EphemeralOwner == who.Session && strings.HasPrefix(path, r.Path) {
				reply.Names = append(reply.Names, path)
			}
		})
		slices.Sort(reply.Names)
	case jute.OpMultiRead:
		for _, op := range r.Ops {
			result := m.readNode(z, who, op)
			if result.Type = op.Type; result.Code != jute.OK {
				result.Type = jute.OpError
			}
			reply.Results = append(reply.Results, result)
		}
	default:
		return m.readNode(z, who, r.Op)
	}
	return reply
}

func (m *Model) readNode(z zab.Zxid, who Caller, op jute.Op) Reply {
	n := m.at(z, op.Path)
	if n == nil {
		return Reply{Code: jute.NoNode}
	}
	if !who.may(jute.PermRead, n.acl) && (op.Type != jute.OpGetACL || !who.may(jute.PermAdmin, n.acl)) {
		return Reply{Code: jute.NoAuth}
	}
	data, stat := n.data, n.stat
	if figures := m.quotaFigures(z, op.Path); figures != nil {
		data, stat.DataLength = figures, int32(len(figures))
	}
	switch op.Type {
	case jute.OpGetData:
		return Reply{Data: data, Stat: stat}
	case jute.OpGetACL:
		return Reply{ACL: who.shown(n.acl), Stat: stat}
	case jute.OpGetChildren:
		return Reply{Names: n.children}
	case jute.OpGetChildren2:
		return Reply{Names: n.children, Stat: stat}
	case jute.OpGetAllChildrenNumber:
		count := int32(-1)
		m.walk(z, op.Path, func(string, *node) { count++ })
		return Reply{Count: count}
	}
	return Reply{Stat: stat}
}

// Node returns a node's value, Stat and ACL as they are now.
func (m *Model) Node(path string) Reply {
	reply := m.readNode(newest, Caller{Unchecked: true}, jute.Op{Type: jute.OpGetData, Path: path})
	if reply.Code == jute.OK {
		reply.ACL = m.at(newest, path).acl
	}
	return reply
}
