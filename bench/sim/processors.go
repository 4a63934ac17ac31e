package main

import (
	"bytes"
	"slices"
	"strings"
	"time"

	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
)

// The users' processors act on nodes by the start of their paths. Each stamps a value by
// adding to it, so that one which sees its own work again shows.
const (
	refusedAtEntry  = "/w/barred"
	refusedAtLeader = "/w/vetoed"
	stamped         = "/w/x"
)

// processorLog is what a server's processors have done. They only take notes, and
// tendProcessors acts on those once the turn is over.
type processorLog struct {
	lateAnswers []func()
	// fed holds each transaction that AfterCommit saw as a gap of its own, and fedThrough
	// is the end of those that were checked.
	fed        []fed
	fedThrough zab.Zxid
}

type fed struct {
	extend.Gap
	transaction *extend.Transaction
}

func (n *node) processors(log *processorLog) []extend.Processor {
	if !n.c.processors {
		return nil
	}
	intercept := func(refused string, refusal error, stamp byte) func(*extend.Request) error {
		return func(r *extend.Request) error {
			var verdict error
			late := false
			for i, op := range r.Ops {
				if op.Path == refused && op.Writes() {
					verdict = refusal
				}
				if late = late || op.Path == registers[2]; strings.HasPrefix(op.Path, stamped) && op.Writes() {
					r.Ops[i].Data = append(op.Data, stamp)
				}
			}
			if !late {
				return verdict
			}
			answer := r.Later()
			log.lateAnswers = append(log.lateAnswers, func() { answer(verdict) })
			return nil
		}
	}
	const never = time.Hour
	return []extend.Processor{
		{Name: "gate", Timeout: never, OnRequest: intercept(refusedAtEntry, extend.NoAuth, '>')},
		{Name: "veto", Timeout: never, BeforeProposal: intercept(refusedAtLeader, extend.BadArguments, '!')},
		{
			Name: "feed", Timeout: never, Backlog: n.c.limits.WindowBytes,
			AfterCommit: func(t extend.Transaction) error {
				log.fed = append(log.fed, fed{extend.Gap{Through: t.Zxid}, &t})
				return nil
			},
			OnGap: func(gap extend.Gap) error {
				log.fed = append(log.fed, fed{Gap: gap})
				return nil
			},
		},
	}
}

// foretellProcessors does to a call what the processors will, and reports whether it
// gets as far as the leader.
func (c *cluster) foretellProcessors(call *call) bool {
	if !c.processors {
		return true
	}
	call.Ops = slices.Clone(call.Ops)
	ops := []*jute.Op{&call.Op}
	for i := range call.Ops {
		ops = append(ops, &call.Ops[i])
	}
	for _, op := range ops {
		switch {
		case op.Type != jute.OpSetData && !op.Type.IsCreate():
		case op.Path == refusedAtEntry:
			call.refusal = jute.NoAuth
			return false
		case op.Path == refusedAtLeader:
			call.refusal = jute.BadArguments
		case strings.HasPrefix(op.Path, stamped):
			op.Data = append(bytes.Clone(op.Data), ">!"...)
		}
	}
	return true
}

// tendProcessors gives the late answers their moment, and checks that AfterCommit has
// seen the committed history in order, with each gap announced.
func (n *node) tendProcessors() {
	c, log := n.c, n.processorLog
	for _, answer := range log.lateAnswers {
		c.reached.add(pathLateAnswer)
		n.process.later(c.between(0, c.tick/16), answer)
	}
	for _, f := range log.fed {
		after, through := zab.Zxid(f.After), zab.Zxid(f.Through)
		if f.transaction != nil && c.ledger.isCommitted(through) {
			after = c.ledger.entries[through].Prev
		}
		if !c.ledger.isCommitted(through) || after != log.fedThrough {
			c.failf("invariant 13: the processor of %s is shown %v to %v, after %v", n.name, after, through, log.fedThrough)
		}
		log.fedThrough = through
	}
	log.lateAnswers, log.fed = nil, nil
}
