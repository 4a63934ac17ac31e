package apache

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/internal/format"
	"github.com/troupe-zk/troupe/persistence/tree"
)

// Options say how to read a server's files.
type Options struct {
	Dirs
	// TrustEmpty is snapshot.trust.empty: logs without a snapshot are the whole history.
	TrustEmpty bool
	// Ensemble says that the files are a member's, whose zxid will be compared
	// with the others'.
	Ensemble bool
	// Progress, if set, hears how far into a file the reading is.
	Progress func(path string, done, total int64)
	// Imported, if set, is given the tree that Import has stored.
	Imported func(*tree.Tree)
}

// Data is all that one server stores.
type Data struct {
	Tree                        *tree.Tree
	CurrentEpoch, AcceptedEpoch zab.Epoch
	// Flaws is damage that other files made up for.
	Flaws []error
	// Notes are for the operator, and mean no loss.
	Notes []string
}

// ErrNoFiles says that the directories hold no snapshot and no log of Apache's.
var ErrNoFiles = errors.New("no snapshot or log of Apache ZooKeeper's is there")

type loader struct {
	Options
	data  Data
	state *state
	// at is the last zxid applied, and digest what Apache logged with it.
	at        zab.Zxid
	digest    uint64
	hasDigest bool
}

// Load reads the newest sound snapshot and the logs after it. It changes no file.
func Load(opts Options) (*Data, error) {
	files, err := opts.list()
	if err != nil {
		return nil, err
	} else if files.empty() {
		return nil, ErrNoFiles
	}
	l := &loader{Options: opts}
	if l.data.CurrentEpoch, err = l.epoch(currentEpochName); err != nil {
		return nil, err
	}
	if l.data.AcceptedEpoch, err = l.epoch(acceptedEpochName); err != nil {
		return nil, err
	}
	if err := l.loadSnapshot(files.snapshots); err != nil {
		return nil, err
	}
	err = l.replay(files.logs)
	if n := len(files.snapshots); err == nil && n > 0 && l.at < files.snapshots[n-1].zxid {
		err = fmt.Errorf("the logs end at %v, short of that snapshot", l.at)
	}
	if err != nil && len(l.data.Flaws) > 0 {
		return nil, fmt.Errorf("%w; and %w", l.data.Flaws[0], err)
	} else if err != nil {
		return nil, err
	}
	return l.finish()
}

func (l *loader) loadSnapshot(snapshots []file) error {
	for _, f := range slices.Backward(snapshots) {
		err := l.open(f.path, func(in *io.SectionReader) (err error) {
			l.state, err = readSnapshot(f.path, l.watch(f.path, in), in.Size())
			return err
		})
		if !format.IsDamage(err) {
			l.at = f.zxid
			return err
		}
		l.data.Flaws = append(l.data.Flaws, err)
	}
	switch {
	case len(snapshots) > 0:
		return fmt.Errorf("%w; and no older snapshot is sound", l.data.Flaws[0])
	case !l.TrustEmpty:
		return fmt.Errorf("%s holds logs, but %s no snapshot: check dataDir, or set snapshot.trust.empty=true if ZooKeeper 3.4 left them so",
			l.logFolder(), l.dataFolder())
	}
	l.state = newState(0)
	return nil
}

func (l *loader) replay(logs []file) error {
	for len(logs) > 1 && logs[1].zxid <= l.at+1 {
		logs = logs[1:]
	}
	for _, f := range logs {
		if err := l.open(f.path, func(in *io.SectionReader) error { return l.replayLog(f.path, in) }); err != nil {
			return err
		}
	}
	return nil
}

func (l *loader) replayLog(path string, in *io.SectionReader) error {
	r, err := newLogReader(path, in, l.watch(path, in))
	for err == nil {
		var payload []byte
		if payload, err = r.next(); err == nil {
			err = l.apply(r, decodeEntry(payload))
		}
	}
	if !errors.Is(err, io.EOF) {
		return err
	}
	torn, err := r.checkTail()
	if torn {
		l.note("%s ends in an unfinished record at offset %d, as a crash leaves it; that record is left out", path, r.end)
	}
	return err
}

func (l *loader) apply(r *logReader, e entry) error {
	if e.zxid <= l.at {
		return nil
	}
	if e.zxid != l.at+1 && (e.zxid.Epoch() == l.at.Epoch() || e.zxid.Counter() != 1) {
		return damage(r.path, r.offset, "transaction %v follows %v: those between are missing, or a whole log is", e.zxid, l.at)
	}
	if err := l.state.apply(e); err != nil {
		return damage(r.path, r.offset, "transaction %v cannot be decoded: %v", e.zxid, err)
	}
	l.at = e.zxid
	l.digest, l.hasDigest = e.digest()
	return nil
}

func (l *loader) finish() (_ *Data, err error) {
	d := &l.data
	if newest := l.state.newest(); newest > l.at {
		l.note("the snapshot holds changes up to %v, but the logs end at %v: check that dataLogDir is right and complete", newest, l.at)
		// A member must not claim what it holds only in part. One that has it all will lead.
		if !l.Ensemble {
			l.at = newest
		}
	} else if l.hasDigest && l.state.digest() != l.digest {
		l.note("the tree does not match the digest that Apache logged with %v; look for digest mismatches in Apache's own log", l.at)
	}
	if n := l.state.dropOwnerless(l.at); n > 0 {
		l.note("%d ephemeral nodes whose sessions had ended are left out, as Apache would delete them", n)
	}
	d.CurrentEpoch = max(d.CurrentEpoch, l.at.Epoch())
	d.AcceptedEpoch = max(d.AcceptedEpoch, d.CurrentEpoch)
	// Before an epoch's first write, Apache shows clients its zxid 0.
	if d.Tree, err = l.state.build(max(l.at, zab.NewZxid(d.CurrentEpoch, 0))); err != nil {
		return nil, err
	}
	return d, nil
}

func (l *loader) note(text string, args ...any) {
	l.data.Notes = append(l.data.Notes, fmt.Sprintf(text, args...))
}

func (l *loader) watch(path string, in *io.SectionReader) io.Reader {
	if l.Progress == nil {
		return in
	}
	return &watchedReader{in: in, report: func(done int64) { l.Progress(path, done, in.Size()) }}
}

type watchedReader struct {
	in     io.Reader
	done   int64
	report func(done int64)
}

func (w *watchedReader) Read(p []byte) (int, error) {
	n, err := w.in.Read(p)
	w.done += int64(n)
	w.report(w.done)
	return n, err
}
