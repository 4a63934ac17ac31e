// Childlimit is Troupe with a limit on the children of each node under /queues.
package main

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"strconv"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/cmd/cli"
)

const root = "/queues"

// childLimit runs before the proposal, where it sees every member's writes, and a
// tree that already holds those it has passed.
var childLimit = extend.Processor{
	Name:  "child-limit",
	Props: actor.PropsFromProducer(func() actor.Actor { return new(guard) }),
	Place: extend.BeforeProposal,
	Paths: []string{root},
	Kinds: []extend.Kind{extend.Create},
	CheckSettings: func(settings map[string]string) error {
		_, err := parse(settings)
		return err
	},
}

func parse(settings map[string]string) (int, error) {
	limit, err := strconv.Atoi(cmp.Or(settings["children"], "1000"))
	if err != nil || limit < 0 {
		return 0, errors.New("children must be a number such as 1000")
	}
	return limit, nil
}

type guard struct{ limit int }

func (g *guard) Receive(ctx actor.Context) {
	switch msg := ctx.Message().(type) {
	case *actor.Started:
		g.limit, _ = parse(extend.EnvOf(ctx).Settings)
	case *extend.Request:
		if err := g.check(msg); err != nil {
			msg.Refuse(err)
		} else {
			msg.Pass()
		}
	}
}

func (g *guard) check(request *extend.Request) error {
	// The tree does not show this request, so a multi's own changes are added up.
	added := map[string]int{}
	for _, op := range request.Ops {
		parent := path.Dir(op.Path)
		switch {
		case !op.Under(root) || op.Path == root:
		case op.Kind == extend.Delete:
			added[parent]--
		case op.Kind == extend.Create:
			node, err := request.Tree.Node(parent)
			if err != nil && !errors.Is(err, extend.NoNode) {
				return err
			}
			if added[parent]++; node.Stat.NumChildren+added[parent] > g.limit {
				return fmt.Errorf("%s may have %d children: %w", parent, g.limit, extend.QuotaExceeded)
			}
		}
	}
	return nil
}

func main() { cli.Main(childLimit) }
