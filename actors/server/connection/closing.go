package connection

import (
	"cmp"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/stage"
)

// hangUp closes the connection, after what it has to send. The session lives on.
func (c *connection) hangUp(ctx *stage.Context, why chain.Reason) {
	if c.phase == closing {
		return
	}
	if why != chain.ResumedElsewhere { // a touch would bring back this connection's timeout
		c.touchLast(ctx)
	}
	c.phase = closing
	line := c.logLimited(ctx, why.Level, why.Text).Str("reason", why.Text)
	if why.Detail != "" {
		line.Str("detail", why.Detail)
	}
	line.Msg("closing a connection")
	ctx.Stop(ctx.Self())
}

// abort closes the connection at once, so that the hang-up waits behind nothing.
func (c *connection) abort(ctx *stage.Context, why chain.Reason) {
	c.discardOutput()
	if c.conn.Backlog() > 0 {
		c.conn.Abort()
	}
	c.hangUp(ctx, why)
}

func (c *connection) log(ctx *stage.Context, level zerolog.Level) *zerolog.Event {
	return c.describe(ctx.Log().WithLevel(level))
}

// logLimited is log at a bounded rate for each kind of line: once a minute for a
// host, or at the level of information for each of its sessions.
func (c *connection) logLimited(ctx *stage.Context, level zerolog.Level, kind string) *zerolog.Event {
	subject := c.conn.RemoteAddr().Addr().String()
	if id := cmp.Or(c.session.Session, c.hello.Session); level == zerolog.InfoLevel && id != 0 {
		subject = id.String()
	}
	return c.describe(c.opts.Throttle.Log(ctx, level, kind, subject))
}

func (c *connection) describe(line *zerolog.Event) *zerolog.Event {
	if line.Stringer("client", c.conn.RemoteAddr()); c.session.Session != 0 {
		line.Stringer("session", c.session.Session)
	}
	return line
}

func (c *connection) stop(ctx *stage.Context) {
	defer c.conn.Close()
	if c.client != nil {
		defer c.client.Leave()
	}
	if c.unadmitted != nil {
		ctx.Send(c.tenure.Requests, chain.Withdraw{Client: c.client})
	}
	c.touchLast(ctx)
	c.backlog.count(0, 0)
	if c.gauge != nil {
		c.publish(ctx.Now(), false)
		c.opts.Meter.close(c.gauge)
	}
	// After a failure the buffer may end in half a frame.
	if c.phase == closing && c.mayAnswer(ctx.Now()) {
		c.write(ctx)
	}
}
