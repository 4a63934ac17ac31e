package shell

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"

	"github.com/troupe-zk/troupe/actors/client"
)

const configPath = "/zookeeper/config"

func (s *Shell) config(ctx context.Context, in input) (err error) {
	var text string
	var stat client.Stat
	if in.has("-w") {
		var w *client.Watch
		text, stat, w, err = s.zk.ConfigW(ctx)
		err = s.keep(w, configPath, dataWatch, err)
	} else {
		text, stat, err = s.zk.Config(ctx)
	}
	if err == nil {
		s.printConfig(in, text, stat)
	}
	return err
}

func (s *Shell) printConfig(in input, text string, stat client.Stat) {
	switch {
	case text == "":
		s.notice("The server is standalone, so there is no membership.")
	case in.has("-c"):
		text = clientConfig(text)
	}
	s.printNode(in, strings.TrimPrefix(text+"\n", "\n"), nodeJSON{Path: configPath, valueJSON: newValueJSON([]byte(text))}, stat)
}

// clientConfig gives a membership's version and its connect string.
func clientConfig(text string) string {
	var version string
	var addrs []string
	for _, line := range strings.Fields(text) {
		key, value, _ := strings.Cut(line, "=")
		if key == "version" {
			version = value
		}
		peer, listening, _ := strings.Cut(value, ";")
		host, port, err := net.SplitHostPort(listening)
		if err != nil {
			continue
		}
		if net.ParseIP(host).IsUnspecified() {
			// It listens everywhere, so the host that its peers use will do.
			end := max(strings.Index(peer, "]"), 0)
			name, _, _ := strings.Cut(peer[end:], ":")
			host = strings.Trim(peer[:end]+name, "[]")
		}
		addrs = append(addrs, net.JoinHostPort(host, port))
	}
	return version + " " + strings.Join(addrs, ",")
}

func (s *Shell) reconfig(ctx context.Context, in input) (err error) {
	version := int64(client.AnyVersion)
	if in.has("-v") {
		if version, err = strconv.ParseInt(strings.TrimPrefix(in.value("-v"), "0x"), 16, 64); err != nil {
			return in.misuse("-v needs the version in hex, as `config` shows it, not %q", in.value("-v"))
		}
	}
	change := client.Reconfig{Add: in.flags["-add"], Remove: in.flags["-remove"], Members: in.flags["-members"]}
	if in.has("-file") {
		data, err := s.readFile(in.value("-file"))
		if err != nil {
			return fmt.Errorf("reconfig: %w", err)
		}
		for line := range strings.Lines(string(data)) {
			line = strings.Join(strings.Fields(line), "")
			if line != "" && !strings.HasPrefix(line, "#") && !strings.HasPrefix(line, "version=") {
				change.Members = append(change.Members, line)
			}
		}
	}
	text, stat, err := s.zk.Reconfig(ctx, change, version)
	switch {
	case errors.Is(err, client.ErrReconfigDisabled):
		return fmt.Errorf("%w (the servers need reconfigEnabled=true)", err)
	case errors.Is(err, client.ErrNoAuth):
		return fmt.Errorf("%w (it takes the write right on %s, or a super user)", err, configPath)
	case err == nil:
		s.printConfig(in, text, stat)
	}
	return err
}
