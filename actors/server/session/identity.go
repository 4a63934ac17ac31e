package session

import (
	"crypto/subtle"
	"encoding/binary"
	"math/rand/v2"

	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
)

// Password proves that a client holds a session.
type Password = [jute.PasswordSize]byte

// serverShift puts a server's id in the top byte of a session's.
const serverShift = 56

// Mint picks a password, and an id that is not taken, for a session that opens
// through server.
func Mint(random *rand.Rand, server zab.ServerID, taken func(jute.SessionID) bool) (id jute.SessionID, password Password) {
	for id == 0 || taken(id) {
		id = jute.SessionID(server)<<serverShift | jute.SessionID(random.Int64N(1<<serverShift))
	}
	binary.BigEndian.PutUint64(password[:], random.Uint64())
	binary.BigEndian.PutUint64(password[8:], random.Uint64())
	return id, password
}

// Proves reports whether offered is the password, in a time that does not say
// how close it came.
func Proves(offered []byte, password Password) bool {
	return subtle.ConstantTimeCompare(offered, password[:]) == 1
}
