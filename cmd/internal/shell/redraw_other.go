//go:build !unix

package shell

import "io"

const eraseLine = "\n"

// redrawPrompt shows the prompt. What was typed returns with the next edit.
func redrawPrompt(out io.Writer) { _, _ = io.WriteString(out, prompt) }
