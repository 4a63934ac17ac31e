package store

import (
	"encoding/binary"
	"path/filepath"
	"slices"

	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/internal/format"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

// Meta is what a member keeps beside its history.
type Meta struct {
	// AcceptedEpoch is the promise to follow no leader of a lower epoch.
	AcceptedEpoch zab.Epoch
	// CurrentEpoch is the newest epoch whose starting history the member holds.
	CurrentEpoch zab.Epoch
	// Ensemble yields to a leader's until Bound is set.
	Ensemble zab.EnsembleID
	Bound    bool
	// Blank marks a member that began on an empty directory and has not been synced.
	Blank bool
	// Config is the newest active membership that a reconfig made, or nil.
	Config *zab.Membership
	// Imported identifies the files of Apache's that were imported, or is empty.
	Imported string

	Additions
}

// Additions are the fields that version 2 of the file adds. While all are zero the
// file is written as version 1, which the first release can open.
type Additions struct {
	// Protocol is promised together with AcceptedEpoch: the member follows no
	// leader that uses an older one.
	Protocol zab.Protocol
	// Lineage is that of the leader of CurrentEpoch.
	Lineage *zab.Lineage
	// Served is the membership under which that leader served.
	Served *zab.Membership
	// File is the sum of the server lines that an operator had last written when
	// Config was stored.
	File zab.LinesSum
	// Former is the ensemble that this data belonged to before it took writes alone.
	Former zab.EnsembleID
}

// generation numbers a snapshot-and-log pair's lineage. Files of any but the one
// that the meta file names do not count, which makes swapping all of them atomic.
type generation uint32

// The meta file holds two equal copies, so that one flipped bit costs no promise.
// Each is a header (extra: the generation), a msgpack array and its CRC-32C.
const (
	metaName                 = "meta"
	metaMagic   format.Magic = "TRPEMETA"
	metaFields               = 7
	addedFields              = 5
)

func (s *Store) metaPath() string { return filepath.Join(s.opts.DataDir, metaName) }

func encodeMeta(meta Meta, gen generation) []byte {
	version, fields := uint32(1), metaFields
	if meta.Additions != (Additions{}) {
		version, fields = 2, metaFields+addedFields
	}
	e := pack.Encoder{Buf: metaMagic.AppendVersion(nil, version, format.Header{Extra: uint32(gen)})}
	e.Len(fields)
	e.Uint(uint64(meta.AcceptedEpoch))
	e.Uint(uint64(meta.CurrentEpoch))
	e.Uint(uint64(meta.Ensemble))
	e.Bool(meta.Bound)
	e.Bool(meta.Blank)
	zab.EncodeMembership(&e, meta.Config)
	e.String(meta.Imported)
	if fields > metaFields {
		e.Uint(uint64(meta.Protocol))
		zab.EncodeLineage(&e, meta.Lineage)
		zab.EncodeMembership(&e, meta.Served)
		e.Uint(uint64(meta.File))
		e.Uint(uint64(meta.Former))
	}
	return slices.Repeat(binary.BigEndian.AppendUint32(e.Buf, format.Sum(0, e.Buf[format.HeaderSize:])), 2)
}

func decodeMeta(path string, raw []byte) (Meta, generation, error) {
	header, err := metaMagic.Parse(path, raw)
	if err != nil {
		return Meta{}, 0, err
	}
	body, end := raw[format.HeaderSize:], len(raw)-format.HeaderSize-4
	if end >= 0 && binary.BigEndian.Uint32(body[end:]) == format.Sum(0, body[:end]) {
		d := pack.NewDecoder(body[:end])
		fields := d.Len()
		meta := Meta{
			zab.Epoch(d.Uint32()), zab.Epoch(d.Uint32()), zab.EnsembleID(d.Uint()), d.Bool(), d.Bool(),
			zab.DecodeMembership(d), d.String(), Additions{},
		}
		if fields > metaFields {
			fields -= addedFields
			meta.Additions = Additions{
				zab.Protocol(d.Uint32()), zab.DecodeLineage(d), zab.DecodeMembership(d), zab.LinesSum(d.Uint()), zab.EnsembleID(d.Uint()),
			}
		}
		if fields == metaFields && d.Finish() == nil {
			return meta, generation(header.Extra), nil
		}
	}
	return Meta{}, 0, &DamageError{File: path, Offset: format.HeaderSize, Reason: "it fails its checksum"}
}

// readMeta returns the flaw in a copy beside the error, which needs both to be bad.
func (s *Store) readMeta() (flaw, err error) {
	path := s.metaPath()
	raw, err := vfs.ReadFile(s.opts.FS, path)
	if err != nil {
		return nil, err
	}
	first, second := raw[:len(raw)/2], raw[len(raw)/2:]
	if s.meta, s.gen, flaw = decodeMeta(path, first); flaw != nil {
		s.meta, s.gen, err = decodeMeta(path, second)
	} else if !slices.Equal(first, second) {
		flaw = &DamageError{File: path, Offset: int64(len(first)), Reason: "its second copy differs from the first"}
	}
	return flaw, err
}

// Meta returns what is stored.
func (s *Store) Meta() Meta {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.meta
}

// SetMeta stores meta durably.
func (s *Store) SetMeta(meta Meta) error { return s.writeMeta(meta, s.gen) }

func (s *Store) writeMeta(meta Meta, gen generation) error {
	if err := s.write(func() error { return vfs.Replace(s.opts.FS, s.metaPath(), encodeMeta(meta, gen)) }); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.meta, s.gen = meta, gen
	return nil
}
