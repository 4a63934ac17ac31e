// Command release builds all that is published of one version of Troupe:
// archives, .deb and .rpm packages, container images and their checksums. It is
// a module of its own, so that programs which import Troupe do not depend on the
// libraries for packaging. In a clone:
//
//	go -C cmd/troupe/packaging/release run . [-version 1.2.3] [-targets linux/amd64,...] [-out DIR]
package main

import (
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const (
	allTargets = "linux/amd64,linux/arm64,darwin/amd64,darwin/arm64,windows/amd64,windows/arm64"
	summary    = "A ZooKeeper server made of supervised actors"
)

// release is one run of the command.
type release struct {
	// root is the clone, out gets the results, and work is a temporary directory.
	root, out, work string
	version         string
	maintainer      string
	// time is that of the commit, so that the same commit gives the same files.
	time     time.Time
	progress io.Writer
}

func main() {
	r := release{progress: os.Stdout}
	flag.StringVar(&r.version, "version", "", "the version, such as 1.2.3 (default: the commit's tag, or else the version of a development build)")
	flag.StringVar(&r.out, "out", "dist", "an empty or new `DIR` for the results; a relative one starts at the top of the clone")
	flag.StringVar(&r.maintainer, "maintainer", "The Troupe project", "the packages' maintainer, as `NAME <ADDRESS>`")
	targets := flag.String("targets", allTargets, "the systems to build for")
	flag.Parse()
	err := errors.New("it takes no arguments")
	if flag.NArg() == 0 {
		err = r.run(*targets)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "release:", err)
		os.Exit(1)
	}
}

func (r *release) run(targetList string) (err error) {
	targets, err := parseTargets(targetList)
	if err != nil {
		return err
	}
	if r.work, err = os.MkdirTemp("", "troupe-release"); err != nil {
		return err
	}
	defer os.RemoveAll(r.work)
	if err := r.prepare(); err != nil {
		return err
	}
	help, err := r.help()
	if err != nil {
		return err
	}
	for _, t := range targets {
		if err := r.pack(t, help); err != nil {
			return fmt.Errorf("%v: %w", t, err)
		}
	}
	return r.writeChecksums()
}

var versionForm = regexp.MustCompile(`^\d+\.\d+\.\d+(-[0-9A-Za-z.]+)?$`)

// prepare finds the clone, and settles the version and where the results go.
func (r *release) prepare() (err error) {
	if r.root, err = r.output(nil, "git", "rev-parse", "--show-toplevel"); err != nil {
		return err
	}
	committed, err := r.output(nil, "git", "log", "-1", "--format=%ct")
	if err != nil {
		return err
	}
	seconds, err := strconv.ParseInt(committed, 10, 64)
	if err != nil {
		return err
	}
	r.time = time.Unix(seconds, 0).UTC()
	if r.version = strings.TrimPrefix(r.version, "v"); r.version != "" && !versionForm.MatchString(r.version) {
		return fmt.Errorf("-version: %q is not like 1.2.3 or 1.2.3-rc.1", r.version)
	}
	if !filepath.IsAbs(r.out) {
		r.out = filepath.Join(r.root, r.out)
	}
	if old, _ := os.ReadDir(r.out); len(old) > 0 {
		return fmt.Errorf("%s is not empty; remove it, or name another with -out", r.out)
	}
	if r.version == "" {
		// The program knows best whether it is the code of a tag.
		line, err := r.troupe("--version")
		if err != nil {
			return err
		}
		r.version = line[strings.LastIndexByte(line, ' ')+1:]
	}
	return os.MkdirAll(r.out, 0o755)
}

// pack writes all that is published for one target.
func (r *release) pack(t target, help helpFiles) error {
	c, err := r.gather(t, help)
	if err != nil {
		return err
	}
	if err := r.writeArchive(t, c); err != nil || t.os != "linux" {
		return err
	}
	return errors.Join(r.writePackages(t, c), r.writeImage(t, c))
}

// publish makes one of the results.
func (r *release) publish(name string, write func(io.Writer) error) error {
	out, err := os.Create(filepath.Join(r.out, name))
	if err != nil {
		return err
	}
	if err := errors.Join(write(out), out.Close()); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	fmt.Fprintln(r.progress, out.Name())
	return nil
}

// writeChecksums uses the form that sha256sum -c reads.
func (r *release) writeChecksums() error {
	results, err := os.ReadDir(r.out)
	if err != nil {
		return err
	}
	return r.publish("SHA256SUMS", func(w io.Writer) error {
		for _, result := range results {
			data, err := os.ReadFile(filepath.Join(r.out, result.Name()))
			if err == nil {
				_, err = fmt.Fprintf(w, "%x  %s\n", sha256.Sum256(data), result.Name())
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// output runs a program at the top of the clone, and returns what it prints.
func (r *release) output(env []string, words ...string) (string, error) {
	var complaints strings.Builder
	cmd := exec.Command(words[0], words[1:]...)
	cmd.Dir, cmd.Env, cmd.Stderr = r.root, append(os.Environ(), env...), &complaints
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s", strings.Join(words, " "), err, &complaints)
	}
	return strings.TrimSpace(string(out)), nil
}
