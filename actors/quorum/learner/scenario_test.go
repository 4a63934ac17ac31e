package learner

import (
	"cmp"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/cockroachdb/datadriven"

	"github.com/troupe-zk/troupe/actors/quorum/internal/roletest"
	"github.com/troupe-zk/troupe/actors/quorum/logwriter"
	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

// play is the world around server 1, which follows server 2.
type play struct {
	l       *learner
	applied zab.Zxid
	// storing holds what the sync actor has yet to send back.
	storing []stage.Message
	lines   []string
}

// ownStamp is that of each epoch in the learner's own lineage.
const ownStamp = 1

// TestScenarios runs the files in testdata. Each command is an event, and is followed
// by the effects that it has.
//
//	follow ... [diverged]    a new role whose link opens; see roletest.Args.Start
//	leaderinfo epoch=N [log=(E.C,...)] [other-stamp] [other-ensemble] [first-protocol] [founder] [old-release]
//	diff | trunc zxid=E.C | snap zxid=E.C | chunk
//	proposal | inform zxid=E.C [after=E.C]
//	newleader | uptodate | commit zxid=E.C [members=(...)] [version=E.C]
//	ping [waiting] | handover | diverged | refusal | lose | resign | overdue
//	meta                     more of what the meta file holds
//	stored                   the oldest write of the meta file is durable
//	logged | applied zxid=E.C
//	silence ms=N
func TestScenarios(t *testing.T) {
	datadriven.Walk(t, "testdata", func(t *testing.T, path string) {
		p := new(play)
		datadriven.RunTest(t, path, func(t *testing.T, d *datadriven.TestData) string {
			a := roletest.Args{T: t, TestData: d}
			p.lines = nil
			if event := p.event(a); event != nil {
				p.note(p.l.step(stage.Instant(time.Duration(a.Int("ms"))*time.Millisecond), event))
			}
			p.note(p.l.flush(p.applied))
			return roletest.Lines(p.lines)
		})
	})
}

func (p *play) event(a roletest.Args) stage.Message {
	zxid := a.Zxid("zxid")
	config := a.Membership("members", cmp.Or(a.Zxid("version"), zxid))
	switch a.Cmd {
	case "meta":
		p.lines = []string{roletest.Meta(p.l.meta)}
		return nil
	case "ping":
		return &zab.Ping{Number: 7, Waiting: map[bool]string{true: "it waits"}[a.HasArg("waiting")]}
	case "follow":
		start := a.Start()
		start.Diverged, start.Meta.Lineage = a.HasArg("diverged"), lineage(start.Log, start.Meta.CurrentEpoch, ownStamp)
		*p = play{l: follow(start, 2, false)}
		return linkOpened{}
	case "leaderinfo":
		return offer(a)
	case "stored":
		done := p.storing[0]
		p.storing = p.storing[1:]
		return done
	case "applied":
		p.applied = zxid
		return nil
	case "proposal", "inform":
		after := p.l.stream.history.Last()
		if a.HasArg("after") {
			after = a.Zxid("after")
		}
		if a.Cmd == "inform" {
			return &zab.Inform{Records: roletest.Records(after, zxid), Commit: zab.Commit{Zxid: zxid}}
		}
		return &zab.Proposal{Records: roletest.Records(after, zxid)}
	}
	event := map[string]stage.Message{
		"diff": new(zab.Diff), "trunc": &zab.Trunc{After: zxid}, "snap": &zab.Snap{At: zxid},
		"newleader": &zab.NewLeader{Last: zxid, Config: cmp.Or(config, p.l.config)}, "uptodate": &zab.UpToDate{Committed: zxid, Config: cmp.Or(config, p.l.config)},
		"commit": &zab.Commit{Zxid: zxid, Activate: config}, "chunk": new(zab.SnapChunk), "overdue": finishOverdue{}, "handover": &zab.Handover{Successor: 3},
		"diverged": new(zab.Diverged), "refusal": &zab.Refusal{Reason: "no"}, "lose": linkLost{errors.New("reset")}, "resign": role.Resign{},
		"logged": logwriter.Synced{Bytes: p.l.stream.unloggedBytes}, "silence": tickDue{},
	}[a.Cmd]
	if event == nil {
		a.Fatalf(a.T, "unknown command")
	}
	return event
}

func lineage(log zab.History, epoch zab.Epoch, stamp uint64) *zab.Lineage {
	l := (*zab.Lineage)(nil).Next(log.Through(zab.NewZxid(epoch, 0)), epoch, stamp)
	for i := range l.Epochs[1:] {
		l.Epochs[i+1].Stamp = stamp
	}
	return l
}

func offer(a roletest.Args) *zab.LeaderInfo {
	epoch := zab.Epoch(a.Int("epoch"))
	info := &zab.LeaderInfo{
		Epoch: epoch, Ensemble: roletest.Ensemble, Speaks: zab.NewestProtocol, Protocol: zab.NewestProtocol, Lineage: lineage(a.History("log"), epoch, ownStamp),
	}
	if a.HasArg("other-stamp") {
		info.Lineage = lineage(a.History("log"), epoch, ownStamp+1)
	}
	if a.HasArg("other-ensemble") {
		info.Ensemble++
	}
	if a.HasArg("first-protocol") {
		info.Protocol = zab.FirstProtocol
	}
	if info.Founder = a.HasArg("founder"); a.HasArg("old-release") {
		info.Speaks, info.Protocol, info.Lineage = zab.FirstProtocol, zab.FirstProtocol, nil
	}
	return info
}

func (p *play) note(effects []role.Effect) {
	for _, effect := range effects {
		if write, ok := effect.(logwriter.StoreMeta); ok {
			p.storing = append(p.storing, write.Done)
		}
		p.lines = append(p.lines, describe(effect))
	}
}

func describe(effect role.Effect) string {
	switch e := effect.(type) {
	case zab.Message:
		return "send " + roletest.Message(e)
	case logwriter.Append:
		return "log through " + roletest.Z(zab.Last(e.Records))
	case logwriter.Truncate:
		return "cut the log after " + roletest.Z(e.After)
	case logwriter.BeginSnap:
		if e.SetAside != "" {
			return "stage a snapshot, and set the files aside: " + e.SetAside
		}
		return "stage a snapshot"
	case beginTenure:
		if n := len(e.batches); n > 0 {
			return "start the service, durable through " + roletest.Z(e.durable) + ", with records through " + roletest.Z(zab.Last(e.batches[n-1]))
		}
		return "start the service, durable through " + roletest.Z(e.durable)
	case commitThrough:
		return "apply through " + roletest.Z(e.zxid)
	case role.Wait:
		if e.Event == (finishOverdue{}) {
			return fmt.Sprint("wait ", e.Time, " at most")
		}
	case enterSync, queue:
		return ""
	}
	return roletest.Effect(effect)
}
