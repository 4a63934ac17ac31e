package txnlog

import (
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/cockroachdb/datadriven"
	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

// desk is a log on a simulated disk, which notes what is done to it.
type desk struct {
	t     *testing.T
	disk  *vfs.Disk
	opts  Options
	log   *Log
	lines []string
	// full is the kind of change that finds no space, after spared more of them.
	full   vfs.Op
	spared int
}

func newDesk(t *testing.T, segmentBytes int64) *desk {
	d, salt := &desk{t: t, disk: vfs.NewDisk()}, uint32(0x5a17_0000)
	d.opts = Options{
		FS: d.disk.Mount(), Dir: "/", Prefix: "log-", SegmentBytes: segmentBytes, Log: new(zerolog.New(d)),
		Salt: func() uint32 { salt += 2; return salt },
	}
	return d
}

// TestScenarios runs the files in testdata. A zxid is a counter in epoch 0, and a file is
// named by its serial.
//
//	create [base=Z] [segment=BYTES] [no-sync]
//	append [n=N] [size=BYTES] [config] [leap]    the last is a change of membership, or begins epoch 1
//	write                                    as when the buffer is full
//	sync | mark [committed=Z]
//	note-end | mend | roll size=BYTES | truncate after=Z | purge through=Z
//	open [from=Z | oldest] [power-cut]       and repair, if it opens
//	read after=Z [through=Z] [bytes=N] | bytes-after z=Z
//	delete file=N | flip file=N at=OFFSET | cut file=N at=OFFSET | rename file=N name=NAME
//	plant name=NAME [size=BYTES] [text=TEXT]
//	forge after=Z n=N last=Z [hole] [junk]   a batch with a good checksum that says so
//	full op=KIND [after=N]                   such changes find no space in the next command
//
// Each prints the changes to the disk, what is logged, and then the log or the error. With
// quietly it prints only that last line.
func TestScenarios(t *testing.T) {
	datadriven.Walk(t, "testdata", func(t *testing.T, path string) {
		var d *desk
		datadriven.RunTest(t, path, func(t *testing.T, data *datadriven.TestData) string {
			c := command{t, data}
			if c.Cmd == "create" {
				d = newDesk(t, int64(c.number("segment", 1<<20)))
				d.opts.NoSync, d.disk.Before = c.HasArg("no-sync"), d.note
			}
			if c.Cmd == "full" {
				d.full, d.spared = vfs.Op(c.text("op")), c.number("after", 0)
				return ""
			}
			outcome := d.run(c)
			lines := d.lines
			if d.lines, d.full = nil, ""; c.HasArg("quietly") {
				return outcome
			}
			return strings.Join(append(lines, outcome), "\n")
		})
	})
}

type command struct {
	t *testing.T
	*datadriven.TestData
}

func (c command) number(name string, otherwise int) int {
	c.MaybeScanArgs(c.t, name, &otherwise)
	return otherwise
}

func (c command) zxid(name string) zab.Zxid { return zab.Zxid(c.number(name, 0)) }

func (c command) text(name string) (text string) {
	c.MaybeScanArgs(c.t, name, &text)
	return text
}

func (d *desk) run(c command) string {
	var err error
	switch c.Cmd {
	case "create":
		d.log, err = Create(d.opts, c.zxid("base"))
	case "append":
		records := run(d.log.Last(), c.number("n", 1), c.number("size", 1))
		if last := &records[len(records)-1]; c.HasArg("config") {
			last.Config = &zab.Membership{Version: last.Zxid, Members: []zab.Member{{ID: 1, Host: "a", PeerPort: 1, ElectionPort: 2}}}
		}
		if c.HasArg("leap") {
			records[len(records)-1].Zxid = zab.NewZxid(1, 1)
		}
		err = d.log.Append(records)
	case "write":
		err = d.log.write(false)
	case "sync":
		err = d.log.Sync(c.zxid("committed"))
	case "mark":
		err = d.log.MarkDurable(c.zxid("committed"))
	case "note-end":
		err = d.log.NoteEnd()
	case "mend":
		err = d.log.Mend()
	case "roll":
		err = d.log.RollOver(int64(c.number("size", 0)))
	case "truncate":
		err = d.log.Truncate(c.zxid("after"))
	case "purge":
		err = d.log.Purge(c.zxid("through"))
	case "open":
		err = d.reopen(c)
	case "read":
		return d.read(c.zxid("after"), zab.Zxid(c.number("through", 1<<30)), c.number("bytes", 1<<30))
	case "bytes-after":
		return fmt.Sprint(d.log.BytesAfter(c.zxid("z")))
	default:
		return d.tamper(c)
	}
	if err != nil {
		return "error: " + err.Error()
	}
	return d.describe()
}

func (d *desk) tamper(c command) string {
	switch c.Cmd {
	case "delete":
		d.disk.Delete(d.file(c.number("file", 0)))
	case "flip":
		d.disk.FlipBit(d.file(c.number("file", 0)), int64(c.number("at", 0)), 0)
	case "cut":
		file, err := d.opts.FS.OpenForWriting(d.file(c.number("file", 0)))
		expect.OK(d.t, err)
		expect.OK(d.t, errors.Join(file.Truncate(int64(c.number("at", 0))), file.Close()))
	case "rename":
		expect.OK(d.t, d.opts.FS.Rename(d.file(c.number("file", 0)), "/"+c.text("name")))
	case "plant":
		expect.OK(d.t, vfs.Replace(d.opts.FS, "/"+c.text("name"), append(make([]byte, c.number("size", 0)), c.text("text")...)))
	case "forge":
		for i, r := range run(c.zxid("after"), c.number("n", 0), 1) {
			if i != 1 || !c.HasArg("hole") {
				r.Encode(&d.log.out)
			}
		}
		if c.HasArg("junk") {
			d.log.out.Buf = append(d.log.out.Buf, 0xc1)
		}
		d.log.appended = zab.History{Base: c.zxid("last")}
		expect.OK(d.t, d.log.write(false))
	default:
		d.t.Fatalf("unknown command %q", c.Cmd)
	}
	d.lines = nil
	return ""
}

func run(after zab.Zxid, n, size int) (records []zab.Record) {
	for z := after; len(records) < n; z++ {
		records = append(records, zab.Record{Zxid: z + 1, Prev: z, Body: slices.Repeat([]byte{byte(z + 1)}, size)})
	}
	return records
}

func (d *desk) file(serial int) string {
	i := slices.IndexFunc(d.disk.Paths(), func(path string) bool { return strings.HasPrefix(path, fmt.Sprintf("/log-%08d", serial)) })
	return d.disk.Paths()[i]
}

func (d *desk) reopen(c command) error {
	if expect.OK(d.t, d.log.Close()); c.HasArg("power-cut") {
		d.disk.PowerCut(nil)
	}
	from := c.zxid("from")
	if d.opts.FS = d.disk.Mount(); c.HasArg("oldest") {
		from = Oldest
	}
	found, err := Open(d.opts, from)
	if err != nil {
		return err
	}
	for _, flaw := range found.Flaws {
		d.lines = append(d.lines, "flaw: "+flaw.Error())
	}
	d.log, err = found.Repair()
	return err
}

func (d *desk) read(after, through zab.Zxid, bytes int) string {
	cursor, err := d.log.Read(after)
	if err != nil {
		return "error: " + err.Error()
	}
	defer cursor.Close()
	var runs []string
	reads := 0
	d.disk.BeforeRead = func(vfs.Op, string) error { reads++; return nil }
	for {
		records, err := cursor.Next(through, bytes)
		if err != nil {
			return strings.Join(append(runs, fmt.Sprintf("error, purged %v: %v", errors.Is(err, ErrPurged), err)), ", ")
		} else if len(records) == 0 {
			return strings.Join(append(runs, fmt.Sprintf("end, after %d calls to the disk", reads)), ", ")
		}
		runs = append(runs, fmt.Sprintf("%d to %d in %d bytes", records[0].Zxid, zab.Last(records), zab.SizeOf(records)))
	}
}

func (d *desk) note(op vfs.Op, path string) error {
	name := filepath.Base(path)
	if parts := strings.Split(name, "-"); len(parts) == 3 {
		name = "file " + strings.TrimLeft(parts[1], "0")
	}
	if d.lines = append(d.lines, fmt.Sprint(op, " ", name)); op == d.full {
		if d.spared--; d.spared < 0 {
			return syscall.ENOSPC
		}
	}
	return nil
}

// Write takes a line of the log.
func (d *desk) Write(raw []byte) (int, error) {
	var line struct{ Level, Message string }
	err := json.Unmarshal(raw, &line)
	d.lines = append(d.lines, line.Level+": "+line.Message)
	return len(raw), err
}

func (d *desk) describe() string {
	history := d.log.History()
	text := fmt.Sprintf("durable after %d through %d, committed %d", history.Base, history.Last(), d.log.Committed())
	for _, config := range d.log.Configs() {
		text += fmt.Sprintf(", membership %d", config.Version)
	}
	var sizes []int
	for _, path := range d.disk.Paths() {
		if strings.HasPrefix(path, "/log-") {
			sizes = append(sizes, len(d.disk.Bytes(path)))
		}
	}
	return fmt.Sprintf("%s; files of %v bytes, %d open", text, sizes, d.disk.OpenFiles())
}
