package apache

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"hash/adler32"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/internal/format"
	"github.com/troupe-zk/troupe/persistence/tree"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

// testdata/version-2 is what Apache 3.8.0 left after four runs, each ended by
// kill -9. What the tests expect of it is what a client of the last run saw.
var recordedSnapshots = []string{"snapshot.1e", "snapshot.15.snappy", "snapshot.c.gz", "snapshot.0"}

const recordedZxid = 0x22

// folder is the content of version-2, by name.
type folder map[string][]byte

func recorded(t testing.TB, without ...string) folder {
	t.Helper()
	entries, err := os.ReadDir(filepath.Join("testdata", Folder))
	expect.OK(t, err)
	files := folder{}
	for _, entry := range entries {
		if !slices.Contains(without, entry.Name()) {
			files[entry.Name()], err = os.ReadFile(filepath.Join("testdata", Folder, entry.Name()))
			expect.OK(t, err)
		}
	}
	return files
}

func (f folder) writeTo(t testing.TB, fs vfs.FS) Options {
	t.Helper()
	for name, content := range f {
		expect.OK(t, vfs.Replace(fs, filepath.Join("data", Folder, name), content))
	}
	return Options{Dirs: Dirs{FS: fs, DataDir: "data"}}
}

func (f folder) load(t testing.TB) (*Data, error) {
	t.Helper()
	return Load(f.writeTo(t, vfs.NewDisk().Mount()))
}

func (f folder) mustLoad(t testing.TB) *Data {
	t.Helper()
	data, err := f.load(t)
	expect.OK(t, err)
	return data
}

func says(t testing.TB, got any, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(fmt.Sprint(got), filepath.FromSlash(part)) {
			t.Fatalf("got %q, want it to say %q", fmt.Sprint(got), part)
		}
	}
}

func nodeAt(t testing.TB, in *tree.Tree, path string) tree.Node {
	t.Helper()
	ref, found := in.Find(path)
	if !found {
		t.Fatalf("%s is missing", path)
	}
	return ref.Node()
}

func TestEachSnapshotAndTheLogsGiveWhatClientsSaw(t *testing.T) {
	const session = 0x10000488b1c0000
	want := map[string]tree.Node{
		"/app":       {Data: []byte("again"), Czxid: 2, Mzxid: 14, Pzxid: 33, Ctime: 1797770557983, Mtime: 1797770563194, Version: 1, Creates: 7},
		"/app/lease": {Data: []byte("x"), Czxid: 8, Mzxid: 8, Pzxid: 8, Ctime: 1797770558661, Mtime: 1797770558661, Kind: txn.TTL, TTL: 3600000},
		"/app/lock":  {Data: []byte("held"), Czxid: 32, Mzxid: 32, Pzxid: 32, Ctime: 1797770568956, Mtime: 1797770568956, Kind: txn.Ephemeral, Owner: session},
		"/app/multi": {Data: []byte("set"), Czxid: 33, Mzxid: 33, Pzxid: 33, Ctime: 1797770569008, Mtime: 1797770569008, Version: 1},
		"/app/box": {
			Czxid: 5, Mzxid: 5, Pzxid: 5, Ctime: 1797770558363, Mtime: 1797770558363, Aversion: 1, Kind: txn.Container,
			ACL: []jute.ACL{{Perms: jute.PermCreate | jute.PermDelete | jute.PermRead, ID: jute.Anyone}},
		},
		"/app/mine": {
			Data: []byte("m"), Czxid: 17, Mzxid: 17, Pzxid: 17, Ctime: 1797770563354, Mtime: 1797770563354,
			ACL: []jute.ACL{{Perms: jute.PermRead, ID: jute.Anyone}, {Perms: jute.PermAll, ID: jute.ID{Scheme: "ip", ID: "127.0.0.1"}}},
		},
	}
	password, err := hex.DecodeString("a649128e3bb19191f443a8147c6f44cb")
	expect.OK(t, err)
	for i, name := range recordedSnapshots {
		t.Run(name, func(t *testing.T) {
			data := recorded(t, recordedSnapshots[:i]...).mustLoad(t)
			expect.Equal(t, len(data.Notes)+len(data.Flaws), 0)
			expect.Equal(t, data.Tree.Applied(), recordedZxid)
			expect.Equal(t, data.Tree.Counts().Nodes, len(want)+4)
			expect.Equal(t, data.Tree.Sessions(), []tree.Session{{ID: session, Timeout: 30 * time.Second, Password: [16]byte(password)}})
			for path, node := range want {
				expect.Equal(t, nodeAt(t, data.Tree, path), node)
			}
		})
	}
}

