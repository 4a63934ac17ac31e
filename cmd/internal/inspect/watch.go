package inspect

import (
	"context"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/term"
)

const watchInterval = time.Second

// A terminal's control sequences. Wrapping is off so that it cuts long lines itself.
const (
	enterScreen = "\x1b[?1049h\x1b[?25l\x1b[?7l"
	leaveScreen = "\x1b[?7h\x1b[?25h\x1b[?1049l"
	cursorHome  = "\x1b[H"
	clearLine   = "\x1b[2K"
	clearBelow  = "\x1b[J"
)

// Watch shows the view every second until ctx ends: in place on a terminal, and
// one after another elsewhere. Once the server has answered, Watch outlasts its
// absences.
func (v View) Watch(ctx context.Context, w io.Writer, admin *Admin) error {
	frame, err := v.watchFrame(ctx, admin)
	if err != nil {
		return err
	}
	draw := func(lines []string) string { return strings.Join(lines, "\n") + "\n\n" }
	if file, ok := w.(*os.File); ok && term.IsTerminal(int(file.Fd())) {
		fmt.Fprint(w, enterScreen)
		defer fmt.Fprint(w, leaveScreen)
		draw = func(lines []string) string {
			if _, height, err := term.GetSize(int(file.Fd())); err == nil {
				lines = fit(lines, height-1)
			}
			return cursorHome + clearLine + strings.Join(lines, "\n"+clearLine) + "\n" + clearBelow
		}
	}
	ticker := time.NewTicker(watchInterval)
	defer ticker.Stop()
	for ctx.Err() == nil {
		if _, err := io.WriteString(w, draw(frame)); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
		case <-ticker.C:
			if frame, err = v.watchFrame(ctx, admin); err != nil {
				frame = []string{time.Now().Format(time.TimeOnly) + "  " + err.Error(), "Trying again; Ctrl-C quits."}
			}
		}
	}
	return nil
}

// watchFrame puts the stuck actors first, where a short screen cannot hide them.
func (v View) watchFrame(ctx context.Context, admin *Admin) ([]string, error) {
	lines, stuck, err := v.render(ctx, admin)
	if err != nil {
		return nil, err
	}
	heading := time.Now().Format(time.TimeOnly) + "  troupe actors --admin " + admin.Addresses[0]
	return slices.Concat([]string{heading}, stuck, []string{""}, lines), nil
}

func fit(lines []string, height int) []string {
	if len(lines) <= height || height < 1 {
		return lines
	}
	return append(lines[:height-1:height-1], fmt.Sprintf("… and %d more lines", len(lines)-height+1))
}
