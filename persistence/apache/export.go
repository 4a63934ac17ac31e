package apache

import (
	"bufio"
	"errors"
	"fmt"
	"hash/adler32"
	"io"
	"path/filepath"

	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/tree"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

// Export writes data as a folder that Apache starts from, alone or in an ensemble.
// The snapshot comes last and in one step, so a folder that has it is complete.
// Progress hears how many nodes have been written.
func Export(fs vfs.FS, dataDir string, data *Data, progress func(nodes int64)) error {
	dirs := Dirs{FS: fs, DataDir: dataDir}
	folder := dirs.dataFolder()
	if files, err := dirs.list(); err != nil {
		return err
	} else if !files.empty() {
		return fmt.Errorf("%s already holds Apache's files: move it away, or export to another directory", folder)
	}
	if err := fs.MakeDir(folder); err != nil {
		return err
	}
	// Apache refuses to start if these are out of order.
	current := max(data.CurrentEpoch, data.Tree.Applied().Epoch())
	for name, epoch := range map[string]zab.Epoch{currentEpochName: current, acceptedEpochName: max(current, data.AcceptedEpoch)} {
		if err := vfs.Replace(fs, filepath.Join(folder, name), fmt.Append(nil, uint32(epoch))); err != nil {
			return err
		}
	}
	// Apache would take any name that starts with "snapshot" for one.
	temp := filepath.Join(folder, "export"+vfs.TempSuffix)
	f, err := fs.Create(temp)
	if err != nil {
		return err
	}
	if err := errors.Join(writeSnapshot(io.NewOffsetWriter(f, 0), data.Tree, progress), f.Sync(), f.Close()); err != nil {
		return errors.Join(err, fs.Remove(temp))
	}
	if err := fs.Rename(temp, filepath.Join(folder, fmt.Sprintf("snapshot.%x", uint64(data.Tree.Applied())))); err != nil {
		return err
	}
	return fs.SyncDir(folder)
}

// writeSnapshot leaves out the trailers, which no version needs.
func writeSnapshot(file io.Writer, t *tree.Tree, progress func(nodes int64)) error {
	out, sum := bufio.NewWriterSize(file, bufferBytes), adler32.New()
	var w jute.Writer
	emit := func() {
		sum.Write(w.Bytes())
		_, _ = out.Write(w.Bytes()) // Flush repeats the error
		w.Reset()
	}
	w.Raw([]byte(snapshotMagic))
	w.Int32(formatVersion)
	w.Int64(-1)
	sessions := t.Sessions()
	w.Int32(int32(len(sessions)))
	for _, s := range sessions {
		w.Int64(int64(s.ID))
		w.Int32(int32(s.Timeout.Milliseconds()))
	}
	var acls aclTable
	for n := range t.Nodes {
		acls.key(n.ACL)
	}
	w.Int32(int32(len(acls.keys)))
	w.Raw(acls.encoded.Bytes())
	var written int64
	for n := range t.Nodes {
		encodeNode(&w, &n, acls.key(n.ACL))
		emit()
		written++
		progress(written)
	}
	w.String(endMark)
	emit()
	w.Int64(int64(sum.Sum32()))
	w.String(endMark)
	emit()
	return out.Flush()
}

func encodeNode(w *jute.Writer, n *tree.Node, aclKey int64) {
	w.String(storedPath(n.Path))
	w.Buffer(n.Data)
	w.Int64(aclKey)
	w.Zxid(n.Czxid)
	w.Zxid(n.Mzxid)
	w.Int64(n.Ctime)
	w.Int64(n.Mtime)
	w.Int32(n.Version)
	w.Int32(n.Creates)
	w.Int32(n.Aversion)
	w.Int64(ownerField(n))
	w.Zxid(n.Pzxid)
}

// aclTable numbers the distinct lists, and encodes each as it first meets it.
type aclTable struct {
	keys             map[string]int64
	encoded, scratch jute.Writer
}

func (t *aclTable) key(list []jute.ACL) int64 {
	if list == nil {
		return openACLKey
	}
	t.scratch.Reset()
	t.scratch.ACLs(list)
	key, known := t.keys[string(t.scratch.Bytes())]
	if !known {
		if t.keys == nil {
			t.keys = map[string]int64{}
		}
		key = int64(len(t.keys) + 1)
		t.keys[string(t.scratch.Bytes())] = key
		t.encoded.Int64(key)
		t.encoded.Raw(t.scratch.Bytes())
	}
	return key
}
