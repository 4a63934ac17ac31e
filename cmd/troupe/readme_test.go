//go:build unix

package main

import (
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/netio"
)

// The README's commands run against troupe dev, moved to ports that are free.
func TestTheReadmesCommandsWork(t *testing.T) {
	t.Parallel()
	readme, err := os.ReadFile("../../README.md")
	expect.OK(t, err)
	dir := t.TempDir()
	dev, port := devCommand(t, dir)
	expect.OK(t, dev.Start())
	dev.await("Ctrl-C")
	var moves []string
	for i := range 3 {
		moves = append(moves, strconv.Itoa(2181+i), strconv.Itoa(port+i), strconv.Itoa(8081+i), strconv.Itoa(port+3+i))
	}
	ran := 0
	for _, match := range regexp.MustCompile(`(?m)^(?:troupe|go run \./cmd/troupe) ([^#\n]+)`).FindAllSubmatch(readme, -1) {
		words := strings.Fields(strings.NewReplacer(moves...).Replace(string(match[1])))
		if words[0] == "dev" || words[0] == "serve" || words[0] == "trace" || slices.Contains(words, "--watch") {
			continue // they do not end
		}
		if words[0] == "actors" && !slices.Contains(words, "--admin") {
			words = append(words, "--admin", netio.Loopback(port+3))
		}
		p := command(t, dir, words...)
		p.Env = append(p.Env, "TROUPE_SERVER="+netio.Loopback(port))
		if ran++; p.Run() != nil {
			t.Errorf("troupe %s failed:\n%s", match[1], &p.out)
		}
	}
	if ran == 0 {
		t.Error("the README shows no command")
	}
	expect.OK(t, dev.Process.Signal(os.Interrupt))
	expect.OK(t, dev.Wait())
}