func TestABadSnapshotIsPassedOverOrRefused(t *testing.T) {
	want := recorded(t).mustLoad(t).Tree.Digest()
	for i, name := range recordedSnapshots {
		files, older := recorded(t, recordedSnapshots[:i]...), i+1 < len(recordedSnapshots)
		sound, noticed := files[name], 0
		for offset := range sound {
			files[name] = bytes.Clone(sound)
			files[name][offset] ^= 1 << (offset % 8)
			data, err := files.load(t)
			if !older {
				says(t, err, name+" is damaged at offset", "no older snapshot")
				noticed++
				continue
			}
			expect.OK(t, err)
			expect.Equal(t, data.Tree.Digest(), want)
			if len(data.Flaws) > 0 {
				says(t, data.Flaws, name+" is damaged at offset")
				noticed++
			}
		}
		// A compressed file has a few bits that mean nothing, such as gzip's time.
		if noticed < len(sound)*9/10 {
			t.Errorf("%s: only %d of %d flipped bits were noticed", name, noticed, len(sound))
		}
	}
}

func TestAnOlderSnapshotMustReachTheBadOne(t *testing.T) {
	files := recorded(t, "log.16", "log.1f")
	files["snapshot.1e"] = files["snapshot.1e"][:500]
	_, err := files.load(t)
	says(t, err, "snapshot.1e is damaged at offset", "cut short", "the logs end at 0x15")
}

// records returns where each record of a log begins, and then where the last ends.
func records(log []byte) []int {
	offsets := []int{headerSize}
	for at := headerSize; ; offsets = append(offsets, at) {
		length := int(jute.NewReader(log[at+8:]).Int32())
		if length == 0 {
			return offsets
		}
		at += frameSize + length + 1
	}
}

func TestEveryFlippedBitOfALogIsRefusedWithItsPlace(t *testing.T) {
	files := recorded(t)
	sound := files["log.1f"]
	starts := records(sound)
	last := len(starts) - 2
	for i, start := range starts[:last+1] {
		for offset := start; offset < starts[i+1]; offset++ {
			files["log.1f"] = bytes.Clone(sound)
			files["log.1f"][offset] ^= 1 << (offset % 8)
			data, err := files.load(t)
			if inLength := offset-start >= 8 && offset-start < frameSize; i == last && inLength && err == nil {
				says(t, data.Notes, fmt.Sprintf("unfinished record at offset %d", start)) // nothing tells it from one
				continue
			}
			says(t, err, fmt.Sprintf("log.1f is damaged at offset %d:", start))
		}
	}
}

func TestATornLastRecordIsLeftOut(t *testing.T) {
	files := recorded(t)
	sound := files["log.1f"]
	starts := records(sound)
	for cut := starts[len(starts)-2] + frameSize; cut < starts[len(starts)-1]; cut++ {
		for _, padding := range []int{0, 1000} {
			files["log.1f"] = append(bytes.Clone(sound[:cut]), make([]byte, padding)...)
			data := files.mustLoad(t)
			expect.Equal(t, data.Tree.Applied(), recordedZxid-1)
			says(t, data.Notes, "log.1f ends in an unfinished record")
		}
	}
	files["log.1f"], files["log.23"] = sound, nil
	expect.Equal(t, files.mustLoad(t).Tree.Applied(), recordedZxid)
}

func TestMissingAndMisplacedFiles(t *testing.T) {
	_, err := recorded(t, "snapshot.1e", "snapshot.15.snappy", "log.16").load(t)
	says(t, err, "log.1f is damaged at offset 16", "0x1f follows 0x15")

	opts := recorded(t, recordedSnapshots...).writeTo(t, vfs.NewDisk().Mount())
	_, err = Load(opts)
	says(t, err, "snapshot.trust.empty")
	opts.TrustEmpty = true
	data, err := Load(opts)
	expect.OK(t, err)
	expect.Equal(t, data.Tree.Digest(), recorded(t).mustLoad(t).Tree.Digest())

	opts.LogDir = "elsewhere"
	_, err = Load(opts)
	says(t, err, "log.1 lies outside dataLogDir")

	_, err = folder{}.load(t)
	expect.Equal(t, err, ErrNoFiles)

	files := recorded(t)
	files[currentEpochName] = []byte("x")
	_, err = files.load(t)
	says(t, err, "currentEpoch is damaged at offset 0")
}

