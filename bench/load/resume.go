package load

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"time"

	"github.com/troupe-zk/troupe/messages/jute"
)

// resumePause is the time between two tries to resume a session.
const resumePause = 10 * time.Millisecond

// broken reports whether err is a socket's, and so no fault in what a server said.
func broken(err error) bool {
	var network net.Error
	return errors.Is(err, errClosed) || errors.Is(err, io.ErrUnexpectedEOF) || errors.As(err, &network)
}

// persist drives the session, and where the options say so, outlasts its sockets.
func (d *driver) persist() error {
	for {
		err := d.drive()
		if err == nil || !d.run.opts.Resume || !broken(err) {
			return err
		}
		d.run.recordBreak(int64(d.n))
		if err := d.resume(); err != nil {
			return err
		}
		if d.run.stopping.Load() {
			return nil
		}
	}
}

// resume tries the servers in turn, beginning with the one after its own.
func (d *driver) resume() error {
	servers, since := d.run.opts.Servers, time.Now()
	for i := slices.Index(servers, d.conn.addr) + 1; ; i++ {
		next, err := d.conn.Resume(servers[i%len(servers)])
		if err == nil {
			d.conn = next
			err = d.catchUp()
		}
		switch {
		case err == nil || !broken(err):
			return err
		case time.Since(since) > patience || d.run.stopping.Load():
			return fmt.Errorf("no server has taken the session back in %v: %w", time.Since(since).Round(time.Millisecond), err)
		}
		time.Sleep(resumePause)
	}
}

// catchUp learns which of the unanswered writes took effect. Any first few of them
// may have, but none that was answered may be missing.
func (d *driver) catchUp() error {
	if err := d.conn.Call(jute.OpSync, &jute.PathRequest{Path: d.path}, nil); err != nil {
		return err
	}
	var reply jute.GetDataReply
	if err := d.conn.Call(jute.OpGetData, &jute.ReadRequest{Path: d.path}, &reply); err != nil {
		return fmt.Errorf("%s: %w", d.path, err)
	}
	version := reply.Stat.Version
	if stamp(d.value, version); version < d.acked || version > d.sent || !bytes.Equal(reply.Data, d.value) {
		return fmt.Errorf("%s: after a break it has version %d, where %d was acknowledged and %d sent, or the wrong value",
			d.path, version, d.acked, d.sent)
	}
	d.acked, d.sent, d.oldest, d.n = version, version, 0, 0
	return nil
}
