package monitor

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/admin"
	"github.com/troupe-zk/troupe/netio/report"
	"github.com/troupe-zk/troupe/persistence/snapshot"
	"github.com/troupe-zk/troupe/persistence/store"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

const (
	// snapshotLimit is far more than the largest tree takes to write.
	snapshotLimit = 10 * time.Minute
	// servingPoll is how often a wait for a snapshot checks that one can still come.
	servingPoll = 50 * time.Millisecond
)

// Disk reads the data directories.
func (m *Monitor) Disk() report.Disk {
	disk := report.Disk{DataBytes: size(m.settings.DataDir), LogBytes: size(m.settings.LogDir)}
	if file, at, info := m.newestSnapshot(); file != nil {
		_ = file.Close()
		disk.Snapshot, disk.SnapshotTime = at, info.ModTime()
	}
	return disk
}

// Snapshot has the member write a snapshot, and opens it.
func (m *Monitor) Snapshot() (admin.Snapshot, error) {
	ctx, cancel := context.WithTimeout(context.Background(), snapshotLimit)
	defer cancel()
	go m.cancelWithTerm(ctx, cancel)
	if _, err := m.server.Snapshot(ctx); err != nil {
		return admin.Snapshot{}, err
	}
	file, at, info := m.newestSnapshot()
	if file == nil {
		return admin.Snapshot{}, errors.New("this server has no transaction on disk")
	}
	return admin.Snapshot{Zxid: at, Size: info.Size(), ReadCloser: file}, nil
}

// cancelWithTerm ends a wait for a role that has gone, or that writes no snapshots.
func (m *Monitor) cancelWithTerm(ctx context.Context, cancel context.CancelFunc) {
	defer cancel()
	first := m.Member()
	for now := first; now.Ready() && now.Elections == first.Elections && len(files(m.settings.DataDir)) > 0; now = m.Member() {
		select {
		case <-ctx.Done():
			return
		case <-time.After(servingPoll):
		}
	}
}

// newestSnapshot opens the finished snapshot with the highest zxid, if there is one.
func (m *Monitor) newestSnapshot() (newest *os.File, at zab.Zxid, info fs.FileInfo) {
	for _, entry := range files(m.settings.DataDir) {
		if !strings.HasPrefix(entry.Name(), "snapshot-") || strings.HasSuffix(entry.Name(), vfs.TempSuffix) {
			continue
		}
		file, err := os.Open(filepath.Join(m.settings.DataDir, store.Folder, entry.Name()))
		if err != nil {
			continue // purged since
		}
		header, err := snapshot.NewReader(io.NewSectionReader(file, 0, entry.Size()), entry.Name())
		if err == nil && (newest == nil || header.At > at) {
			file, newest, at, info = newest, file, header.At, entry
		}
		_ = file.Close() // a nil file only says so
	}
	return newest, at, info
}

// files lists the store's files in dir, as far as they can be read.
func files(dir string) (infos []fs.FileInfo) {
	entries, _ := os.ReadDir(filepath.Join(dir, store.Folder))
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil {
			infos = append(infos, info)
		}
	}
	return infos
}

func size(dir string) (bytes int64) {
	for _, info := range files(dir) {
		bytes += info.Size()
	}
	return bytes
}
