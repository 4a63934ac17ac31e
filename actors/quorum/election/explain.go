package election

import (
	"fmt"
	"maps"
	"slices"

	"github.com/troupe-zk/troupe/messages/zab"
)

// Explain tells an operator why the election has no outcome, and what to do.
func (p *Poll) Explain() string {
	quorums := p.standing.Quorums
	present := func(id zab.ServerID) bool {
		_, heard := p.heard[id]
		return heard || id == p.self
	}
	abstains := func(id zab.ServerID) bool { return p.heard[id].Abstains || id == p.self && p.standing.Abstains }
	absent := slices.DeleteFunc(quorums.Voters(), present)
	switch {
	case len(p.foreign) > 0 && !quorums.IsQuorum(present):
		return fmt.Sprintf("servers %v hold the data of another ensemble, which leaves no quorum; check the server lines, or empty the data directories of the side that is wrong",
			slices.Sorted(maps.Keys(p.foreign)))
	case !quorums.IsQuorum(present):
		return fmt.Sprintf("there is no quorum: of the voters %v, nothing is heard from %v; start them, or check their names and that their election ports can be reached",
			quorums.Voters(), absent)
	case len(p.unanswered()) > 0:
		return fmt.Sprintf("this member is empty, and servers %v have not yet said whether they hold data; wait for them, or stop them if they hang", p.unanswered())
	case p.vote.Leader == zab.NoServer && p.yields:
		return fmt.Sprintf("this member's data is from outside its ensemble, and servers %v, which hold the ensemble's, are absent or cannot lead; "+
			"start a voter that has that data, or to go on with this member's, stop those servers and restart this one", p.yieldsTo())
	case !quorums.IsQuorum(func(id zab.ServerID) bool { return present(id) && !abstains(id) }):
		return fmt.Sprintf("servers %v cannot vote, because their files are damaged or their release is too old, which leaves no quorum; see their logs, and start servers %v",
			slices.DeleteFunc(quorums.Voters(), func(id zab.ServerID) bool { return !abstains(id) }), absent)
	}
	return "a quorum is present, but has not agreed on a leader; if this lasts, check that all members have the same server lines and can reach each other"
}
