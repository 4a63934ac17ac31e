package main

import (
	"testing"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/peer"
	"github.com/troupe-zk/troupe/bench/expect"
)

type gate struct{}

func (gate) Receive(ctx actor.Context) {
	switch ctx.Message().(type) {
	case *actor.Started:
		_, _ = ctx.SpawnNamed(actor.PropsFromFunc(func(ctx actor.Context) {
			if request, ok := ctx.Message().(*extend.Request); ok {
				request.Pass()
			}
		}), "judge")
	case *extend.Request:
		ctx.Forward(ctx.Children()[0])
	}
}

func TestTraceFollowsARequestThroughAUsersActors(t *testing.T) {
	t.Parallel()
	server, err := peer.Start(peer.Options{Settings: map[string]string{"admin.serverPort": "0"}, Processors: []extend.Processor{
		{Name: "mine", Place: extend.OnRequest, Timeout: patience, Props: actor.PropsFromProducer(func() actor.Actor { return gate{} })},
	}})
	expect.OK(t, err)
	defer func() { expect.OK(t, server.Stop()) }()
	run(t, "trace", "--timeout", patience.String(), "--server", server.Addr(), "--admin", server.AdminAddr(), "create", "/a").
		await(`(?s) mine .* gate .* judge .* prep `)
	run(t, "actors", "--admin", server.AdminAddr(), "judge").await(`(?s)on failure +chosen: .*\*extend.Request +1 `)
}
