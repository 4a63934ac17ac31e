package replicate

import (
	"errors"

	"github.com/troupe-zk/troupe/messages/pack"
)

var errNotSent = errors.New("the tenure ended first")

// call is one Submit, or with a nil command one Sync.
type call struct {
	command []byte
	done    chan outcome
	release func()
}

type outcome struct {
	result []byte
	err    error
}

func (c *call) finish(result []byte, err error) {
	c.release()
	c.done <- outcome{result, err}
}

// Discard lets the caller try again in the next tenure.
func (c *call) Discard() { c.finish(nil, errNotSent) }

// callID tells a member's own calls from all others: the token is drawn afresh
// for each tenure.
type callID struct{ token, serial uint64 }

// entry is a call as it is forwarded and logged: token, serial, command.
type entry struct {
	id      callID
	command []byte
}

func (e entry) encode(enc *pack.Encoder) []byte {
	const mostForID = 24
	enc.Buf = make([]byte, 0, mostForID+len(e.command))
	enc.Uint(e.id.token)
	enc.Uint(e.id.serial)
	enc.Bytes(e.command)
	return enc.Buf
}

func decodeEntry(dec *pack.Decoder, body []byte) (entry, error) {
	dec.Reset(body)
	e := entry{callID{dec.Uint(), dec.Uint()}, dec.Bytes()}
	return e, dec.Finish()
}
