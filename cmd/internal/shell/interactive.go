package shell

import (
	"context"
	"errors"
	"io"
	"os"
	"os/signal"
	"strings"
	"time"

	"github.com/peterh/liner"
)

const (
	prompt = "troupe> "
	// completionWait bounds how long the tab key waits for the server.
	completionWait = time.Second
)

// RunInteractive prompts for commands on the process's terminal. Ctrl-C stops a
// command or clears the line, and Ctrl-D leaves.
func (s *Shell) RunInteractive(ctx context.Context) error {
	defer s.disconnect()
	s.mode = interactive
	if err := s.ready(ctx); err != nil {
		return s.report(err)
	}
	s.notice("Type `help` for the commands. Tab completes them, and paths.")
	s.loadHistory()

	editor := liner.NewLiner()
	defer editor.Close()
	editor.SetCtrlCAborts(true)
	editor.SetTabCompletionStyle(liner.TabPrints)
	editor.SetWordCompleter(func(line string, cursor int) (string, []string, string) { return s.complete(ctx, line, cursor) })
	for _, line := range s.history {
		editor.AppendHistory(line)
	}
	for {
		var line string
		var err error
		if s.whileReading(ctx, func() { line, err = editor.Prompt(prompt) }, s.abovePrompt) != nil {
			return nil
		}
		switch {
		case errors.Is(err, liner.ErrPromptAborted):
			continue
		case errors.Is(err, io.EOF):
			s.write("\n")
			return nil
		case err != nil:
			return s.report(err)
		}
		if strings.TrimSpace(line) != "" {
			editor.AppendHistory(line) // in memory only, so a typo can be mended
		}
		interruptible, stop := signal.NotifyContext(ctx, os.Interrupt)
		err = s.executeLine(interruptible, line)
		if interruptible.Err() != nil {
			s.write("\n") // after the ^C
		}
		stop()
		if errors.Is(err, errQuit) {
			return nil
		}
		_ = s.report(err)
	}
}

// abovePrompt prints while a line is being typed, and puts that line back.
func (s *Shell) abovePrompt(show func()) {
	_, _ = io.WriteString(s.opts.Out, eraseLine)
	show()
	redrawPrompt(s.opts.Out)
}

// complete offers commands for the first word, and paths for the others.
func (s *Shell) complete(ctx context.Context, line string, cursor int) (head string, choices []string, tail string) {
	runes := []rune(line)
	typed, tail := string(runes[:cursor]), string(runes[cursor:])
	start := strings.LastIndexAny(typed, " \t") + 1
	if quote := strings.LastIndex(typed, ` "/`); quote >= 0 && !strings.Contains(typed[quote+2:], `"`) {
		start = quote + 1
	}
	head, word := typed[:start], typed[start:]
	if before := strings.TrimSpace(head); before != "" && before != "help" {
		return head, s.completePath(ctx, strings.TrimPrefix(word, `"`)), tail
	}
	for _, cmd := range commands() {
		if strings.HasPrefix(strings.ToLower(cmd.name), strings.ToLower(word)) {
			choices = append(choices, cmd.name+" ")
		}
	}
	return head, choices, tail
}

func (s *Shell) completePath(ctx context.Context, word string) (choices []string) {
	if word == "" {
		word = "/"
	}
	if word[0] != '/' || s.zk == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, completionWait)
	defer cancel()
	slash := strings.LastIndex(word, "/")
	// A node that cannot be listed has nothing to offer.
	names, _, _ := s.zk.Children(ctx, word[:max(slash, 1)])
	for _, name := range names {
		if strings.HasPrefix(name, word[slash+1:]) && name == escape(name) {
			choices = append(choices, word[:slash+1]+name)
		}
	}
	if len(choices) == 1 && choices[0] == word {
		// The name is complete, so a further tab goes into it.
		if _, stat, _ := s.zk.Exists(ctx, word); stat.NumChildren > 0 {
			choices[0] += "/"
		}
	}
	for i, choice := range choices {
		if strings.Contains(choice, " ") {
			choices[i] = `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(choice) + `"`
		}
	}
	return choices
}