func TestAnEpochWithoutWritesStartsAtItsZxidZero(t *testing.T) {
	files := recorded(t)
	files[currentEpochName], files[acceptedEpochName] = []byte("3"), []byte("5\n")
	data := files.mustLoad(t)
	expect.Equal(t, data.Tree.Applied(), zab.NewZxid(3, 0))
	expect.Equal(t, []zab.Epoch{data.CurrentEpoch, data.AcceptedEpoch}, []zab.Epoch{3, 5})
}

func sealed(content []byte) []byte {
	w := jute.NewWriter(bytes.Clone(content))
	w.Int64(int64(adler32.Checksum(content)))
	w.String(endMark)
	return w.Bytes()
}

func TestEachCombinationOfTrailers(t *testing.T) {
	withDigest := recorded(t)["snapshot.1e"]
	bare, zxid := withDigest[:len(withDigest)-digestTrailer], []byte{0, 0, 0, 0, 0, 0, 0, 0x1e}
	for _, content := range [][]byte{bare, withDigest, sealed(slices.Concat(bare, zxid)), sealed(slices.Concat(withDigest, zxid))} {
		_, err := readSnapshot("snapshot.1e", bytes.NewReader(content), 0)
		expect.OK(t, err)
		_, err = readSnapshot("snapshot.1e", bytes.NewReader(append(bytes.Clone(content), 0)), 0)
		says(t, err, "is no trailer")
	}
}

func TestAnExportLoadsAsTheSameData(t *testing.T) {
	want, fs := recorded(t).mustLoad(t), vfs.NewDisk().Mount()
	want.AcceptedEpoch = 4
	var written int64
	expect.OK(t, Export(fs, "out", want, func(nodes int64) { written = nodes }))
	expect.Equal(t, int(written), want.Tree.Counts().Nodes)
	got, err := Load(Options{Dirs: Dirs{FS: fs, DataDir: "out"}})
	expect.OK(t, err)
	expect.Equal(t, got.Tree.Digest(), want.Tree.Digest())
	expect.Equal(t, got.Tree.Applied(), want.Tree.Applied())
	expect.Equal(t, got.AcceptedEpoch, 4)
	says(t, Export(fs, "out", want, func(int64) {}), "already holds Apache's files")
}

func FuzzSnapshot(f *testing.F) {
	for _, name := range recordedSnapshots {
		f.Add(filepath.Ext(name), recorded(f)[name])
	}
	f.Fuzz(func(t *testing.T, suffix string, content []byte) {
		// The state is built even so, since a fuzzer cannot forge seals.
		s, err := readSnapshot("snapshot"+suffix, bytes.NewReader(content), 0)
		if err != nil && !format.IsDamage(err) {
			t.Fatalf("the error names no place: %v", err)
		}
		exportAndReread(t, s)
	})
}

func FuzzLog(f *testing.F) {
	log := recorded(f)["log.1f"]
	f.Add(log[:slices.Max(records(log))+20])
	f.Fuzz(func(t *testing.T, content []byte) {
		l := loader{state: newState(0), at: 0x1e}
		err := l.replayLog("log", io.NewSectionReader(bytes.NewReader(content), 0, int64(len(content))))
		if damage := new(format.DamageError); err != nil && (!errors.As(err, &damage) || damage.Offset > int64(len(content))) {
			t.Fatalf("the error names no place in the file: %v", err)
		}
	})
}

func FuzzTransaction(f *testing.F) {
	files := recorded(f)
	for _, name := range []string{"log.1", "log.d", "log.16", "log.1f"} {
		for starts := records(files[name]); len(starts) > 1; starts = starts[1:] {
			f.Add(files[name][starts[0]+frameSize : starts[1]-1])
		}
	}
	f.Fuzz(func(t *testing.T, payload []byte) {
		s, err := readSnapshot("snapshot", bytes.NewReader(files["snapshot.1e"]), 0)
		expect.OK(t, err)
		if s.apply(decodeEntry(payload)) == nil {
			exportAndReread(t, s)
		}
	})
}

// exportAndReread checks that a state which makes a tree also makes a snapshot.
func exportAndReread(t *testing.T, s *state) {
	s.dropOwnerless(1)
	built, err := s.build(1)
	if err != nil {
		return
	}
	var file bytes.Buffer
	expect.OK(t, writeSnapshot(&file, built, func(int64) {}))
	again, err := readSnapshot("snapshot", &file, 0)
	expect.OK(t, err)
	expect.Equal(t, len(again.nodes), built.Counts().Nodes)
}
