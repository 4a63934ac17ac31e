package processor

import (
	"time"

	"github.com/troupe-zk/troupe/actors/server/internal/prepare"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/messages/zab"
)

const (
	// closeStepBytes is the most that one record deletes of a session's nodes, at
	// their paths and closeOverhead each: about 40,000 ordinary ones.
	closeStepBytes = 4 << 20
	closeOverhead  = 64
	// closeStepPoll is how often prep looks whether the last step has been applied.
	closeStepPoll = 2 * time.Millisecond
)

// closing is a session whose nodes go in several records.
//
// One record for them all could be of any size. While it crossed the links, was
// logged and was applied, nobody would be served, and members would be dropped. So a
// ClosingSession record comes first. It ends the session for good: once it commits,
// no leader resumes the session, and each carries on with the deletes. No node goes
// before it, so a client never keeps a session that has lost a part of its nodes.
type closing struct {
	session jute.SessionID
	// origin is the request that the last record answers.
	origin txn.Origin
	paths  []string
}

type closeStepDue struct{}

// fitting is how many of the paths go in one record.
func fitting(paths []string) int {
	bytes := 0
	for i, path := range paths {
		if bytes += closeOverhead + len(path); bytes > closeStepBytes && i > 0 {
			return i
		}
	}
	return len(paths)
}

// close makes the transaction in hand end its session, and refuses the session's later
// writes in the step that lists its ephemeral nodes. It returns their number.
func (p *prep) close(ctx *stage.Context, request prepare.Request) int {
	id := p.txn.Session
	delete(p.sessions, id)
	paths := p.preparer.Ephemerals(id)
	if !p.tenure.Failover || fitting(paths) == len(paths) {
		p.preparer.Delete(request, txn.CloseSession, paths)
		return len(paths)
	}
	p.startClosing(ctx, closing{id, p.txn.Origin, paths})
	// This record answers no request. It names the connection so as to spare it.
	p.txn.Kind, p.txn.Server = txn.ClosingSession, zab.NoServer
	return len(paths)
}

func (p *prep) startClosing(ctx *stage.Context, c closing) {
	if p.closings = append(p.closings, c); len(p.closings) == 1 {
		ctx.After(closeStepPoll, closeStepDue{})
	}
}

// closeStep proposes the next step of the oldest closing, once the last is applied.
func (p *prep) closeStep(ctx *stage.Context) {
	c := &p.closings[0]
	if p.shared.Tree.Applied() >= p.lastCloseStep {
		n := fitting(c.paths)
		origin, kind := txn.Origin{Server: zab.NoServer}, txn.Write
		if n == len(c.paths) {
			origin, kind = c.origin, txn.CloseSession
		}
		request, ok := p.begin(ctx, origin, c.session)
		if !ok {
			return
		}
		p.preparer.Delete(request, kind, c.paths[:n])
		p.issue(nil)
		if c.paths, p.lastCloseStep = c.paths[n:], request.Zxid; len(c.paths) == 0 {
			*c, p.closings = closing{}, p.closings[1:]
		}
	}
	if len(p.closings) > 0 {
		ctx.After(closeStepPoll, closeStepDue{})
	}
}
