package dev

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/troupe-zk/troupe/actors/host"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio"
	"github.com/troupe-zk/troupe/persistence/zoocfg"
)

// ownKeys are what dev sets for each peer, and relies on.
var ownKeys = []string{"dataDir", "dataLogDir", "clientPort", "myid", "admin.serverPort", "admin.enableServer", "admin.commandURL"}

// layOut chooses the ports, and writes each peer's zoo.cfg and myid.
func layOut(opts Options) ([]*peer, error) {
	for _, key := range ownKeys {
		if _, set := opts.Settings[key]; set {
			return nil, fmt.Errorf("troupe dev sets %s itself; see --port, --admin-port and --data", key)
		}
	}
	members, err := host.LoopbackMembers(opts.Voters, opts.Observers)
	if err != nil {
		return nil, err
	}
	if max(opts.Port, opts.AdminPort)-min(opts.Port, opts.AdminPort) < len(members) {
		return nil, errors.New("the client ports and the admin ports overlap; move --port or --admin-port")
	}
	peers := make([]*peer, len(members))
	for i := range members {
		p := &peer{id: i + 1, dir: filepath.Join(opts.Dir, strconv.Itoa(i+1)), role: roleDown}
		if err := p.choosePorts(opts); err != nil {
			return nil, err
		}
		peers[i], members[i].ClientPort = p, p.port
	}
	if err := claimShape(opts); err != nil {
		return nil, err
	}
	for _, p := range peers {
		if err := p.writeFiles(&zab.Membership{Members: members}, opts.Settings); err != nil {
			return nil, err
		}
	}
	return peers, nil
}

func (p *peer) choosePorts(opts Options) error {
	p.port, p.adminPort = opts.Port+p.id-1, opts.AdminPort+p.id-1
	if err := checkPort(p.port, "--port"); err != nil {
		return err
	}
	err := checkPort(p.adminPort, "--admin-port")
	if err == nil || !opts.AnyAdminPort {
		return err
	}
	free, err := netio.FreePorts(1)
	if err == nil {
		p.adminPort = free[0]
	}
	return err
}

func checkPort(port int, flag string) error {
	if port < 1 || port > math.MaxUint16 {
		return fmt.Errorf("%s: %d is not a port from 1 to 65535", flag, port)
	}
	if err := netio.CheckPort(port); err != nil {
		return fmt.Errorf("%w; stop the program that has the port, or choose others with %s", err, flag)
	}
	return nil
}

// claimShape keeps a directory from being used with other voters than wrote it,
// whose quorums need not overlap with theirs.
func claimShape(opts Options) error {
	file, shape := filepath.Join(opts.Dir, "peers"), strconv.Itoa(opts.Voters)
	if old, err := os.ReadFile(file); err == nil && strings.TrimSpace(string(old)) != shape {
		return fmt.Errorf("%s holds an ensemble that was made with --peers %.8s; use that, or another --data", opts.Dir, strings.TrimSpace(string(old)))
	}
	if err := os.MkdirAll(opts.Dir, 0o750); err != nil {
		return err
	}
	return os.WriteFile(file, []byte(shape+"\n"), 0o600)
}

func (p *peer) writeFiles(membership *zab.Membership, extra map[string]string) error {
	settings := map[string]string{
		"dataDir": p.dir, "admin.serverPort": strconv.Itoa(p.adminPort),
		"tickTime": "2000", "standaloneEnabled": "false", "maxClientCnxns": "0",
		"4lw.commands.whitelist": "*", "extendedTypesEnabled": "true", "log.format": "text", "admin.browseNodes": "true",
	}
	maps.Copy(settings, extra)
	text := "# troupe dev writes this file at every start.\n"
	for _, key := range slices.Sorted(maps.Keys(settings)) {
		text += zoocfg.Escape(key) + "=" + zoocfg.Escape(settings[key]) + "\n"
	}
	if err := os.MkdirAll(p.dir, 0o750); err != nil {
		return err
	}
	return errors.Join(
		os.WriteFile(p.configFile(), []byte(text+membership.Lines()), 0o600),
		os.WriteFile(filepath.Join(p.dir, "myid"), []byte(strconv.Itoa(p.id)+"\n"), 0o600))
}
