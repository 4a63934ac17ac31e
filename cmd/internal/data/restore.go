package data

import (
	"crypto/rand"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"os"
	"path/filepath"

	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/offline"
	"github.com/troupe-zk/troupe/persistence/store"
	"github.com/troupe-zk/troupe/persistence/tree"
)

// Restore makes a backup, or the data in a directory, a stopped server's whole
// history. Data that is there already is replaced only with force.
func Restore(c *Console, backup string, into Dirs, force bool) (err error) {
	source := Source{File: backup}
	if info, err := os.Stat(backup); err == nil && info.IsDir() {
		source = Source{Dirs: Dirs{DataDir: backup}}
		if twin := filepath.Join(into.LogDir, filepath.Base(backup)); into.LogDir != "" && sameDir(filepath.Join(backup, ".."), into.DataDir) {
			source.LogDir = twin // this server set it aside
		}
	}
	data, err := source.loadAndWarn(c)
	if err != nil {
		return err
	}
	t := data.Tree
	// Apache's files, if any, must not be taken for newer than the backup.
	mark, err := into.apache().Mark()
	if err != nil {
		return err
	}
	if mark != "" && !force {
		return fmt.Errorf("%s holds Apache ZooKeeper's data: with --force it stays there, but the server starts from the backup", into.DataDir)
	}
	opts := into.store()
	opts.Log = c.logger()
	disk, err := store.Open(opts, offline.Skip)
	if err != nil {
		return stopFirst(err)
	}
	defer func() { err = errors.Join(err, disk.Close()) }()
	switch last := disk.History().Last(); {
	case force:
	case disk.Damage() != nil:
		return fmt.Errorf("%s holds damaged data: replace it with --force", into.DataDir)
	case last > 0:
		return fmt.Errorf("%s holds data up to zxid %v, and the backup is at %v: replace it with --force", into.DataDir, last, t.Applied())
	}
	// It has no ensemble id, so the first leader mints one and the others copy its state.
	epoch := t.Applied().Epoch()
	meta := store.Meta{CurrentEpoch: epoch, AcceptedEpoch: max(epoch, disk.Meta().AcceptedEpoch), Imported: mark}
	if err := restart(c, disk, t, meta); err != nil {
		return err
	}
	c.say("restored %s into %s", describe(t), into.DataDir)
	if os.Geteuid() == 0 {
		c.say("The files belong to the owner of that directory. If the server runs as another user, give it the directory with chown -R.")
	}
	return nil
}

func sameDir(a, b string) bool {
	first, errA := os.Stat(a)
	second, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(first, second)
}

// Recover makes a stopped member's data the start of a new ensemble, whose members
// are those of its zoo.cfg. Without force it only says what it would keep.
func Recover(c *Console, dirs Dirs, force bool) (err error) {
	t := tree.New()
	disk, err := dirs.openSound(dirs.store(), restoreInto(c, t))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, disk.Close()) }()
	if err := replay(c, disk, t); err != nil {
		return err
	}
	old := disk.Meta()
	if t.Applied() == 0 {
		return fmt.Errorf("%s holds no transaction: recover another member, or restore a backup", dirs.DataDir)
	}
	epoch := max(old.CurrentEpoch, t.Applied().Epoch())
	if !force {
		c.say("%s holds %s, in epoch %d.", dirs.DataDir, describe(t), epoch)
		c.say("Recover only the survivor with the highest epoch, and among those the highest zxid.")
		return errors.New("nothing was recovered: --force gives up every write that only other members hold, and ends every session")
	}
	// The new id keeps the old members out, should they return with their data.
	meta := store.Meta{
		CurrentEpoch: epoch, AcceptedEpoch: max(epoch, old.AcceptedEpoch), Imported: old.Imported,
		Ensemble: zab.NewEnsembleID(mathrand.Uint64(), false), Bound: true,
	}
	if err := restart(c, disk, t, meta); err != nil {
		return err
	}
	c.say("%s now starts a new ensemble with %s.", dirs.DataDir, describe(t))
	c.say("Start it with the members that zoo.cfg lists; every other one needs an empty data directory.")
	return nil
}

// restart begins a new history from t, whose clients may have seen writes that t lacks.
func restart(c *Console, disk *store.Store, t *tree.Tree, meta store.Meta) error {
	defer c.endProgress()
	t, err := withoutPasswords(c, t)
	if err != nil {
		return err
	}
	return offline.Install(disk, t, meta, func(done int64) { c.progress("writing", done, unknown) })
}

// withoutPasswords gives each session a password that nobody knows. Its client is
// then told that it expired, while its locks are held until it really has.
func withoutPasswords(c *Console, t *tree.Tree) (*tree.Tree, error) {
	if t.Counts().Sessions == 0 {
		return t, nil
	}
	b := tree.NewBuilder()
	for _, s := range t.Sessions() {
		_, _ = rand.Read(s.Password[:]) // it never fails
		if err := b.AddSession(s); err != nil {
			return nil, err
		}
	}
	var done int64
	for n := range t.Nodes {
		if err := b.AddNode(n); err != nil {
			return nil, err
		}
		done++
		c.progress("ending sessions", done, int64(t.Counts().Nodes))
	}
	return b.Finish(t.Applied()), nil
}
