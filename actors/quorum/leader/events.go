package leader

import (
	"net/netip"

	"github.com/troupe-zk/troupe/actors/quorum/status"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

// linkID numbers the links that learners open. A learner that dials again gets a
// new one, so that what its old link left in a mailbox is ignored.
type linkID uint64

// The events of a leadership. It also takes role.Resign, and from the service
// contract.Propose, Notify, Drained, Exhausted and Compared.
type (
	// linkOpened is a learner's first message.
	linkOpened struct {
		link linkID
		info zab.LearnerInfo
		// source is the address that it dialled from.
		source netip.Addr
		// verify says whether the other end has proved to be a host.
		verify func(host string) error
	}
	// fromLearner is any later one.
	fromLearner struct {
		link    linkID
		message zab.Message
	}
	linkLost struct {
		link  linkID
		cause string
	}
	// catchingUp says that a catch-up moves, or that a fetch is done.
	catchingUp struct {
		link linkID
		sent zab.Zxid
		done bool
	}
	// stored says that a write of the meta file is durable.
	stored string
	// tickDue comes twice a tick.
	tickDue struct{}
	// overdue ends a wait of the hand-over.
	overdue string
)

const (
	promiseStored       stored = "promise"
	epochStored         stored = "epoch"
	establishmentStored stored = "establishment"
	activationStored    stored = "activation"
	higherPromiseStored stored = "higher-promise"
	partingStored       stored = "parting"
	companyStored       stored = "company"

	drainOverdue  overdue = "drain"
	hangUpOverdue overdue = "hang-up"
)

// The effects of a leadership, beside those of package role, logwriter.StoreMeta
// and contract.Serve.
type (
	// toLearner goes to a learner's handler: a zab.Message, fetch, join or lastWord.
	toLearner struct {
		link    linkID
		message stage.Message
	}
	hangUp struct{ link linkID }
	// beginTenure starts the service's processors, on a log that is durable through last.
	beginTenure struct {
		epoch    zab.Epoch
		failover bool
		last     zab.Zxid
	}
	// commitThrough lets the service apply.
	commitThrough struct{ zxid zab.Zxid }
	// toService goes to the head of the service's chain.
	toService struct{ message stage.Message }
	// ownNotice is a notice for the leader's own service.
	ownNotice zab.Notice
	// enterSync shows outsiders that discovery has passed.
	enterSync struct{ epoch zab.Epoch }
	// showLearners shows them the learners.
	showLearners struct {
		learners     []status.Learner
		pendingSyncs int
	}
	// refused is for the log.
	refused struct {
		id  zab.ServerID
		why string
	}
)
