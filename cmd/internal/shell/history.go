package shell

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

const (
	// maxHistory is how many lines are kept from earlier shells.
	maxHistory = 1000
	// maxRemembered is the longest line that is kept.
	maxRemembered = 4096
)

// private reports whether a line may hold a credential: a login, a digest ACL,
// or a mistyped command, which could be either, or a pasted password. So does
// one that starts with a space.
func private(line string, words []string) bool {
	cmd, err := lookUp(words[0])
	return err != nil || cmd.name == "addauth" || strings.Contains(strings.ToLower(line), "digest") || line[0] == ' '
}

func (s *Shell) remember(line string, words []string) {
	// Leaving redo out means that no redo can lead to another.
	if s.mode != interactive || private(line, words) || len(line) > maxRemembered || strings.EqualFold(words[0], "redo") {
		return
	}
	s.history = append(s.history, line)
	if s.opts.HistoryFile == "" {
		return
	}
	// Appending lets shells run side by side, and survives a kill.
	file, err := os.OpenFile(s.opts.HistoryFile, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err == nil {
		_, err = file.WriteString(line + "\n")
		err = errors.Join(err, file.Close())
	}
	s.checkHistory(err)
}

func (s *Shell) loadHistory() {
	name := s.opts.HistoryFile
	if name == "" {
		return
	}
	data, err := os.ReadFile(name)
	if errors.Is(err, fs.ErrNotExist) {
		err = os.MkdirAll(filepath.Dir(name), 0o700)
	}
	s.history = strings.FieldsFunc(string(data), func(c rune) bool { return c == '\n' })
	if excess := len(s.history) - maxHistory; excess > 0 {
		s.history = slices.Delete(s.history, 0, excess)
		err = os.WriteFile(name, []byte(lines(s.history)), 0o600)
	}
	s.checkHistory(err)
}

func (s *Shell) checkHistory(err error) {
	if err != nil {
		s.notice("History will not be saved: " + err.Error())
		s.opts.HistoryFile = ""
	}
}

// historyShown is how many lines the history command lists.
const historyShown = 20

func (s *Shell) listHistory(context.Context, input) error {
	for i := max(len(s.history)-historyShown, 0); i < len(s.history); i++ {
		s.print(fmt.Sprintf("%4d  %s", i+1, s.history[i]), struct {
			Number int    `json:"number"`
			Line   string `json:"line"`
		}{i + 1, s.history[i]})
	}
	return nil
}

func (s *Shell) redo(ctx context.Context, in input) error {
	n, err := strconv.Atoi(in.args[0])
	if err != nil || n < 1 || n > len(s.history) {
		return in.misuse("`history` lists no command %s", in.args[0])
	}
	s.notice(s.history[n-1])
	return s.executeLine(ctx, s.history[n-1])
}
