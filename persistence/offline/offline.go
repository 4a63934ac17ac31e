// Package offline moves a whole tree out of and into a store that no server is
// running on. It is not for use outside Troupe.
package offline

import (
	"errors"
	"fmt"
	"io"

	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/store"
	"github.com/troupe-zk/troupe/persistence/tree"
)

// chunkBytes is how much of a log or an image is handled at a time.
const chunkBytes = 256 << 10

// Skip is the store.Restore of those who need no tree.
func Skip(zab.Zxid, io.Reader) error { return nil }

// Transactions calls visit with each record of the log after a position.
func Transactions(s *store.Store, after zab.Zxid, visit func(*zab.Record, *txn.Txn) error) error {
	cursor, err := s.Read(after)
	if err != nil {
		return err
	}
	defer cursor.Close()
	var d pack.Decoder
	var tx txn.Txn
	for last := s.History().Last(); ; {
		records, err := cursor.Next(last, chunkBytes)
		if err != nil || len(records) == 0 {
			return err
		}
		for i := range records {
			d.Reset(records[i].Body)
			if err := tx.Decode(&d); err != nil {
				return fmt.Errorf("transaction %v: %w", records[i].Zxid, err)
			}
			if err := visit(&records[i], &tx); err != nil {
				return err
			}
		}
	}
}

// Replay brings t, which the store was opened into, to the end of the log. That
// includes records not known to be committed, since a client may have been told
// that they are. progress hears how many have been applied.
func Replay(s *store.Store, t *tree.Tree, progress func(records int64)) error {
	var done int64
	return Transactions(s, t.Applied(), func(record *zab.Record, tx *txn.Txn) error {
		_, err := t.Apply(record, tx, nil)
		done++
		progress(done)
		return err
	})
}

// Install makes t the store's whole history, together with meta, in one step. It
// proves what it wrote by loading that back into t. progress hears how many bytes
// have been written.
func Install(s *store.Store, t *tree.Tree, meta store.Meta, progress func(bytes int64)) error {
	return install(s, t, meta, progress, t.Restore)
}

// InstallCopy is Install for a tree whose source stays. Like a server with its own
// snapshots, it verifies only the checksums, which takes a fraction of the time.
func InstallCopy(s *store.Store, t *tree.Tree, meta store.Meta) error {
	return install(s, t, meta, func(int64) {}, Skip)
}

func install(s *store.Store, t *tree.Tree, meta store.Meta, progress func(bytes int64), prove store.Restore) error {
	staging, err := s.Stage(t.Applied())
	if err != nil {
		return err
	}
	if err := WriteImage(staging, t, progress); err != nil {
		staging.Abort()
		return err
	}
	return staging.Commit(meta, prove)
}

// WriteImage writes t's image. progress hears how many bytes have been written.
func WriteImage(w io.Writer, t *tree.Tree, progress func(bytes int64)) error {
	_, image, err := t.Capture()
	if err != nil {
		return err
	}
	defer image.Close()
	for done := int64(0); ; {
		n, err := io.CopyN(w, image, chunkBytes)
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		done += n
		progress(done)
	}
}
