package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
)

const (
	mainPackage = "./cmd/troupe"
	// versionSymbol is the variable that troupe version prints.
	versionSymbol = "github.com/troupe-zk/troupe/actors/host.release"
)

// scripts are the names of Apache's that the program answers to.
var scripts = []string{"zkServer.sh", "zkCli.sh"}

type target struct{ os, arch string }

func (t target) String() string { return t.os + "_" + t.arch }
func (t target) env() []string  { return []string{"CGO_ENABLED=0", "GOOS=" + t.os, "GOARCH=" + t.arch} }

func (t target) program() string {
	if t.os == "windows" {
		return "troupe.exe"
	}
	return "troupe"
}

func parseTargets(list string) (targets []target, err error) {
	for name := range strings.SplitSeq(list, ",") {
		if !slices.Contains(strings.Split(allTargets, ","), name) {
			return nil, fmt.Errorf("-targets: %q is not one of %s", name, allTargets)
		}
		system, arch, _ := strings.Cut(name, "/")
		targets = append(targets, target{system, arch})
	}
	return targets, nil
}

// compile returns the path of the program for a target, and builds it if need be.
func (r *release) compile(t target) (string, error) {
	path := filepath.Join(r.work, t.String()+r.version, t.program())
	if _, err := os.Stat(path); err == nil {
		return path, nil
	}
	_, err := r.output(t.env(), "go", "build", "-trimpath", "-buildvcs=true", "-ldflags=-s -w -X "+versionSymbol+"="+r.version, "-o", path, mainPackage)
	return path, err
}

// troupe runs the program on this machine.
func (r *release) troupe(args ...string) (string, error) {
	path, err := r.compile(target{runtime.GOOS, runtime.GOARCH})
	if err != nil {
		return "", err
	}
	return r.output(nil, append([]string{path}, args...)...)
}

// file is an entry of an archive, a package or an image.
type file struct {
	path string
	mode fs.FileMode
	// data is the contents, or the target of a link.
	data []byte
	// served says that the server's user owns it, and not root.
	served bool
}

func plain(path string, data []byte) file { return file{path: path, mode: 0o644, data: data} }

func link(path, target string) file {
	return file{path: path, mode: fs.ModeSymlink | 0o777, data: []byte(target)}
}

func under(dir string, files ...file) (moved []file) {
	for _, f := range files {
		f.path = dir + "/" + f.path
		moved = append(moved, f)
	}
	return moved
}

func scriptLinks(target string) (links []file) {
	for _, name := range scripts {
		links = append(links, link(name, target))
	}
	return links
}

// contents is what the archive, the packages and the image of a target choose from.
type contents struct {
	helpFiles
	program, notices, config, unit file
	// docs keep their places in the clone, so that their links work.
	docs []file
}

func (r *release) gather(t target, help helpFiles) (c contents, err error) {
	c.helpFiles = help
	read := func(name, path string) file {
		data, failure := os.ReadFile(path)
		err = errors.Join(err, failure)
		return plain(name, data)
	}
	path, err := r.compile(t)
	if err != nil {
		return c, err
	}
	if c.notices, err = r.notices(t); err != nil {
		return c, err
	}
	docs, err := r.output(nil, "git", "ls-files", "README.md", "docs", "cmd/troupe/packaging", ":!cmd/troupe/packaging/release", ":!*.sh", ":!*.go")
	if err != nil {
		return c, err
	}
	for name := range strings.SplitSeq(docs, "\n") {
		c.docs = append(c.docs, read(name, filepath.Join(r.root, name)))
	}
	c.program = read(t.program(), path)
	c.program.mode = 0o755
	c.config, c.unit = read("zoo.cfg", r.packaging("zoo.cfg")), read("troupe.service", r.packaging("troupe.service"))
	return c, err
}

func (r *release) packaging(name string) string {
	return filepath.Join(r.root, "cmd", "troupe", "packaging", name)
}
