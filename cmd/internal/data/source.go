// Package data is the work behind `troupe data`: checking, listing, copying and
// replacing what a server keeps on disk.
package data

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/troupe-zk/troupe/persistence/apache"
	"github.com/troupe-zk/troupe/persistence/offline"
	"github.com/troupe-zk/troupe/persistence/snapshot"
	"github.com/troupe-zk/troupe/persistence/store"
	"github.com/troupe-zk/troupe/persistence/tree"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

// Dirs are one server's directories.
type Dirs struct {
	// LogDir is DataDir unless set.
	DataDir, LogDir string
}

func (d Dirs) store() store.Options { return store.Options{DataDir: d.DataDir, LogDir: d.LogDir} }

func (d Dirs) apache() apache.Dirs {
	return apache.Dirs{FS: vfs.OS{}, DataDir: d.DataDir, LogDir: d.LogDir}
}

func (d Dirs) has(folder string) bool {
	_, err := os.Stat(filepath.Join(d.DataDir, folder))
	return !errors.Is(err, os.ErrNotExist)
}

// requireStore keeps a mistyped path from becoming a new, empty store, and a
// missing dataLogDir from looking like damage.
func (d Dirs) requireStore() error {
	if !d.has(store.Folder) {
		return fmt.Errorf("the directory %q holds no data of Troupe's", d.DataDir)
	}
	logs := filepath.Join(cmp.Or(d.LogDir, d.DataDir), store.Folder)
	if _, err := os.Stat(logs); err != nil {
		return fmt.Errorf("the log's folder: %w", err)
	}
	return nil
}

// Source is something that holds a tree.
type Source struct {
	// File is a backup. Without one, the source is Dirs.
	File string
	Dirs
	// Apache picks Apache's files where Troupe's lie beside them.
	Apache bool
	// TrustEmpty is snapshot.trust.empty.
	TrustEmpty bool
}

func (s Source) isApache() bool {
	return s.File == "" && (s.Apache || !s.has(store.Folder) && s.has(apache.Folder))
}

func (s Source) String() string {
	switch {
	case s.File != "":
		return s.File
	case s.isApache():
		return filepath.Join(s.DataDir, apache.Folder)
	}
	return filepath.Join(s.DataDir, store.Folder)
}

// load reads all of the source. It takes no lock and changes nothing.
func (s Source) load(c *Console) (*apache.Data, error) {
	defer c.endProgress()
	switch {
	case s.File != "":
		t, err := readBackup(c, s.File)
		return &apache.Data{Tree: t}, err
	case s.isApache():
		data, err := apache.Load(apache.Options{
			Dirs: s.apache(), TrustEmpty: s.TrustEmpty,
			Progress: func(path string, done, total int64) { c.progress("reading "+filepath.Base(path), done, total) },
		})
		if errors.Is(err, apache.ErrNoFiles) {
			err = fmt.Errorf("%v: %w", s, err)
		}
		return data, err
	}
	t := tree.New()
	disk, err := s.openReadOnly(restoreInto(c, t))
	if err != nil {
		return nil, err
	}
	defer disk.Close()
	meta := disk.Meta()
	return &apache.Data{Tree: t, CurrentEpoch: meta.CurrentEpoch, AcceptedEpoch: meta.AcceptedEpoch}, replay(c, disk, t)
}

func (d Dirs) openReadOnly(restore store.Restore) (*store.Store, error) {
	opts := d.store()
	opts.ReadOnly = true
	return d.openSound(opts, restore)
}

func (d Dirs) openSound(opts store.Options, restore store.Restore) (*store.Store, error) {
	if err := d.requireStore(); err != nil {
		return nil, err
	}
	disk, err := store.Open(opts, restore)
	if err != nil {
		return nil, stopFirst(err)
	}
	if damage := disk.Damage(); damage != nil {
		if d.LogDir == "" {
			damage = fmt.Errorf("%w (if the server has a dataLogDir, give its zoo.cfg instead of the directory, or --log-dir)", damage)
		}
		return nil, errors.Join(damage, disk.Close())
	}
	return disk, nil
}

func stopFirst(err error) error {
	if errors.Is(err, vfs.ErrLocked) {
		return fmt.Errorf("%w: stop it first", err)
	}
	return err
}

func replay(c *Console, disk *store.Store, t *tree.Tree) error {
	defer c.endProgress()
	total := int64(disk.History().After(t.Applied()).Len())
	return offline.Replay(disk, t, func(done int64) { c.progress("replaying the log", done, total) })
}

func readBackup(c *Console, path string) (*tree.Tree, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	if !IsBackup(path) {
		return nil, fmt.Errorf("%s is no backup of Troupe's, or its first bytes are damaged", path)
	}
	defer c.endProgress()
	return readImage(c.watch("reading "+filepath.Base(path), file, info.Size()), path)
}

// IsBackup reports whether a file begins as a backup does, which is as a snapshot.
func IsBackup(path string) bool {
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	const magic = "TRPESNAP"
	start := make([]byte, len(magic))
	_, err = io.ReadFull(file, start)
	return err == nil && string(start) == magic
}

func readImage(in io.Reader, name string) (*tree.Tree, error) {
	image, err := snapshot.NewReader(in, name)
	if err != nil {
		return nil, err
	}
	t := tree.New()
	err = t.Restore(image.At, image)
	if err = cmp.Or(image.Verify(), err); err != nil {
		return nil, err
	}
	return t, nil
}

func describe(t *tree.Tree) string {
	counts := t.Counts()
	return fmt.Sprintf("%s and %s at zxid %v", plural(counts.Nodes, "node"), plural(counts.Sessions, "session"), t.Applied())
}

func plural(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// loadAndWarn is load for those who go on in spite of flaws.
func (s Source) loadAndWarn(c *Console) (*apache.Data, error) {
	data, err := s.load(c)
	if err != nil {
		return nil, err
	}
	for _, flaw := range data.Flaws {
		c.warn(flaw)
	}
	for _, note := range data.Notes {
		c.warn(note)
	}
	return data, nil
}
