package connection

import (
	"errors"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/jute"
)

func TestProcessorsSeeRequestsInOrderAndRefusalsKeepTheirPlace(t *testing.T) {
	var seen []string
	r, c := served(t, chain.Settings{}, extend.Processor{Name: "p", Paths: []string{"/p"}, Kinds: []extend.Kind{extend.GetData}, OnRequest: func(request *extend.Request) error {
		if seen = append(seen, request.Ops[0].Path); request.Ops[0].Path == "/p/no" {
			return extend.Unimplemented
		}
		return nil
	}})
	r.send(c, read, get("/p/a"), read, get("/p/no"), get("/p/b"))
	r.answerAll()
	r.Expect(`
		to client: #1
		log info: the processor refused a request: refused with ZooKeeper error -6
		to client: #2 NoNode
		to client: #3
		to chain: Batch getData:Unimplemented getData
		to client: #4 Unimplemented
		to client: #5`)
	r.send(c, get("/p/c"), login("u:p"), get("/p/d"), request{op: jute.OpCloseSession}, get("/p/e"))
	for range 2 {
		r.answerAll()
	}
	r.Expect(`
		to client: #6 NoNode
		to chain: Batch auth
		to client: #7
		to client: #8 NoNode
		to chain: Batch ^closeSession
		to client: #9
		close client`)
	expect.Equal(t, seen, []string{"/p/a", "/p/no", "/p/b", "/p/c", "/p/d"})

	c = r.open("forger")
	honest := r.frames(get("/p/f"))
	r.xid = jute.XidEvent - 1
	c.Feed(append(honest, r.frames(get("/p/g"))...))
	r.Expect(`
		log warn: refusing a frame, and closing its connection: it sent a request with the xid of an event
		to forger: #11 NoNode
		close forger`)
	expect.Equal(t, seen[5:], []string{"/p/f"})
}

func TestProcessorsGetOnlySoMuchAtOnceAndNothingOfAStranger(t *testing.T) {
	var answers []func(error)
	late := extend.Processor{Name: "p", Timeout: time.Hour, OnRequest: func(request *extend.Request) error {
		answers = append(answers, request.Later())
		return nil
	}}
	r, c := served(t, chain.Settings{}, late)
	r.send(c, write)
	// It still listens meanwhile, up to a limit.
	r.send(c, set(listenBytes-100))
	expect.Equal(t, c.Reading(), true)
	r.send(c, set(100))
	expect.Equal(t, c.Reading(), false)
	r.Expect("")
	for i := 0; i < len(answers); i++ {
		answers[i](nil)
		r.Run()
	}
	r.Expect(`
		to chain: Batch ^setData
		to chain: Batch ^setData ^setData`)

	answers = nil
	r, c = served(t, chain.Settings{RequiredSchemes: []string{"sasl"}}, late)
	r.send(c, write)
	expect.Equal(t, [2]int{len(answers), r.Count("to chain")}, [2]int{0, 1})
}

func TestALendingEndsAtALoginAndAtTheSizeOfABatch(t *testing.T) {
	var seen []string
	spy := extend.Processor{Name: "p", OnRequest: func(request *extend.Request) error {
		seen = append(seen, request.Identities[len(request.Identities)-1].Scheme)
		return nil
	}}
	r, c := served(t, chain.Settings{SASLLogins: twoSteps{}}, spy)
	r.send(c, write, token("u"), token(""), write)
	expect.Equal(t, seen, []string{"ip", "sasl"})

	for want, requests := range map[int][]request{maxBatchRequests: times(2*maxBatchRequests, write), 2: times(4, set(maxBatchBytes/2-requestOverhead-13))} {
		r, c = served(t, chain.Settings{}, spy)
		r.stingy = true
		r.send(c, write)
		seen = nil
		r.send(c, requests...)
		expect.Equal(t, len(seen), want)
	}
}

func TestARefusedWriteGoesNowhere(t *testing.T) {
	r, c := served(t, chain.Settings{}, extend.Processor{Name: "p", OnRequest: func(*extend.Request) error { return errors.New("no") }})
	r.send(c, write)
	r.Expect(`
		log info: the processor refused a request: no
		to chain: Batch setData:BadArguments`)
}
