package main

import (
	"bufio"
	"cmp"
	"context"
	"embed"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/troupe-zk/troupe/actors/client"
	"github.com/troupe-zk/troupe/bench/cluster"
)

const (
	python      = "/usr/bin/python3"
	curatorJars = "/usr/share/java/curator-client.jar:/usr/share/java/curator-framework.jar:/usr/share/java/curator-recipes.jar"
	// witnessSession is also that of the programs in testdata.
	witnessSession = 30 * time.Second
)

//go:embed testdata/Witness.java testdata/witness.py
var sources embed.FS

// program is a witness in another language. It answers the line "ADDR PATH" with
// "attending", and the next line with its number of writes. In place of either
// it may say what went wrong.
type program struct {
	name, logFile string
	in            io.Writer
	lines         chan string
}

// startPrograms runs the witnesses in Java and Python, until ctx is done.
func startPrograms(ctx context.Context, dir string) (witnesses []witness, err error) {
	classpath, err := cluster.ApacheClasspath()
	if err = errors.Join(err, os.CopyFS(dir, sources)); err != nil {
		return nil, err
	}
	for name, words := range map[string][]string{
		"Curator": slices.Concat([]string{"java", "-cp", classpath + ":" + curatorJars}, cluster.QuickJVM, []string{"testdata/Witness.java"}),
		"kazoo":   {python, "testdata/witness.py"},
	} {
		p := &program{name: name, logFile: filepath.Join(dir, name+".log"), lines: make(chan string, 1)}
		if err := p.start(ctx, dir, words); err != nil {
			return nil, fmt.Errorf("cannot run %s: %w", name, err)
		}
		witnesses = append(witnesses, p)
	}
	return witnesses, nil
}

func (p *program) start(ctx context.Context, dir string, words []string) error {
	log, err := os.Create(p.logFile)
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := exec.CommandContext(ctx, words[0], words[1:]...)
	cmd.Dir, cmd.Stderr = dir, log
	if p.in, err = cmd.StdinPipe(); err != nil {
		return err
	}
	out, err := cmd.StdoutPipe()
	if err = cmp.Or(err, cmd.Start()); err != nil {
		return err
	}
	go func() {
		defer close(p.lines)
		for lines := bufio.NewScanner(out); lines.Scan(); {
			p.lines <- lines.Text()
		}
		_ = cmd.Wait() // its log says why it ended
	}()
	return nil
}

func (p *program) String() string { return p.name }

func (p *program) ask(ctx context.Context, line string) (string, error) {
	_, _ = fmt.Fprintln(p.in, line) // the answer shows that it has ended
	select {
	case answer, alive := <-p.lines:
		if alive {
			return answer, nil
		}
		log, _ := os.ReadFile(p.logFile)
		return "", fmt.Errorf("%v has ended (.ci/run lists the packages that it needs):\n%s", p, log[max(0, len(log)-2000):])
	case <-ctx.Done():
		return "", fmt.Errorf("%v does not answer: %w", p, ctx.Err())
	}
}

func (p *program) attend(ctx context.Context, addr, path string) error {
	answer, err := p.ask(ctx, addr+" "+path)
	if err == nil && answer != "attending" {
		return fmt.Errorf("%v: %s", p, answer)
	}
	return err
}

func (p *program) testify(ctx context.Context) (int, error) {
	answer, err := p.ask(ctx, "")
	writes, notNumber := strconv.Atoi(answer)
	if err == nil && notNumber != nil {
		return 0, errors.New(answer)
	}
	return writes, err
}

// goWitness uses Troupe's own client.
type goWitness struct {
	zk     *client.Client
	path   string
	states <-chan client.State
	watch  *client.Watch
	enough atomic.Bool
	// ended gets the writer's error, after which writes may be read.
	ended  chan error
	writes int32
}

func (*goWitness) String() string { return "Go" }

func (w *goWitness) attend(ctx context.Context, addr, path string) (err error) {
	*w = goWitness{path: path, ended: make(chan error, 1)}
	if w.zk, err = client.Connect(ctx, addr, client.WithSessionTimeout(witnessSession)); err != nil {
		return err
	}
	w.states = w.zk.States(ctx)
	<-w.states // the present one
	if _, err := w.zk.Create(ctx, path, nil, client.Ephemeral); err != nil {
		return err
	}
	if _, _, w.watch, err = w.zk.ExistsW(ctx, path+"-watched"); err != nil {
		return err
	}
	go func() { w.ended <- w.write(ctx) }()
	return nil
}

func (w *goWitness) write(ctx context.Context) error {
	for last := false; !last; w.writes++ {
		last = w.enough.Load()
		if _, err := w.zk.Set(ctx, w.path, nil, w.writes); err != nil {
			return err
		}
		sleep(ctx, pace)
	}
	return nil
}

func (w *goWitness) testify(ctx context.Context) (int, error) {
	defer w.zk.Close()
	w.enough.Store(true)
	if err := <-w.ended; err != nil {
		return 0, err
	}
	if _, err := w.zk.Create(ctx, w.path+"-watched", nil); err != nil {
		return 0, err
	}
	if _, err := w.watch.Next(ctx); err != nil {
		return 0, fmt.Errorf("the watch did not fire: %w", err)
	}
	select {
	case state := <-w.states:
		return 0, fmt.Errorf("the state became %v", state)
	default:
		return int(w.writes), nil
	}
}
