package tree

import (
	"encoding/binary"

	"github.com/cespare/xxhash/v2"
)

// Digest is a checksum of all nodes and sessions, kept up to date by each change.
// Members that have applied the same zxid have the same one.
func (t *Tree) Digest() uint64 { return t.digest }

// mix hashes a few words.
func mix(words ...uint64) (sum uint64) {
	for _, word := range words {
		sum = (sum ^ word) * 0x9e3779b97f4a7c15
		sum ^= sum >> 29
	}
	return sum
}

func contentSum(pathSum uint64, data []byte) uint32 { return uint32(mix(pathSum, xxhash.Sum64(data))) }

// sumOf is a node's share of the digest.
func (s *state) sumOf(id nodeID) uint64 {
	n := s.nodes.at(id)
	list := s.acls.entries[n.acl].sum
	if id == s.config {
		return mix(list, uint64(n.aversion))
	}
	pair := func(high, low int32) uint64 { return uint64(high)<<32 | uint64(uint32(low)) }
	return mix(pair(int32(n.content), n.dataLen), pair(n.version, n.aversion), pair(n.creates, int32(n.shape)), list,
		uint64(n.czxid), uint64(n.mzxid), uint64(n.pzxid), uint64(n.ctime), uint64(n.mtime), uint64(n.life))
}

func (s *Session) sum() uint64 {
	return mix(uint64(s.ID), uint64(s.Timeout), binary.BigEndian.Uint64(s.Password[:]), binary.BigEndian.Uint64(s.Password[8:]))
}
