package cluster

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

var defaults = map[string]string{
	"tickTime": "500", "initLimit": "40", "syncLimit": "10",
	"maxSessionTimeout": "120000", "maxClientCnxns": "0", "4lw.commands.whitelist": "*",
	"admin.enableServer": "false", "admin.serverAddress": "127.0.0.1",
}

// configure writes every member's zoo.cfg and myid.
func (c *Cluster) configure() error {
	for _, m := range c.Members {
		settings, err := c.settingsOf(m)
		if err != nil {
			return err
		}
		var text strings.Builder
		for _, key := range slices.Sorted(maps.Keys(settings)) {
			if value := settings[key]; value != "" {
				fmt.Fprintf(&text, "%s=%s\n", key, strings.ReplaceAll(value, `\`, `\\`))
			}
		}
		if err := os.WriteFile(m.Config, []byte(text.String()), 0o600); err != nil {
			return err
		}
		if err := os.WriteFile(filepath.Join(m.DataDir, "myid"), fmt.Appendln(nil, m.ID), 0o600); err != nil {
			return err
		}
	}
	return nil
}

func (c *Cluster) settingsOf(m *Member) (map[string]string, error) {
	settings := maps.Clone(defaults)
	settings["dataDir"], settings["admin.serverPort"] = m.DataDir, portOf(m.AdminAddr)
	if m.SecureAddr != "" {
		settings["secureClientPort"], settings["secureClientPortAddress"] = portOf(m.SecureAddr), "127.0.0.1"
		settings["serverCnxnFactory"] = "org.apache.zookeeper.server.NettyServerCnxnFactory"
	}
	if len(c.Members) == 1 {
		settings["clientPort"], settings["clientPortAddress"] = portOf(m.Addr), "127.0.0.1"
	} else {
		for _, other := range c.Members {
			line, err := c.serverLine(m, other)
			if err != nil {
				return nil, err
			}
			settings[fmt.Sprintf("server.%d", other.ID)] = line
		}
	}
	maps.Copy(settings, c.options.Settings)
	return settings, nil
}

// serverLine tells one member where to find another.
func (c *Cluster) serverLine(from, to *Member) (string, error) {
	peer, election := to.PeerAddr, to.ElectionAddr
	if c.options.Proxied && from != to {
		var err error
		if peer, err = c.addLink(from, to, peer); err != nil {
			return "", err
		}
		if election, err = c.addLink(from, to, election); err != nil {
			return "", err
		}
	}
	role := "participant"
	if to.Observer {
		role = "observer"
	}
	return fmt.Sprintf("%s:%s:%s;%s", peer, portOf(election), role, to.Addr), nil
}

func portOf(addr string) string { return addr[strings.LastIndexByte(addr, ':')+1:] }
