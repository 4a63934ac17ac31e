package election

import (
	"fmt"
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/zab"
)

// These tests give one poll words that no well-behaved room would have it hear together.

type (
	word  = zab.Notification
	words map[zab.ServerID]*word
)

// pollOf is server 2's, in round 2, among the voters 1 to 3 unless alter says otherwise.
func pollOf(alter func(*Standing)) *Poll {
	p, standing := NewPoll(2), Standing{Quorums: zab.Quorums{Active: lines(1, 2, 3)}, HasHistory: true}
	if alter != nil {
		alter(&standing)
	}
	p.round = 1
	p.Look(standing)
	return p
}

func says(role zab.Role, leader zab.ServerID, changes ...func(*word)) *word {
	n := &word{Role: role, Round: 2, Vote: zab.Vote{Leader: leader}, Quorums: zab.Quorums{Active: lines(1, 2, 3)}}
	for _, change := range changes {
		change(n)
	}
	return n
}

func established(n *word)                 { n.Established = true }
func abstaining(n *word)                  { n.Abstains = true }
func inRound(r zab.Round) func(*word)     { return func(n *word) { n.Round = r } }
func inEpoch(e zab.Epoch) func(*word)     { return func(n *word) { n.Vote.Epoch = e } }
func under(m *zab.Membership) func(*word) { return func(n *word) { n.Quorums.Active = m } }

func pendingOn(ids ...zab.ServerID) func(*word) {
	return func(n *word) { n.Quorums.Pending = lines(ids...) }
}

func boundTo(e zab.EnsembleID) func(*word) {
	return func(n *word) { n.HasHistory, n.Bound, n.Ensemble = true, true, e }
}

func abstains(s *Standing)                         { s.Abstains = true }
func fiveVoters(s *Standing)                       { s.Quorums.Active = lines(1, 2, 3, 4, 5) }
func failedToJoin(id zab.ServerID) func(*Standing) { return func(s *Standing) { s.FailedToJoin = &id } }

func (p *Poll) hearAll(all words) {
	for id := range zab.ServerID(10) {
		if n := all[id]; n != nil {
			p.Hear(id, *n)
		}
	}
}

func TestWhichVoteAMemberHolds(t *testing.T) {
	joiner := func(s *Standing) { s.Quorums.Active = lines(1, 3) }
	for name, c := range map[string]struct {
		alter func(*Standing)
		from  zab.ServerID
		word  *word
		want  string
	}{
		"a better one":                  {nil, 3, says(zab.Looking, 3), "3 in 2, tells all"},
		"a nominee's":                   {nil, 3, says(zab.Leading, 3), "3 in 2, tells all"},
		"no follower's":                 {nil, 1, says(zab.Following, 3), "2 in 2, tells nobody"},
		"a better one of a later round": {nil, 3, says(zab.Looking, 3, inRound(4)), "3 in 4, tells all"},
		"its own in a later round":      {nil, 1, says(zab.Looking, 1, inRound(4)), "2 in 4, tells all"},
		"none of an earlier round":      {nil, 3, says(zab.Looking, 3, inRound(1)), "2 in 2, tells the sender"},
		"its own, of an earlier round":  {nil, 3, says(zab.Looking, 2, inRound(1)), "2 in 2, tells the sender"},
		"any, as a joiner":              {joiner, 1, says(zab.Looking, 1, inRound(1)), "1 in 1, tells all"},
		"none, as an observer":          {abstains, 3, says(zab.Looking, 3), "-1 in 2, tells the sender"},
		"no stranger's":                 {nil, 7, says(zab.Looking, 3), "2 in 2, tells the sender"},
		"none for a stranger":           {nil, 3, says(zab.Looking, 7), "2 in 2, tells the sender"},
		"a pending voter's":             {nil, 7, says(zab.Looking, 7, pendingOn(1, 7)), "7 in 2, tells all"},
		"one pending only here":         {func(s *Standing) { s.Quorums.Pending = lines(1, 7) }, 7, says(zab.Looking, 7), "7 in 2, tells all"},
		"one for whom it could dial":    {failedToJoin(3), 3, says(zab.Looking, 3), "3 in 2, tells all"},
		"one when nobody is shunned":    {func(s *Standing) { s.Unreachable = true }, 3, says(zab.Looking, 3), "3 in 2, tells all"},
	} {
		p := pollOf(c.alter)
		reaction := [...]string{"nobody", "the sender", "all"}[p.Hear(c.from, *c.word)]
		if got := fmt.Sprintf("%d in %d, tells %s", p.vote.Leader, p.round, reaction); got != c.want {
			t.Errorf("%s: %s, want %s", name, got, c.want)
		}
	}
}

func TestAVoteThatWasTakenUpEndsWithItsRound(t *testing.T) {
	p := pollOf(nil)
	p.Hear(3, *says(zab.Looking, 3))
	p.Hear(1, *says(zab.Looking, 1, inRound(3)))
	expect.Equal(t, p.vote.Leader, 2)
}

