package store

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/troupe-zk/troupe/persistence/vfs"
)

// A history that may be the only copy of something is set aside when another
// replaces it. It moves to DataDir/troupe-set-aside-N, and its log to the same
// name in LogDir. Those are data directories in their own right, and they lie
// beside Folder so that they outlive a wipe of it.
//
// The move takes many steps and the swap one, so they go in this order:
//
//  1. The old meta is written to a file named aside-N-GENERATION. The name is the
//     intent: once that generation counts, all others belong in folder N.
//  2. The swap.
//  3. The old snapshots and segments are moved, the intent is copied to be the
//     folder's meta file, and then it is removed.
//
// Open finishes step 3 before it removes anything, and drops an intent whose swap
// never came.
const (
	asideFolder = Folder + "-set-aside-%d"
	intentName  = "aside-%d-%d"
)

// place is where a history was set aside.
type place struct{ DataDir, LogDir string }

// arguments names the place to `troupe data`.
func (a place) arguments() string {
	if a.LogDir == a.DataDir {
		return a.DataDir
	}
	return a.DataDir + " --log-dir " + a.LogDir
}

// folders returns the store's own folders there, the data's first.
func (a place) folders() []string {
	return slices.Compact([]string{filepath.Join(a.DataDir, Folder), filepath.Join(a.LogDir, Folder)})
}

func (s *Store) aside(number int) place {
	name := fmt.Sprintf(asideFolder, number)
	return place{filepath.Join(filepath.Dir(s.opts.DataDir), name), filepath.Join(filepath.Dir(s.opts.LogDir), name)}
}

// intent says that all but the successor's files belong in a numbered folder.
type intent struct {
	number    int
	successor generation
}

func (s *Store) intentPath(i intent) string {
	return filepath.Join(s.opts.DataDir, fmt.Sprintf(intentName, i.number, i.successor))
}

// intendAside is step 1. It returns nil if there are no files to keep.
func (s *Store) intendAside(successor generation) (i *intent, err error) {
	err = s.write(func() error {
		files, err := s.files()
		files = slices.DeleteFunc(files, func(file dataFile) bool { return file.gen == successor || file.unfinished() })
		if err != nil || len(files) == 0 {
			return err
		}
		// A store that lost its meta file counts a generation without files. The
		// oldest is then the one that counted, as any later one was only staged.
		gen := s.gen
		if !slices.ContainsFunc(files, func(file dataFile) bool { return file.gen == gen }) {
			for _, file := range files {
				gen = min(gen, file.gen)
			}
		}
		number, err := s.unusedAside()
		if err != nil {
			return err
		}
		i = &intent{number, successor}
		return vfs.Replace(s.opts.FS, s.intentPath(*i), encodeMeta(s.Meta(), gen))
	})
	return i, err
}

func (s *Store) unusedAside() (int, error) {
	for number := 1; ; number++ {
		used := false
		for _, dir := range s.aside(number).folders() {
			names, err := s.opts.FS.List(dir)
			if err != nil && !errors.Is(err, fs.ErrNotExist) {
				return 0, err
			}
			used = used || len(names) > 0
		}
		if !used {
			return number, nil
		}
	}
}

// moveAside is step 3.
func (s *Store) moveAside(i intent, reason string) error {
	disk, aside := s.opts.FS, s.aside(i.number)
	folders := aside.folders()
	err := s.write(func() error {
		files, err := s.files()
		for _, dir := range folders {
			err = errors.Join(err, disk.MakeDir(dir))
		}
		for _, file := range files {
			if err == nil && file.gen != i.successor && !file.unfinished() {
				to := folders[slices.Index(s.dirs(), filepath.Dir(file.path))]
				err = disk.Rename(file.path, filepath.Join(to, filepath.Base(file.path)))
			}
		}
		if err != nil {
			return err
		}
		// Without the intent, a file whose move a power cut undid would be removed.
		if err := s.syncDirs(slices.Concat(folders, s.dirs())); err != nil {
			return err
		}
		meta, err := vfs.ReadFile(disk, s.intentPath(i))
		if err != nil {
			return err
		}
		if err := vfs.Replace(disk, filepath.Join(folders[0], metaName), meta); err != nil {
			return err
		}
		return s.dropIntent(s.intentPath(i))
	})
	if err == nil {
		s.opts.Log.Warn().Str("reason", reason).Str("folder", aside.DataDir).Msgf(
			"set this server's old data aside, since it may hold writes that no other server has. "+
				"`troupe data dump %[1]s` lists it. To serve it again, run `troupe data backup FILE --from %[1]s`, and then "+
				"`troupe data restore FILE` on every member. The folder stays until you delete it", aside.arguments())
	}
	return err
}

func (s *Store) dropIntent(path string) error {
	if err := s.opts.FS.Remove(path); err != nil {
		return err
	}
	return s.opts.FS.SyncDir(s.opts.DataDir)
}

func (s *Store) syncDirs(dirs []string) error {
	for _, dir := range dirs {
		if err := s.opts.FS.SyncDir(dir); err != nil {
			return err
		}
	}
	return nil
}

// resumeAside deals with the intents that a crash left.
func (s *Store) resumeAside() error {
	names, err := s.opts.FS.List(s.opts.DataDir)
	for _, name := range names {
		var i intent
		if _, other := fmt.Sscanf(name, intentName, &i.number, &i.successor); other != nil || err != nil {
			continue
		}
		path := filepath.Join(s.opts.DataDir, name)
		if path == s.intentPath(i) && i.successor == s.gen {
			err = s.moveAside(i, "it was replaced just before this server last stopped")
		} else {
			err = s.write(func() error { return s.dropIntent(path) })
		}
	}
	return err
}
