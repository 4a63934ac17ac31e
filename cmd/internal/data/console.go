package data

import (
	"fmt"
	"io"
	"time"

	"github.com/rs/zerolog"
	"github.com/schollz/progressbar/v3"

	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/report"
	"github.com/troupe-zk/troupe/persistence/store"
	"github.com/troupe-zk/troupe/persistence/tree"
)

const (
	// A step shows no progress until it has taken patience.
	patience = 500 * time.Millisecond
	// Progress is redrawn often on a terminal, and is a line now and then elsewhere.
	redrawGap = 100 * time.Millisecond
	lineGap   = 5 * time.Second
	// unknown is the total of a step that cannot tell.
	unknown = -1
)

// Console is where results go, and on Err warnings and progress.
type Console struct {
	Out, Err io.Writer
	// Terminal says that Err can show a bar.
	Terminal bool

	step string
	due  time.Time
	bar  *progressbar.ProgressBar
}

func (c *Console) say(format string, args ...any) {
	c.endProgress()
	fmt.Fprintln(c.Out, report.Printable(fmt.Sprintf(format, args...)))
}

func (c *Console) warn(problem any) {
	c.endProgress()
	fmt.Fprintln(c.Err, "warning:", report.Printable(fmt.Sprint(problem)))
}

// logger shows a store's warnings as the command's own.
func (c *Console) logger() zerolog.Logger {
	return zerolog.New(io.Discard).Level(zerolog.WarnLevel).Hook(zerolog.HookFunc(func(_ *zerolog.Event, _ zerolog.Level, text string) { c.warn(text) }))
}

// progress says how far a step has come, and ends the one before.
func (c *Console) progress(step string, done, total int64) {
	now := time.Now()
	if step != c.step {
		c.endProgress()
		c.step, c.due = step, now.Add(patience)
	}
	switch {
	case now.Before(c.due):
	case c.Terminal:
		if c.bar == nil {
			c.bar = progressbar.NewOptions64(total, progressbar.OptionSetWriter(c.Err), progressbar.OptionClearOnFinish(),
				progressbar.OptionSetDescription(report.Printable(step)), progressbar.OptionSetWidth(25), progressbar.OptionSetSpinnerChangeInterval(0))
		}
		_ = c.bar.Set64(done) // a bar that cannot be drawn stops no work
		c.due = now.Add(redrawGap)
	case total > 0:
		fmt.Fprintf(c.Err, "%s: %d%%\n", report.Printable(step), 100*done/total)
		c.due = now.Add(lineGap)
	default:
		fmt.Fprintf(c.Err, "%s: %d MiB so far\n", report.Printable(step), done>>20)
		c.due = now.Add(lineGap)
	}
}

func (c *Console) endProgress() {
	if c.bar != nil {
		_ = c.bar.Clear()
	}
	c.step, c.bar = "", nil
}

// watch shows the reading of total bytes.
func (c *Console) watch(step string, in io.Reader, total int64) io.Reader {
	return io.TeeReader(in, &meter{console: c, step: step, total: total})
}

type meter struct {
	console     *Console
	step        string
	done, total int64
}

func (m *meter) Write(p []byte) (int, error) {
	m.done += int64(len(p))
	m.console.progress(m.step, m.done, m.total)
	return len(p), nil
}

// restoreInto loads a store's snapshot into t, with progress.
func restoreInto(c *Console, t *tree.Tree) store.Restore {
	return func(at zab.Zxid, image io.Reader) error {
		if image != nil {
			image = c.watch("loading the snapshot", image, unknown)
		}
		return t.Restore(at, image)
	}
}
