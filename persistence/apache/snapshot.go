package apache

import (
	"errors"
	"io"
	"time"

	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/tree"
)

// A snapshot is the header, the sessions, the ACLs by key, the nodes with parents
// first, endMark and a seal. Up to two trailers follow, each with its own seal.
const (
	endMark = "/"
	// openACLKey stands for the open list, and is never in the table.
	openACLKey = -1

	sealSize = 8 + 4 + len(endMark)
	// Only the number of bytes left tells the trailers apart.
	digestTrailer = 8 + 4 + 8 + sealSize
	zxidTrailer   = 8 + sealSize
)

func readSnapshot(path string, in io.Reader) (*state, error) {
	r, s := newStream(path, in), newState()
	if !hasHeader(r.fill(make([]byte, headerSize)), snapshotMagic) {
		r.fail(0, "it does not begin as a snapshot does")
	}
	for n := r.count(); n > 0 && r.err == nil; n-- {
		id := jute.SessionID(r.int64())
		s.sessions[id] = time.Duration(r.int32()) * time.Millisecond
	}
	acls := map[int64][]jute.ACL{openACLKey: nil}
	for n := r.count(); n > 0 && r.err == nil; n-- {
		key := r.int64()
		acls[key] = r.acl()
	}
	readNodes(r, s, acls)
	r.seal()
	readTrailers(r)
	return s, r.err
}

func readNodes(r *stream, s *state, acls map[int64][]jute.ACL) {
	for {
		offset, path := r.offset, r.text()
		if r.err != nil || path == endMark {
			return
		}
		if path == "" {
			path = "/"
		} else if s.parent(path) == nil {
			r.fail(offset, "node %.200q has no parent", path)
			return
		}
		n := &tree.Node{Path: path, Data: r.buffer()}
		key := r.int64()
		n.Czxid, n.Mzxid, n.Ctime, n.Mtime = zab.Zxid(r.int64()), zab.Zxid(r.int64()), r.int64(), r.int64()
		n.Version, n.Creates, n.Aversion = r.int32(), r.int32(), r.int32()
		setOwnerField(n, r.int64())
		n.Pzxid = zab.Zxid(r.int64())
		s.put(n)
		var listed bool
		if n.ACL, listed = acls[key]; !listed {
			s.noACL[path] = r.damage(offset, "neither it nor the logs hold the ACL of node %q", path)
		}
	}
}

// readTrailers only checks their seals: the replay starts from the zxid in the
// file's name, and the log has newer digests.
func readTrailers(r *stream) {
	if r.err != nil {
		return
	}
	rest, err := r.in.Peek(digestTrailer + zxidTrailer + 1)
	if err != nil && !errors.Is(err, io.EOF) {
		r.failRead(err)
	}
	layouts := map[int][]int{
		0: nil, digestTrailer: {digestTrailer}, zxidTrailer: {zxidTrailer},
		digestTrailer + zxidTrailer: {digestTrailer, zxidTrailer},
	}
	sizes, known := layouts[len(rest)]
	if !known {
		r.fail(r.offset, "what follows its nodes is cut short, or is no trailer")
	}
	for _, size := range sizes {
		r.fill(make([]byte, size-sealSize))
		r.seal()
	}
}
