package apache

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/persistence/offline"
	"github.com/troupe-zk/troupe/persistence/store"
	"github.com/troupe-zk/troupe/persistence/tree"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

func storeOn(fs vfs.FS) store.Options { return store.Options{FS: fs, DataDir: "data"} }

func importOn(fs vfs.FS) error {
	return Import(Options{Dirs: Dirs{FS: fs, DataDir: "data"}}, storeOn(fs))
}

func stored(t *testing.T, fs vfs.FS) (*tree.Tree, store.Meta) {
	t.Helper()
	loaded := tree.New()
	s, err := store.Open(storeOn(fs), loaded.Restore)
	expect.OK(t, err)
	expect.OK(t, s.Damage())
	expect.OK(t, s.Close())
	return loaded, s.Meta()
}

func remove(t *testing.T, fs vfs.FS, folder string) {
	t.Helper()
	names, err := fs.List(filepath.Join("data", folder))
	expect.OK(t, err)
	for _, name := range names {
		expect.OK(t, fs.Remove(filepath.Join("data", folder, name)))
	}
}

func TestAPowerCutAtAnyStepOfAnImportIsHarmless(t *testing.T) {
	files := recorded(t)
	files[currentEpochName], files[acceptedEpochName] = []byte("2"), []byte("3")
	want := files.mustLoad(t).Tree
	for seed := range uint64(5) {
		for step, finished := 0, false; !finished; step++ {
			disk, left := vfs.NewDisk(), step
			files.writeTo(t, disk.Mount())
			disk.Before = func(op vfs.Op, path string) error {
				if strings.Contains(path, Folder) {
					t.Errorf("%s of %s", op, path)
				}
				if left--; left == -1 {
					disk.PowerCut(rand.New(rand.NewPCG(seed, uint64(step))))
				}
				return nil
			}
			err := importOn(disk.Mount())
			if finished = left >= 0; finished {
				expect.OK(t, err)
			}
			left = -1
			fs := disk.Mount()
			expect.OK(t, importOn(fs))
			got, meta := stored(t, fs)
			expect.Equal(t, got.Digest(), want.Digest())
			expect.Equal(t, got.Applied(), want.Applied())
			expect.Equal(t, meta, store.Meta{CurrentEpoch: 2, AcceptedEpoch: 3, Imported: meta.Imported})
		}
	}
}

func TestEverySignThatApacheRanAgainStopsTheStart(t *testing.T) {
	whole := recorded(t)
	starts := records(whole["log.1f"])
	before := maps.Clone(whole)
	before["log.1f"] = bytes.Clone(whole["log.1f"])
	clear(before["log.1f"][starts[len(starts)-2]:])
	for name, change := range map[string]folder{
		"a record in the padding": {"log.1f": whole["log.1f"]},
		"a new log":               {"log.22": whole["log.1f"][:headerSize]},
		"a new snapshot":          {"snapshot.21": whole["snapshot.1e"]},
		"a new epoch":             {acceptedEpochName: []byte("1")},
	} {
		t.Run(name, func(t *testing.T) {
			fs := vfs.NewDisk().Mount()
			before.writeTo(t, fs)
			expect.OK(t, importOn(fs))
			expect.OK(t, fs.Remove(filepath.Join("data", Folder, "log.1"))) // a purge is no such sign
			expect.OK(t, importOn(fs))
			change.writeTo(t, fs)
			says(t, importOn(fs), "has run since", "move data/troupe away", "move data/version-2 away")
			remove(t, fs, Folder)
			expect.OK(t, importOn(fs))
			got, _ := stored(t, fs)
			expect.Equal(t, got.Applied(), recordedZxid-1)
		})
	}
}

func TestAWipedMemberImportsAgainButIsBlank(t *testing.T) {
	fs := vfs.NewDisk().Mount()
	recorded(t).writeTo(t, fs)
	expect.OK(t, importOn(fs))
	remove(t, fs, store.Folder)
	expect.OK(t, importOn(fs))
	got, meta := stored(t, fs)
	expect.Equal(t, got.Applied(), recordedZxid)
	expect.Equal(t, meta.Blank, true)
}

func TestTroupesOwnDataIsNeverReplaced(t *testing.T) {
	fs := vfs.NewDisk().Mount()
	s, err := store.Open(storeOn(fs), offline.Skip)
	expect.OK(t, err)
	expect.OK(t, offline.Install(s, tree.NewBuilder().Finish(7), store.Meta{}, func(int64) {}))
	expect.OK(t, s.Close())
	recorded(t).writeTo(t, fs)
	says(t, importOn(fs), "did not import these files")
	got, _ := stored(t, fs)
	expect.Equal(t, got.Applied(), 7)
}

func TestADamagedStoreIsLeftForRepair(t *testing.T) {
	fs := vfs.NewDisk().Mount()
	recorded(t).writeTo(t, fs)
	expect.OK(t, importOn(fs))
	expect.OK(t, vfs.Replace(fs, filepath.Join("data", store.Folder, "meta"), []byte("junk")))
	expect.OK(t, importOn(fs))
	s, err := store.Open(storeOn(fs), offline.Skip)
	expect.OK(t, err)
	defer s.Close()
	says(t, s.Damage(), "meta is damaged")
}

func TestFilesThatChangeDuringTheImportAreRefused(t *testing.T) {
	fs := vfs.NewDisk().Mount()
	opts := recorded(t).writeTo(t, fs)
	opts.Progress = func(string, int64, int64) { folder{"log.23": nil}.writeTo(t, fs) }
	says(t, Import(opts, storeOn(fs)), "stop Apache ZooKeeper first")
	got, _ := stored(t, fs)
	expect.Equal(t, got.Applied(), 0)
}
