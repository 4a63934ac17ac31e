// Package monitor reads a running server for those who look at it: the
// four-letter words and the admin port. It does nothing until it is asked. It is
// not for use outside Troupe.
package monitor

import (
	"cmp"
	"slices"
	"sync/atomic"
	"time"

	"github.com/troupe-zk/troupe/actors/server"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/report"
	"github.com/troupe-zk/troupe/netio/words"
	"github.com/troupe-zk/troupe/persistence/tree"
)

// Options are what a monitor knows beside its server.
type Options struct {
	Stage    *stage.Stage
	Settings report.Settings
	// Whitelist is 4lw.commands.whitelist.
	Whitelist    string
	ReadOnlyMode bool
}

// defaultTraceMask is Apache's.
const defaultTraceMask = 306

const noClientPort = "no client can reach this server, because it has no client port open: set clientPort=2181 in zoo.cfg, or see its log"

// Monitor implements admin.Source, from Attach on.
type Monitor struct {
	stage    *stage.Stage
	settings report.Settings
	allowed  words.Whitelist
	started  time.Time
	sampler  sampler
	tracer   tracer

	server   *server.Server
	attached chan struct{}

	adminURL  atomic.Pointer[string]
	traceMask atomic.Int64
	// counts stands in for the tree's while that is being loaded.
	counts atomic.Pointer[tree.Counts]
}

// New makes a monitor ahead of its server, which needs Word to start.
func New(opts Options) *Monitor {
	allowed, unknown := words.ParseWhitelist(opts.Whitelist, opts.ReadOnlyMode)
	if len(unknown) > 0 {
		opts.Stage.Log().Warn().Strs("entries", unknown).Msg("4lw.commands.whitelist has entries that are no four-letter words")
	}
	m := &Monitor{
		stage: opts.Stage, settings: opts.Settings, allowed: allowed, started: time.Now(),
		sampler: sampler{stage: opts.Stage}, attached: make(chan struct{}),
	}
	m.traceMask.Store(defaultTraceMask)
	m.counts.Store(new(tree.Counts))
	return m
}

// Attach gives the monitor its server.
func (m *Monitor) Attach(s *server.Server) {
	m.server = s
	close(m.attached)
}

// SetAdminURL says where the admin port has been bound.
func (m *Monitor) SetAdminURL(url string) { m.adminURL.Store(&url) }

// WordLength says how many bytes the word takes that opens with these, or zero.
func (m *Monitor) WordLength(first []byte) int { return m.allowed.Length(first) }

// Word answers a four-letter word.
func (m *Monitor) Word(request []byte) []byte {
	<-m.attached
	return words.Answer(m, m.allowed, request)
}

// Settings has the client port that is bound now, which a reconfig can move.
func (m *Monitor) Settings() report.Settings {
	settings := m.settings
	if url := m.adminURL.Load(); url != nil {
		settings.AdminURL = *url
	}
	if plain, _ := m.server.ClientAddrs(); plain.IsValid() {
		settings.ClientPort = int(plain.Port())
	}
	return settings
}

// Member is the server's part in Zab.
func (m *Monitor) Member() report.Member {
	status := m.server.Published().Get()
	member := report.Member{
		Role: status.Role, Phase: status.Phase, Leader: status.Leader, Epoch: status.Epoch, Config: status.Config,
		Uptime: time.Since(m.started), PendingSyncs: status.PendingSyncs,
		Proposals: report.Sizes{Last: -1, Min: -1, Max: -1},
		Elections: status.Elections, Snapshots: status.Snapshots,
		Diffs: status.Diffs, Truncs: status.Truncs, Snaps: status.Snaps,
		Fsyncs: status.Fsyncs.Histogram(),
	}
	member.Reason, member.Troubles = status.Reason, m.stage.Metrics().Troubles()
	if plain, secure := m.server.ClientAddrs(); !plain.IsValid() && !secure.IsValid() {
		member.Troubles = append(member.Troubles, noClientPort)
	}
	// The status names the role a moment before clients are let in.
	if !m.server.Serving() {
		member.Role = zab.Looking
	}
	member.InRole = min(member.Uptime, time.Since(status.Since))
	if status.LastProposalBytes > 0 {
		member.Proposals = report.Sizes{Last: status.LastProposalBytes, Min: status.MinProposalBytes, Max: status.MaxProposalBytes}
	}
	for _, learner := range status.Learners {
		member.Learners = append(member.Learners, report.Learner(learner))
	}
	return member
}

// Actors is the supervision tree, with rates over the last moments.
func (m *Monitor) Actors() report.Actor { return m.sampler.look() }

// Actor describes one actor in detail.
func (m *Monitor) Actor(id uint64) (report.ActorDetail, bool) {
	actor, listed := find(m.Actors(), id)
	detail, live := m.stage.Detail(id)
	if !listed || !live {
		return report.ActorDetail{}, false
	}
	actor.Children = []report.Actor{}
	shown := report.ActorDetail{
		Actor: actor, Path: detail.Path, Strategy: detail.Strategy.String(), Inline: !detail.Blocking,
		MailboxPeaks: detail.Peaks, PeakSeconds: stage.PeakPeriod.Seconds(), Work: []report.Work{}, Failures: []report.Event{},
	}
	for _, work := range detail.Work {
		shown.Work = append(shown.Work, report.Work{Type: work.Type, Count: work.Count, Seconds: work.Busy.Seconds()})
	}
	slices.SortStableFunc(shown.Work, func(a, b report.Work) int { return cmp.Compare(b.Seconds, a.Seconds) })
	for _, failure := range detail.Failures {
		shown.Failures = append(shown.Failures, failureEvent(failure))
	}
	return shown, true
}

func find(tree report.Actor, id uint64) (report.Actor, bool) {
	for _, child := range tree.Children {
		if actor, found := find(child, id); found {
			return actor, true
		}
	}
	return tree, tree.ID == id
}

func failureEvent(failure stage.Failure) report.Event {
	return report.Event{Time: failure.Time, Actor: failure.Path, Text: failure.Cause}
}

// Kinds sums the actors up by kind.
func (m *Monitor) Kinds() map[string]report.Kind {
	kinds := map[string]report.Kind{}
	for kind, counts := range m.stage.Totals() {
		kinds[kind] = report.Kind(counts)
	}
	return kinds
}

// Events merges the member's recent history with its actors' failures.
func (m *Monitor) Events() []report.Event {
	var events []report.Event
	for _, event := range m.server.Published().Get().Events {
		events = append(events, report.Event{Time: event.Time, Text: event.Text})
	}
	for _, failure := range m.stage.Failures() {
		events = append(events, failureEvent(failure))
	}
	slices.SortStableFunc(events, func(a, b report.Event) int { return a.Time.Compare(b.Time) })
	return events
}

// TraceMask is what SetTraceMask was last given.
func (m *Monitor) TraceMask() int64 { return m.traceMask.Load() }

// SetTraceMask only keeps the mask.
func (m *Monitor) SetTraceMask(mask int64) { m.traceMask.Store(mask) }