func TestWhatACountFinds(t *testing.T) {
	const open = "open"
	grown, wildcard := lines(1, 2, 3, 7), lines(1, 2, 3, 7)
	wildcard.Members[3].Host = "0.0.0.0"
	blank := func(s *Standing) { s.HasHistory = false }
	for name, c := range map[string]struct {
		alter func(*Standing)
		words words
		want  string
	}{
		"a backer":                          {nil, words{1: says(zab.Looking, 2)}, "leaning to 2"},
		"a backer, and one that abstains":   {nil, words{1: says(zab.Looking, 2), 3: says(zab.Looking, zab.NoServer, abstaining)}, "decided for 2"},
		"a backer that abstains":            {nil, words{1: says(zab.Looking, 2, abstaining)}, open},
		"a backer of an earlier round":      {nil, words{1: says(zab.Looking, 2, inRound(1))}, open},
		"a follower, under another vote":    {nil, words{1: says(zab.Following, 2, inEpoch(1))}, "leaning to 2"},
		"a backer of an older self":         {func(s *Standing) { s.Position.Epoch = 1 }, words{1: says(zab.Looking, 2)}, open},
		"blanks, with one silent":           {blank, words{1: says(zab.Looking, 2)}, open},
		"blanks that are to be trusted":     {func(s *Standing) { blank(s); s.TrustBlank = true }, words{1: says(zab.Looking, 2)}, "leaning to 2"},
		"a blank that has heard of history": {blank, words{1: says(zab.Looking, 2, boundTo(2))}, "leaning to 2"},

		"an established leader":             {nil, words{3: says(zab.Leading, 3, established)}, "decided for 3"},
		"the newest of three":               {fiveVoters, words{1: says(zab.Leading, 1, established, inEpoch(9)), 3: says(zab.Leading, 3, established), 4: says(zab.Leading, 4, established)}, "decided for 1"},
		"the same, in the other order":      {fiveVoters, words{1: says(zab.Leading, 1, established), 3: says(zab.Leading, 3, established), 4: says(zab.Leading, 4, established, inEpoch(9))}, "decided for 4"},
		"only its follower":                 {nil, words{1: says(zab.Following, 3, established)}, open},
		"one that follows itself":           {nil, words{1: says(zab.Following, 1, established)}, open},
		"one that leads for another":        {nil, words{1: says(zab.Leading, 3, established)}, open},
		"a leader, when another failed":     {failedToJoin(1), words{3: says(zab.Leading, 3, established)}, "decided for 3"},
		"a lone nominee":                    {nil, words{1: says(zab.Leading, 1)}, open},
		"a nominee that a quorum names":     {nil, words{1: says(zab.Leading, 1), 3: says(zab.Following, 1)}, "decided for 1"},
		"a nominee that one only votes for": {nil, words{1: says(zab.Leading, 1), 3: says(zab.Looking, 1)}, open},
		"a nominee with a damaged follower": {nil, words{1: says(zab.Leading, 1), 3: says(zab.Following, 1, abstaining)}, open},
		"a nominee and another's follower":  {nil, words{1: says(zab.Leading, 1), 3: says(zab.Following, 0)}, open},

		"a nominee with other lines":       {nil, words{1: says(zab.Leading, 1, under(grown))}, "decided for 1"},
		"the same, seen by an observer":    {abstains, words{1: says(zab.Leading, 1, under(grown))}, open},
		"the same, established and broken": {failedToJoin(1), words{1: says(zab.Leading, 1, established, under(grown))}, open},

		"a leader that a pending change lists": {nil, words{7: says(zab.Leading, 7, established, pendingOn(1, 7))}, "decided for 7"},
		"a leader that such a change lacks":    {nil, words{3: says(zab.Leading, 3, established, pendingOn(1, 7))}, "decided for 3"},
		"an unlisted leader, borne out":        {nil, words{7: says(zab.Leading, 7, established, under(grown)), 1: says(zab.Following, 7, established)}, "decided for 7"},
		"an unlisted leader alone":             {nil, words{7: says(zab.Leading, 7, established, under(grown))}, open},
		"one whose follower is not in sync":    {nil, words{7: says(zab.Leading, 7, established, under(grown)), 1: says(zab.Following, 7)}, open},
		"one beside another's follower":        {nil, words{7: says(zab.Leading, 7, established, under(grown)), 1: says(zab.Following, 3, established)}, open},
		"one that is only voted for":           {nil, words{7: says(zab.Leading, 7, established, under(grown)), 1: says(zab.Looking, 7, established)}, open},
		"one that lacks its own line":          {nil, words{7: says(zab.Leading, 7, established), 1: says(zab.Following, 7, established)}, open},
		"one at a wildcard":                    {nil, words{7: says(zab.Leading, 7, established, under(wildcard)), 1: says(zab.Following, 7, established)}, open},
	} {
		p := pollOf(c.alter)
		p.hearAll(c.words)
		for range 50 { // what was heard is a map, and its order must not matter
			got := open
			if verdict, vote, _ := p.Count(); verdict != Open {
				got = fmt.Sprint(map[Verdict]string{Leaning: "leaning to ", Decided: "decided for "}[verdict], vote.Leader)
			}
			if got != c.want {
				t.Errorf("%s: %s, want %s", name, got, c.want)
				break
			}
		}
	}
}

