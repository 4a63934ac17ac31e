package apache

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/persistence/internal/format"
	"github.com/troupe-zk/troupe/persistence/offline"
	"github.com/troupe-zk/troupe/persistence/store"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

// receiptName is a file in dataDir that repeats the store's Imported. It lies
// outside the store's folder so that it outlives a wipe of that.
const receiptName = "troupe-imported"

// Mark identifies how far Apache has written: its newest snapshot, the end of its
// newest log, and its promise. Copying the files or purging old ones leaves it the
// same. It is "" if there are none.
func (d Dirs) Mark() (string, error) {
	files, err := d.list()
	if err != nil || files.empty() {
		return "", err
	}
	var parts []string
	if n := len(files.snapshots); n > 0 {
		parts = append(parts, filepath.Base(files.snapshots[n-1].path))
	}
	if n := len(files.logs); n > 0 {
		path := files.logs[n-1].path
		end, err := d.logEnd(path)
		if err != nil {
			return "", err
		}
		parts = append(parts, fmt.Sprintf("%s up to offset %d", filepath.Base(path), end))
	}
	epoch, err := d.epoch(acceptedEpochName)
	return fmt.Sprintf("%s, epoch %d", strings.Join(parts, ", "), epoch), err
}

// logEnd is where a log's sound records end. Damage is for Load to report.
func (d Dirs) logEnd(path string) (end int64, err error) {
	err = d.open(path, func(in *io.SectionReader) error {
		r, err := newLogReader(path, in, in)
		for err == nil {
			end = r.end
			_, err = r.next()
		}
		return err
	})
	if errors.Is(err, io.EOF) || format.IsDamage(err) {
		return end, nil
	}
	return end, err
}

// Import copies Apache's data into a store in the same directories that has none of
// its own yet, and otherwise checks that Apache has not run since. It never changes
// Apache's files, and after a crash it starts over.
func Import(opts Options, into store.Options) (err error) {
	mark, err := opts.Mark()
	if err != nil || mark == "" {
		return err
	}
	s, err := store.Open(into, offline.Skip)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	receipt, err := opts.receipt()
	if err != nil {
		return err
	}
	meta := s.Meta()
	unused := s.Damage() == nil && s.History().Last() == 0 && meta.CurrentEpoch == 0 && meta.Imported == ""
	switch imported := cmp.Or(meta.Imported, receipt); {
	case unused:
		err = importInto(s, opts, into.Log, mark, receipt == mark)
	case imported == "":
		err = opts.conflict("both Troupe's data and Apache ZooKeeper's are here, and Troupe did not import these files")
	case imported != mark:
		err = opts.conflict(fmt.Sprintf("Apache ZooKeeper has run since Troupe imported its files, or they were replaced (then: %s; now: %s)", imported, mark))
	}
	if err != nil || receipt == mark {
		return err
	}
	return vfs.Replace(opts.FS, filepath.Join(opts.DataDir, receiptName), []byte(mark+"\n"))
}

func (d Dirs) receipt() (string, error) {
	text, err := vfs.ReadFile(d.FS, filepath.Join(d.DataDir, receiptName))
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil
	}
	return strings.TrimSpace(string(text)), err
}

func (d Dirs) conflict(what string) error {
	return fmt.Errorf("%s. To import Apache's data, move %s away; to keep Troupe's, move %s away. In an ensemble, do the same on every member",
		what, d.folders(store.Folder), d.folders(Folder))
}

// importInto fills an unused store. again says that these very files were imported
// before, into a store that has since been wiped.
func importInto(s *store.Store, opts Options, log zerolog.Logger, mark string, again bool) error {
	began := time.Now()
	log.Info().Str("from", opts.folders(Folder)).Msg("importing Apache ZooKeeper's data; its files will not be changed")
	data, err := Load(opts)
	if now, markErr := opts.Mark(); markErr == nil && now != mark {
		return fmt.Errorf("the files in %s changed during the import: stop Apache ZooKeeper first", opts.folders(Folder))
	}
	if format.IsDamage(err) && opts.Ensemble {
		return fmt.Errorf("cannot import Apache ZooKeeper's data: %w. If the other members' files are sound, move %s away, and this member will copy the leader's data",
			err, opts.folders(Folder))
	} else if err != nil {
		return fmt.Errorf("cannot import Apache ZooKeeper's data: %w", err)
	}
	for _, flaw := range data.Flaws {
		log.Warn().Err(flaw).Msg("passed over a bad snapshot, for an older one and more of the logs")
	}
	for _, note := range data.Notes {
		log.Warn().Msg(note)
	}
	if again {
		log.Warn().Msg("these files were imported before, and what Troupe stored since then is gone from this directory")
	}
	t := data.Tree
	meta := store.Meta{
		CurrentEpoch: data.CurrentEpoch, AcceptedEpoch: max(data.AcceptedEpoch, s.Meta().AcceptedEpoch), Imported: mark,
		// Neither a wiped member nor one that Apache never synced is sure to hold what it acknowledged.
		Blank: again || t.Applied() == 0,
	}
	log.Info().Int("nodes", t.Counts().Nodes).Msg("writing the imported data")
	if err := offline.InstallCopy(s, t, meta); err != nil {
		return err
	}
	log.Info().Int("nodes", t.Counts().Nodes).Int("sessions", t.Counts().Sessions).Stringer("zxid", t.Applied()).
		Stringer("took", time.Since(began).Round(time.Millisecond)).Msg("imported Apache ZooKeeper's data")
	if opts.Imported != nil {
		opts.Imported(t)
	}
	return nil
}
