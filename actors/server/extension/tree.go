package extension

import (
	"errors"
	"slices"
	"time"

	"github.com/troupe-zk/troupe/actors/client"
	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/server/internal/prepare"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/acl"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
)

var errNotLeading = errors.New("this member no longer leads")

// treeOf is the extend.Tree of a run's requests.
type treeOf run

// probe takes a question about the tree to prep, behind every write that the asking
// processor has passed. That is what lets a processor enforce a limit: each write
// that it has allowed is by then either prepared, and in the answer, or refused.
type probe struct {
	prepare.Query
	// run is the asker's, and latest the one that the user's actor had taken up last.
	// Any other run's outcomes are in the interceptor's mailbox ahead of the probe.
	run, latest *run
	// In a later interceptor, the probe waits for the runs up to a serial number.
	behind  uint64
	waiting int
}

func (t *treeOf) see(path string, children bool) (sight prepare.Sight, err error) {
	if s := t.interceptor; t.tenure == nil {
		sight = new(prepare.Preview).See(s.all.opts.Shared.Tree, path, children)
	} else {
		reply := make(chan prepare.Sight, 1)
		s.self.Tell(&probe{Query: prepare.Query{Path: path, Children: children, Reply: reply}, run: (*run)(t), latest: s.latest.Load()})
		var answered bool
		if sight, answered = <-reply; !answered {
			return sight, errNotLeading
		}
	}
	if !sight.Exists {
		return sight, extend.NoNode
	}
	return sight, nil
}

func (t *treeOf) Node(path string) (extend.Node, error) {
	sight, err := t.see(path, false)
	if err != nil {
		return extend.Node{}, err
	}
	return extend.Node{Data: sight.Data, ACL: showACL(acl.Spelt(sight.ACL)), Stat: showStat(sight.Stat)}, nil
}

func (t *treeOf) Children(path string) ([]string, error) {
	sight, err := t.see(path, true)
	slices.Sort(sight.Children)
	return sight.Children, err
}

func (s *interceptor) onProbe(ctx *stage.Context, p *probe) {
	if p.run.interceptor == s {
		for _, r := range []*run{p.latest, p.run} {
			if !r.done {
				s.conclude(ctx, r)
				if r.concluded == len(r.questions) {
					r.job.pass(ctx, s, nil)
				}
			}
		}
	} else if p.behind, p.waiting = s.serials, len(s.runs); p.waiting > 0 {
		s.probes = append(s.probes, p)
		return
	}
	s.passProbe(ctx, p)
}

func (s *interceptor) releaseProbes(ctx *stage.Context, finished *run) {
	s.probes = slices.DeleteFunc(s.probes, func(p *probe) bool {
		if finished.serial <= p.behind {
			p.waiting--
		}
		if p.waiting > 0 {
			return false
		}
		s.passProbe(ctx, p)
		return true
	})
}

func (s *interceptor) passProbe(ctx *stage.Context, p *probe) {
	switch tenure := p.run.tenure; {
	case !tenure.Open():
		p.Discard()
	case s.next != nil:
		ctx.Send(s.next.self, p)
	default:
		ctx.Send(tenure.Prep, p.Query)
	}
}

func showStat(s jute.Stat) client.Stat {
	return client.Stat{
		Czxid: int64(s.Czxid), Mzxid: int64(s.Mzxid), Pzxid: int64(s.Pzxid), Ctime: time.UnixMilli(s.Ctime), Mtime: time.UnixMilli(s.Mtime),
		Version: s.Version, Cversion: s.Cversion, Aversion: s.Aversion,
		EphemeralOwner: int64(s.EphemeralOwner), DataLength: int(s.DataLength), NumChildren: int(s.NumChildren),
	}
}

func wireStat(s client.Stat) jute.Stat {
	return jute.Stat{
		Czxid: zab.Zxid(s.Czxid), Mzxid: zab.Zxid(s.Mzxid), Pzxid: zab.Zxid(s.Pzxid), Ctime: s.Ctime.UnixMilli(), Mtime: s.Mtime.UnixMilli(),
		Version: s.Version, Cversion: s.Cversion, Aversion: s.Aversion,
		EphemeralOwner: jute.SessionID(s.EphemeralOwner), DataLength: int32(s.DataLength), NumChildren: int32(s.NumChildren),
	}
}
