package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/troupe-zk/troupe/netio"
)

const patroniConfig = `scope: pieces
name: only
zookeeper: {hosts: ["%s"]}
restapi: {listen: "%s", connect_address: "%[2]s"}
watchdog: {mode: "off"}
bootstrap:
  dcs: {}
  initdb: [{auth: trust}]
postgresql:
  listen: "%[3]s"
  connect_address: "%[3]s"
  bin_dir: %[4]s
  data_dir: %[5]s/data
  pgpass: %[5]s/pgpass
  parameters: {unix_socket_directories: %[5]s}
  authentication: {superuser: {username: postgres}, replication: {username: replica}}
`

// patroni runs one PostgreSQL primary, and demotes it when it cannot confirm its
// lock in ZooKeeper. A piece of work inserts a row.
type patroni struct{ psql []string }

func (p *patroni) start(ctx context.Context, s *site) error {
	bins, _ := filepath.Glob("/usr/lib/postgresql/*/bin") // the pattern is valid
	if len(bins) == 0 {
		return errors.New("there is no PostgreSQL in /usr/lib/postgresql (go doc ./bench/apps lists the packages to install)")
	}
	ports, err := netio.FreePorts(2)
	if err != nil {
		return err
	}
	bin, home := bins[len(bins)-1], s.path("postgres")
	p.psql = []string{bin + "/psql", "-XAt", "-h", "127.0.0.1", "-p", strconv.Itoa(ports[1]), "-U", "postgres", "-c"}
	config := fmt.Sprintf(patroniConfig, strings.Join(s.servers, `", "`), netio.Loopback(ports[0]), netio.Loopback(ports[1]), bin, home)
	if err := errors.Join(s.write("patroni.yml", config), os.Mkdir(home, 0o700)); err != nil {
		return err
	}
	words := []string{"/usr/bin/patroni", "patroni.yml"}
	if os.Geteuid() == 0 { // PostgreSQL refuses to run as root
		if err := errors.Join(os.Chmod(s.dir, 0o755), exec.CommandContext(ctx, "chown", "postgres:", home).Run()); err != nil {
			return err
		}
		words = append([]string{"setpriv", "--reuid=postgres", "--regid=postgres", "--init-groups", "--reset-env"}, words...)
	}
	return s.launch("patroni", s.command(ctx, words...))
}

func (p *patroni) query(ctx context.Context, text string) (string, error) {
	out, err := exec.CommandContext(ctx, p.psql[0], append(p.psql[1:], text)...).CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%w: %s", err, out)
	}
	return strings.TrimSpace(string(out)), nil
}

func (p *patroni) prepare(ctx context.Context) error {
	_, err := p.query(ctx, "CREATE TABLE IF NOT EXISTS pieces (n int PRIMARY KEY)")
	return err
}

func (p *patroni) work(ctx context.Context, n int) error {
	_, err := p.query(ctx, fmt.Sprintf("INSERT INTO pieces VALUES (%d) ON CONFLICT DO NOTHING", n))
	return err
}

func (p *patroni) count(ctx context.Context) (int, error) {
	answer, err := p.query(ctx, "SELECT count(*) FROM pieces")
	if err != nil {
		return 0, err
	}
	return strconv.Atoi(answer)
}
