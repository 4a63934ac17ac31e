package main

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
)

// helpFiles are made by the program itself, so they cannot fall behind it.
type helpFiles struct {
	bash, zsh, fish, powerShell file
	pages                       []file
}

func (r *release) help() (h helpFiles, err error) {
	completion := func(shell, name string) file {
		script, failure := r.troupe("completion", shell)
		err = errors.Join(err, failure)
		return plain(name, []byte(script+"\n"))
	}
	if h.pages, err = r.manual(nil, summary); err != nil {
		return h, err
	}
	h.bash, h.zsh = completion("bash", "troupe"), completion("zsh", "_troupe")
	h.fish, h.powerShell = completion("fish", "troupe.fish"), completion("powershell", "troupe.ps1")
	return h, err
}

var (
	heading    = regexp.MustCompile(`^([A-Z][A-Za-z ]+):$`)
	subcommand = regexp.MustCompile(`^  ([a-z][-a-z]*) +(.+)$`)
)

// manual turns the help of a command, and of all below it, into manual pages.
func (r *release) manual(words []string, short string) (pages []file, err error) {
	help, err := r.troupe(append(slices.Clip(words), "--help")...)
	if err != nil {
		return nil, err
	}
	name := strings.Join(append([]string{"troupe"}, words...), "-")
	var page strings.Builder
	fmt.Fprintf(&page, ".TH %s 1 %s \"Troupe %s\"\n.SH NAME\n%s \\- %s\n.SH DESCRIPTION\n.nf\n",
		strings.ToUpper(name), r.time.Format(time.DateOnly), r.version, name, roff(short))
	var section string
	related := []string{"troupe(1)"}[:min(1, len(words))]
	for line := range strings.SplitSeq(help, "\n") {
		if match := heading.FindStringSubmatch(line); match != nil {
			section = match[1]
			fmt.Fprintf(&page, ".SH %s\n.nf\n", strings.ToUpper(section))
			continue
		}
		fmt.Fprintln(&page, roff(line))
		if match := subcommand.FindStringSubmatch(line); match != nil && section == "Available Commands" && match[1] != "help" {
			below, err := r.manual(append(slices.Clip(words), match[1]), match[2])
			if err != nil {
				return nil, err
			}
			pages, related = append(pages, below...), append(related, name+"-"+match[1]+"(1)")
		}
	}
	fmt.Fprintf(&page, ".SH SEE ALSO\n.na\n.nh\n%s\n", roff(strings.Join(related, ", ")))
	var packed bytes.Buffer
	zipper := gzip.NewWriter(&packed)
	_, err = zipper.Write([]byte(page.String()))
	if err = errors.Join(err, zipper.Close()); err != nil {
		return nil, err
	}
	return append(pages, plain(name+".1.gz", packed.Bytes())), nil
}

// roff keeps a line from being read as a request, and its dashes and quotes fit for pasting.
func roff(line string) string {
	return `\&` + strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "`", `\(ga`).Replace(line)
}
