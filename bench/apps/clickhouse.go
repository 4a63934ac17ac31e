package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"

	"github.com/troupe-zk/troupe/netio"
)

const clickHouseConfig = `<yandex>
  <logger><level>warning</level><console>1</console></logger>
  <path>./clickhouse/</path>
  <listen_host>127.0.0.1</listen_host>
  <http_port>%d</http_port>
  <tcp_port>%d</tcp_port>
  <interserver_http_host>127.0.0.1</interserver_http_host>
  <interserver_http_port>%d</interserver_http_port>
  <mark_cache_size>5368709120</mark_cache_size>
  <zookeeper>%s</zookeeper>
  <users_config>clickhouse.xml</users_config>
  <users><default><password/><profile>default</profile><quota>default</quota><networks><ip>127.0.0.1</ip></networks></default></users>
  <profiles><default/></profiles>
  <quotas><default/></quotas>
</yandex>
`

// clickHouse is one server with two replicas of a table. A piece of work inserts a
// row into the first. ClickHouse drops a repeated insert, by way of ZooKeeper, so
// the second must end up with each row once.
type clickHouse struct{ url string }

func (c *clickHouse) start(ctx context.Context, s *site) error {
	ports, err := netio.FreePorts(3)
	if err != nil {
		return err
	}
	c.url = "http://" + netio.Loopback(ports[0])
	var nodes strings.Builder
	for _, server := range s.servers {
		host, port, _ := net.SplitHostPort(server)
		fmt.Fprintf(&nodes, "<node><host>%s</host><port>%s</port></node>", host, port)
	}
	if err := s.write("clickhouse.xml", fmt.Sprintf(clickHouseConfig, ports[0], ports[1], ports[2], &nodes)); err != nil {
		return err
	}
	return s.launch("clickhouse", s.command(ctx, "/usr/sbin/clickhouse-server", "--config-file=clickhouse.xml"))
}

func (c *clickHouse) query(ctx context.Context, text string) (string, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, c.url, strings.NewReader(text))
	if err != nil {
		return "", err
	}
	reply, err := http.DefaultClient.Do(request)
	if err != nil {
		return "", err
	}
	defer reply.Body.Close()
	answer, err := io.ReadAll(reply.Body)
	if err == nil && reply.StatusCode != http.StatusOK {
		err = errors.New(string(answer))
	}
	return strings.TrimSpace(string(answer)), err
}

func (c *clickHouse) prepare(ctx context.Context) error {
	for _, replica := range []string{"first", "second"} {
		create := fmt.Sprintf("CREATE TABLE IF NOT EXISTS %s (n UInt64) ENGINE ReplicatedMergeTree('/pieces', '%[1]s') ORDER BY n", replica)
		if _, err := c.query(ctx, create); err != nil {
			return err
		}
	}
	return nil
}

func (c *clickHouse) work(ctx context.Context, n int) error {
	_, err := c.query(ctx, fmt.Sprintf("INSERT INTO first VALUES (%d)", n))
	return err
}

func (c *clickHouse) count(ctx context.Context) (int, error) {
	answer, err := c.query(ctx, "SELECT count() FROM second")
	if err != nil {
		return 0, err
	}
	return strconv.Atoi(answer)
}
