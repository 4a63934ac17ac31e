// Package roletest holds what the tests of the roles share: for text scenarios, reading a
// command's arguments and writing effects down, and for actors, a member to run in.
package roletest

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/datadriven"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/logwriter"
	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/store"
)

// Ensemble is the id of the ensemble in every scenario.
const Ensemble zab.EnsembleID = 0xe0

// Args are a command's arguments. One that is missing reads as zero.
type Args struct {
	T *testing.T
	*datadriven.TestData
}

// Int reads a number.
func (a Args) Int(name string) (n int) {
	a.MaybeScanArgs(a.T, name, &n)
	return n
}

// Zxid reads EPOCH.COUNTER.
func (a Args) Zxid(name string) zab.Zxid {
	text := "0.0"
	a.MaybeScanArgs(a.T, name, &text)
	return a.parseZxid(text)
}

func (a Args) parseZxid(text string) zab.Zxid {
	var epoch, counter uint32
	if _, err := fmt.Sscanf(text, "%d.%d", &epoch, &counter); err != nil {
		a.Fatalf(a.T, "%q is no zxid", text)
	}
	return zab.NewZxid(zab.Epoch(epoch), counter)
}

// History reads a list of the last zxids of epochs, each of which counts from 1.
func (a Args) History(name string) (h zab.History) {
	arg, _ := a.Arg(name)
	for _, text := range arg.Vals {
		last := a.parseZxid(text)
		h.Spans = append(h.Spans, zab.Span{First: zab.NewZxid(last.Epoch(), 1), Last: last})
	}
	return h
}

// Membership reads a list of voters, in which an id that ends in o is an observer.
func (a Args) Membership(name string, version zab.Zxid) *zab.Membership {
	arg, ok := a.Arg(name)
	if !ok {
		return nil
	}
	m := &zab.Membership{Version: version}
	for _, text := range arg.Vals {
		number, observer := strings.CutSuffix(text, "o")
		id, _ := strconv.Atoi(number)
		m.Members = append(m.Members, zab.Member{ID: zab.ServerID(id), Observer: observer})
	}
	return m
}

// Start reads the state of server 1 from
//
//	members=(1,2,3) epoch=N [accepted=N] [log=(E.C,...)] [committed=E.C] [served=(...)]
//	[blank] [unbound] [first-protocol] [hold] [trust-blank] [reconfig] [refuse-unlisted] [parted]
//	[version=E.C] [pending=(...)] [wildcard] [founder] [imported] [damaged] [diskless]
func (a Args) Start() *role.Start {
	epoch := zab.Epoch(a.Int("epoch"))
	start := &role.Start{
		Self: 1, Timing: contract.Timing{Tick: time.Second, Init: 4 * time.Second, Sync: 2 * time.Second}, Limits: contract.Limits{}.WithDefaults(),
		Policy: contract.Policy{
			HoldProtocol: a.HasArg("hold"), TrustBlank: a.HasArg("trust-blank"), Reconfig: a.HasArg("reconfig"), RefuseUnlisted: a.HasArg("refuse-unlisted"),
		},
		Meta:    store.Meta{CurrentEpoch: epoch, AcceptedEpoch: max(epoch, zab.Epoch(a.Int("accepted"))), Blank: a.HasArg("blank")},
		Quorums: zab.Quorums{Active: a.Membership("members", a.Zxid("version"))}, Log: a.History("log"), Committed: a.Zxid("committed"),
	}
	if !start.Meta.Blank && !a.HasArg("unbound") {
		start.Meta.Ensemble, start.Meta.Bound, start.Meta.Served = Ensemble, true, a.Membership("served", 0)
		if !a.HasArg("first-protocol") {
			start.Meta.Protocol = zab.NewestProtocol
		}
	}
	if a.HasArg("parted") {
		start.Meta.Former = Ensemble + 2
	}
	if a.HasArg("founder") {
		start.Meta.Bound = false
	}
	if a.HasArg("imported") {
		start.Meta.Imported, start.Log = "files", zab.History{Base: start.Log.Last()}
	}
	if a.HasArg("wildcard") {
		start.Quorums.Active.Members[0].Host = "0.0.0.0"
	}
	start.Quorums.Pending, start.Damaged, start.Diskless = a.Membership("pending", start.Log.Last()), a.HasArg("damaged"), a.HasArg("diskless")
	start.Observer = !start.Quorums.IsVoter(1)
	return start
}

