package processor

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/acl"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/relay"
	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/netio/metrics"
	"github.com/troupe-zk/troupe/persistence/tree"
)

// highSequence is the count of creates from which a parent is reported.
const highSequence = math.MaxInt32 / 10 * 9

var highSequences = metrics.NewKeyed(metrics.KindGauge, "troupe_high_sequence_counter", "path",
	"The counter of each parent whose sequential names are within a tenth of 2^31, or beyond it, as this leader last used it.")

// advise tells the operator what the client of the transaction in hand cannot: that it
// failed for a fault in the set-up, or that it is about to.
func (p *prep) advise(ctx *stage.Context, batch *chain.Batch, r *relay.Request) {
	if p.txn.Kind == txn.Failed {
		if advice := p.adviceFor(r); advice != "" {
			host := ownerOf(batch).host
			p.shared.Throttle.Log(ctx, zerolog.WarnLevel, advice, host).Str("client", host).Stringer("session", batch.Session).Msg(advice)
		}
	}
	for i := range p.txn.Changes {
		// As an unsigned number, a counter that has wrapped is higher still.
		if change := &p.txn.Changes[i]; change.Op.IsCreate() && uint32(change.Version) > highSequence {
			p.warnOfSequence(ctx, change)
		}
	}
}

func (p *prep) adviceFor(r *relay.Request) string {
	switch code := p.txn.Code; {
	case code == jute.EphemeralOnLocalSession:
		return "refused an ephemeral node to a local session; set localSessionsUpgradingEnabled=true"
	case code == jute.Unimplemented && !p.shared.ExtendedTypes && anyOperation(r, func(op jute.Op) bool { return op.Mode.IsTTL() }):
		return "refused a TTL node; set extendedTypesEnabled=true on all members"
	case code == jute.InvalidACL && !p.shared.SASL && namesScheme(r, acl.SASL):
		return "refused an ACL with the scheme sasl; name SASLAuthenticationProvider in an authProvider setting"
	case code == jute.InvalidACL && !p.shared.X509 && namesScheme(r, acl.X509):
		return "refused an ACL with the scheme x509; set secureClientPort, or name X509AuthenticationProvider in an authProvider setting"
	}
	return ""
}

func anyOperation(r *relay.Request, test func(jute.Op) bool) bool {
	multi, body := jute.MultiRequest{Ops: make([]jute.Op, 1)}, jute.NewReader(r.Body)
	if r.Op == jute.OpMulti {
		multi.Decode(body)
	} else if r.Op.IsCreate() || r.Op == jute.OpSetACL {
		multi.Ops[0].DecodeBody(r.Op, body)
	}
	return body.Err() == nil && slices.ContainsFunc(multi.Ops, test)
}

func namesScheme(r *relay.Request, scheme string) bool {
	return anyOperation(r, func(op jute.Op) bool {
		return slices.ContainsFunc(op.ACL, func(entry jute.ACL) bool { return entry.ID.Scheme == scheme })
	})
}

func (p *prep) warnOfSequence(ctx *stage.Context, create *txn.Change) {
	used := create.Version - 1
	if !strings.HasSuffix(create.Path, fmt.Sprintf("%010d", used)) {
		return // only sequential names suffer
	}
	parent, _ := tree.Split(create.Path)
	highSequences.Set(ctx.Metrics(), parent, int64(uint32(used)))
	p.shared.Throttle.Log(ctx, zerolog.WarnLevel, "high sequence", parent).Str("path", parent).Int32("counter", used).
		Msg("a parent's counter is near or past 2147483647, where sequential names turn negative and locks lose their order; " +
			"delete the parent and create it again while it has no children")
}

// reconfigRemedy says in words what a bare code means for a reconfig.
func reconfigRemedy(err error) string {
	var code jute.Code
	switch errors.As(err, &code); code {
	case jute.ReconfigDisabled:
		return "set reconfigEnabled=true on all members"
	case jute.NoAuth:
		return "log in as a super user, or as one who may write /zookeeper/config"
	case jute.ReconfigInProgress:
		return "try again once the change under way is committed"
	case jute.BadVersion:
		return "the membership has changed since the version given; read it again"
	case jute.NewConfigNoQuorum:
		return "start the joining servers first, and wait until a quorum of the new membership is in sync"
	}
	return "correct the request"
}
