package main

import (
	"bufio"
	"cmp"
	"context"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/troupe-zk/troupe/bench/cluster"
	"github.com/troupe-zk/troupe/bench/maven"
	"github.com/troupe-zk/troupe/netio"
)

// kafkaVersion is of the last line of Kafka that can use ZooKeeper.
const kafkaVersion = "3.9.1"

//go:embed testdata/Topics.java
var topicsProgram string

// kafka is one broker, which is therefore the controller too. Records alone would
// not touch ZooKeeper, so a piece of work makes a topic and writes a record to it.
type kafka struct {
	orders  io.Writer
	answers chan string
}

func (k *kafka) start(ctx context.Context, s *site) error {
	classpath, err := maven.Classpath("org.apache.kafka:kafka_2.13:"+kafkaVersion, "org.slf4j:slf4j-simple:1.7.36")
	if err != nil {
		return err
	}
	ports, err := netio.FreePorts(1)
	if err != nil {
		return err
	}
	broker := netio.Loopback(ports[0])
	settings := fmt.Sprintf("broker.id=1\nlisteners=PLAINTEXT://%s\nzookeeper.connect=%s/kafka\nlog.dirs=records\n"+
		"auto.create.topics.enable=false\nlog.cleaner.enable=false\nlog.index.size.max.bytes=4096\n", broker, strings.Join(s.servers, ","))
	if err := errors.Join(s.write("broker.properties", settings), s.write("Topics.java", topicsProgram)); err != nil {
		return err
	}
	java := slices.Clip(slices.Concat([]string{"java", "-cp", classpath}, cluster.QuickJVM))
	client := s.command(ctx, append(java, "Topics.java", broker)...)
	if k.orders, err = client.StdinPipe(); err != nil {
		return err
	}
	out, err := client.StdoutPipe()
	if err = cmp.Or(err, s.launch("broker", s.command(ctx, append(java, "kafka.Kafka", "broker.properties")...)), s.launch("client", client)); err != nil {
		return err
	}
	k.answers = make(chan string, 1)
	go func() {
		for lines := bufio.NewScanner(out); lines.Scan(); {
			k.answers <- lines.Text()
		}
	}()
	return nil
}

func (k *kafka) ask(ctx context.Context, order string) (int, error) {
	if _, err := fmt.Fprintln(k.orders, order); err != nil {
		return 0, err
	}
	select {
	case answer := <-k.answers:
		if n, err := strconv.Atoi(answer); err == nil {
			return n, nil
		}
		return 0, errors.New(answer)
	case <-ctx.Done():
		return 0, ctx.Err()
	}
}

func (k *kafka) prepare(ctx context.Context) error {
	_, err := k.count(ctx)
	return err
}

func (k *kafka) work(ctx context.Context, n int) error {
	_, err := k.ask(ctx, fmt.Sprint("topic-", n))
	return err
}

func (k *kafka) count(ctx context.Context) (int, error) { return k.ask(ctx, "") }