func TestAMemberThatSpeaksIsNeitherDownNorForeign(t *testing.T) {
	p := pollOf(fiveVoters)
	p.Reject(3)
	p.Reject(7)
	expect.Equal(t, strings.HasPrefix(p.Explain(), "servers [3] hold the data of another ensemble"), true)
	p.hearAll(words{3: says(zab.Looking, 1)})
	expect.Equal(t, len(p.down)+len(p.foreign), 1)
}

func TestWhomOutsideDataYieldsTo(t *testing.T) {
	bound := says(zab.Looking, 1, boundTo(4))
	for name, c := range map[string]struct {
		alter func(*Standing)
		words words
		want  []zab.ServerID
	}{
		"those that are bound":     {fiveVoters, words{1: bound, 3: bound, 4: bound, 5: bound}, []zab.ServerID{1, 3, 4, 5}},
		"no stranger":              {nil, words{7: bound}, nil},
		"no other outside data":    {func(s *Standing) { s.Ensemble = 6 }, words{1: says(zab.Looking, 1, boundTo(4), func(n *word) { n.Bound = false })}, nil},
		"none of its own ensemble": {func(s *Standing) { s.Ensemble = 4 }, words{1: bound}, nil},
		"nobody, once it is bound": {func(s *Standing) { s.Bound = true }, words{1: bound}, nil},
		"nobody, without history":  {func(s *Standing) { s.HasHistory = false }, words{1: bound}, nil},
	} {
		p := pollOf(c.alter)
		if p.hearAll(c.words); fmt.Sprint(p.yieldsTo()) != fmt.Sprint(c.want) {
			t.Errorf("%s: it yields to %v", name, p.yieldsTo())
		}
	}
}

func TestOutsideDataTakesNoVoteForItselfUntilTheOtherIsWiped(t *testing.T) {
	p := pollOf(nil)
	p.hearAll(words{1: says(zab.Looking, zab.NoServer, boundTo(4), abstaining), 3: says(zab.Looking, 2)})
	expect.Equal(t, p.vote.Leader, zab.NoServer)
	p.hearAll(words{1: says(zab.Looking, 1)})
	expect.Equal(t, p.vote.Leader, 2)
	expect.Equal(t, p.SawHistory(), false)
}

func TestOnlySoManyMembersHoldingsAreKept(t *testing.T) {
	p := pollOf(func(s *Standing) { s.Bound = true })
	for id := range zab.ServerID(3 * zab.MaxMembers) {
		p.noteHolding(id, word{HasHistory: true})
	}
	expect.Equal(t, len(p.holdings), 2*zab.MaxMembers)
}

func TestWhenANomineeIsHopeless(t *testing.T) {
	for name, c := range map[string]struct {
		word *word
		want bool
	}{
		"it leads":                       {says(zab.Leading, 3), false},
		"it follows another":             {says(zab.Following, 1), true},
		"it did in an earlier round":     {says(zab.Following, 1, inRound(1)), false},
		"it still votes for itself":      {says(zab.Looking, 3, inEpoch(1)), false},
		"it votes for a worse candidate": {says(zab.Looking, 1), false},
		"it votes for a better one":      {says(zab.Looking, 1, inEpoch(1)), true},
		"it has begun a later round":     {says(zab.Looking, 3, inRound(3)), true},
	} {
		p := pollOf(nil)
		p.Settle(zab.Vote{Leader: 3}, 2)
		if p.hearAll(words{3: c.word}); p.Hopeless() != c.want {
			t.Errorf("%s: hopeless is %v", name, !c.want)
		}
	}
}

func TestWhatAnOperatorIsTold(t *testing.T) {
	damaged := says(zab.Looking, zab.NoServer, abstaining)
	for want, c := range map[string]struct {
		alter func(*Standing)
		words words
	}{
		"servers [1] cannot vote":            {nil, words{1: damaged}},
		"servers [2] cannot vote":            {abstains, words{1: says(zab.Looking, 1)}},
		"this member's data is from outside": {nil, words{1: says(zab.Looking, zab.NoServer, abstaining, boundTo(4))}},
		"a quorum is present":                {nil, words{1: says(zab.Looking, 1, boundTo(4)), 3: says(zab.Looking, 3)}},
	} {
		p := pollOf(c.alter)
		if p.hearAll(c.words); !strings.HasPrefix(p.Explain(), want) {
			t.Errorf("it says %q, want %q", p.Explain(), want)
		}
	}
	p := pollOf(nil)
	p.Reject(3)
	p.hearAll(words{1: says(zab.Looking, 1)})
	expect.Equal(t, strings.HasPrefix(p.Explain(), "a quorum is present"), true)
}

func TestObserversAreAwaitedOnlyByFounders(t *testing.T) {
	config := lines(1, 2, 3)
	config.Members[2].Observer = true
	expect.Equal(t, linked(zab.Quorums{Active: config}, false), []zab.ServerID{1, 2})
	expect.Equal(t, linked(zab.Quorums{Active: config}, true), []zab.ServerID{1, 2, 3})
}
