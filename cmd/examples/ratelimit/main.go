// Ratelimit is Troupe with a limit on each user's writes.
package main

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/asynkron/protoactor-go/scheduler"

	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/cmd/cli"
)

var rateLimit = extend.Processor{
	Name:  "rate-limit",
	Props: actor.PropsFromProducer(func() actor.Actor { return &limiter{writes: map[string]int{}} }),
	Place: extend.OnRequest,
	Kinds: []extend.Kind{extend.Create, extend.Delete, extend.SetData, extend.SetACL},
	CheckSettings: func(settings map[string]string) error {
		_, _, err := parse(settings)
		return err
	},
}

func parse(settings map[string]string) (limit int, period time.Duration, err error) {
	limit, _ = strconv.Atoi(cmp.Or(settings["writes"], "100"))
	period, _ = time.ParseDuration(cmp.Or(settings["per"], "1s"))
	if limit <= 0 || period <= 0 {
		err = errors.New("writes must be a number such as 100, and per a time such as 1s")
	}
	return limit, period, err
}

type (
	newPeriod struct{}
	throttled struct{ user string }
)

// limiter counts each user's writes in the current period.
type limiter struct {
	limit     int
	writes    map[string]int
	tally     *actor.PID
	stopTimer scheduler.CancelFunc
}

func (l *limiter) Receive(ctx actor.Context) {
	switch msg := ctx.Message().(type) {
	case *actor.Started:
		limit, period, _ := parse(extend.EnvOf(ctx).Settings)
		l.limit = limit
		l.stopTimer = scheduler.NewTimerScheduler(ctx).SendRepeatedly(period, period, ctx.Self(), newPeriod{})
		l.tally = ctx.Spawn(actor.PropsFromProducer(func() actor.Actor { return new(tally) }))
	case *extend.Request:
		user := userOf(msg)
		if l.writes[user] >= l.limit {
			ctx.Send(l.tally, throttled{user})
			msg.Refuse(fmt.Errorf("%s has had its %d writes: %w", user, l.limit, extend.Throttled))
			return
		}
		l.writes[user]++
		msg.Pass()
	case newPeriod:
		clear(l.writes)
	case *actor.Stopping, *actor.Restarting:
		l.stopTimer()
	}
}

func (l *limiter) Describe() string { return fmt.Sprintf("users in this period: %d", len(l.writes)) }

// userOf prefers a name that the server has checked. Anyone can claim a digest name.
func userOf(request *extend.Request) (user string) {
	for _, id := range request.Identities {
		if id.Scheme == "sasl" || id.Scheme == "x509" || id.Scheme == "ip" && user == "" {
			user = id.Scheme + ":" + id.ID
		}
	}
	return user
}

// tally is the limiter's child, and keeps the books.
type tally struct{ last string }

func (t *tally) Receive(ctx actor.Context) {
	if msg, ok := ctx.Message().(throttled); ok {
		t.last = msg.user
		extend.EnvOf(ctx).Count("throttled_total", 1)
	}
}

func (t *tally) Describe() string { return "last throttled: " + cmp.Or(t.last, "nobody") }

func main() { cli.Main(rateLimit) }