// Records makes the records after prev, up to through, which is in the epoch of them all.
func Records(prev, through zab.Zxid) (records []zab.Record) {
	for next := max(prev, zab.NewZxid(through.Epoch(), 0)) + 1; next <= through; prev, next = next, next+1 {
		records = append(records, zab.Record{Zxid: next, Prev: prev})
	}
	return records
}

// Z writes a zxid as EPOCH.COUNTER.
func Z(z zab.Zxid) string { return fmt.Sprintf("%d.%d", z.Epoch(), z.Counter()) }

// Message writes a message down with the fields that matter.
func Message(message zab.Message) string {
	var detail string
	switch m := message.(type) {
	case *zab.LeaderInfo:
		detail = fmt.Sprintf("epoch %d, protocol %v", m.Epoch, m.Protocol) + flag(m.Founder, ", founder")
	case *zab.AckEpoch:
		detail = fmt.Sprintf("epoch %d, history %s to %s", m.CurrentEpoch, Z(m.History.Base), Z(m.History.Last())) +
			flag(!m.Counts, ", does not count") + flag(m.WantsSnap, ", wants a SNAP")
	case *zab.AckNewLeader:
		detail = Z(m.Zxid)
	case *zab.UpToDate:
		detail = Z(m.Committed)
	case *zab.Proposal:
		detail = "through " + Z(zab.Last(m.Records))
	case *zab.Commit:
		detail = Z(m.Zxid) + flag(m.Activate != nil, " and activate")
	case *zab.Ping:
		detail = fmt.Sprint(m.Number)
	case *zab.Pong:
		detail = fmt.Sprint(m.Number)
	case *zab.Notice:
		detail = "behind " + Z(m.After)
	case *zab.Handover:
		detail = "to " + m.Successor.String()
	case *zab.Refusal:
		detail = m.Reason
	}
	return strings.TrimSpace(zab.Name(message) + " " + detail)
}

// Meta writes down what Effect leaves out of a meta file.
func Meta(m store.Meta) string {
	text := fmt.Sprintf("protocol %v", m.Protocol) + flag(m.Ensemble == 0, ", no ensemble") + flag(m.Ensemble.Adopting(), ", an adopting ensemble")
	if m.Lineage != nil {
		text += fmt.Sprintf(", a lineage of %d epochs", len(m.Lineage.Epochs)) + flag(m.Lineage.Epochs[len(m.Lineage.Epochs)-1].Stamp != 0, ", stamped")
	}
	if m.Served != nil {
		text += fmt.Sprintf(", served under %v", m.Served.Voters())
	}
	if m.Config != nil {
		text += ", membership " + Z(m.Config.Version)
	}
	return text
}

// Effect writes down an effect that both roles have. Timers give "".
func Effect(effect role.Effect) string {
	switch e := effect.(type) {
	case logwriter.StoreMeta:
		m := e.Meta
		text := fmt.Sprintf("store acceptedEpoch %d, currentEpoch %d", m.AcceptedEpoch, m.CurrentEpoch) + flag(m.Blank, ", blank") + flag(!m.Bound, ", unbound")
		text += flag(m.Former != 0, ", parted")
		if m.Served != nil && len(m.Served.Voters()) > 3 {
			text += fmt.Sprintf(", served under %v", m.Served.Voters()) // the usual three are left out
		}
		if m.Config != nil {
			text += fmt.Sprintf(", voters %v", m.Config.Voters())
		}
		return text
	case role.Established:
		return fmt.Sprintf("established in epoch %d", e.Epoch)
	case role.Reconfigured:
		return fmt.Sprintf("reconfigured to voters %v", e.Config.Voters())
	case role.Ending:
		return fmt.Sprintf("ending (%s): %s", []string{"trouble", "planned", "upgrade", "refused", "diverged", "unreachable"}[e.Cause], e.Reason)
	case role.Stop:
		return "stop"
	case role.Note:
		return fmt.Sprintf("log %v: %s", e.Level, e.Text)
	case role.Waiting:
		return "waiting: " + e.Reason
	case contract.Serve:
		return "serve"
	case role.Wait:
		return ""
	}
	return fmt.Sprintf("%T", effect)
}

// Lines joins the lines that are not empty.
func Lines(lines []string) string {
	return strings.Join(slices.DeleteFunc(lines, func(line string) bool { return line == "" }), "\n")
}

func flag(set bool, text string) string {
	if set {
		return text
	}
	return ""
}
