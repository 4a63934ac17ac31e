package main

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/goreleaser/nfpm/v2"
	"github.com/goreleaser/nfpm/v2/deb"
	"github.com/goreleaser/nfpm/v2/files"
	"github.com/goreleaser/nfpm/v2/rpm"
)

// writePackages writes the .deb and the .rpm.
func (r *release) writePackages(t target, c contents) error {
	return errors.Join(
		r.writePackage(deb.Default, t, c, "passwd", "usr/share/zsh/vendor-completions"),
		r.writePackage(rpm.DefaultRPM, t, c, "shadow-utils", "usr/share/zsh/site-functions"))
}

// writePackage is told what differs between the systems: the package that has
// useradd, and where zsh looks.
func (r *release) writePackage(packager nfpm.Packager, t target, c contents, useradd, zshDir string) error {
	config := c.config
	config.path, config.mode, config.served = "etc/troupe/zoo.cfg", 0o640, true
	entries, err := r.stage(slices.Concat(
		under("usr/bin", c.program),
		// They are not on the PATH, where they could hide Apache's from a script that means those.
		under("usr/lib/troupe/bin", scriptLinks("../../../bin/troupe")...),
		under("usr/lib/systemd/system", c.unit),
		under("usr/share/man/man1", c.pages...),
		under("usr/share/doc/troupe", append(slices.Clip(c.docs), c.notices)...),
		under("usr/share/bash-completion/completions", c.bash), under(zshDir, c.zsh), under("usr/share/fish/vendor_completions.d", c.fish),
		// The server writes beside zoo.cfg after a reconfig, and the file may hold passwords.
		[]file{{path: "etc/troupe", mode: fs.ModeDir | 0o750, served: true}, config, {path: "var/lib/troupe", mode: fs.ModeDir | 0o700, served: true}},
	))
	if err != nil {
		return err
	}
	info := nfpm.WithDefaults(&nfpm.Info{
		Name: "troupe", Version: r.version, Platform: t.os, Arch: t.arch, MTime: r.time, Maintainer: r.maintainer, Section: "net", Priority: "optional",
		Description: summary + "\nUnmodified ZooKeeper clients connect to it. It reads Apache ZooKeeper's\nzoo.cfg, and imports its data.",
		Overridables: nfpm.Overridables{
			Contents: entries, Depends: []string{useradd}, RPM: nfpm.RPM{BuildHost: "localhost"},
			Scripts: nfpm.Scripts{PreInstall: r.packaging("preinstall.sh"), PostInstall: r.packaging("postinstall.sh"), PreRemove: r.packaging("preremove.sh")},
		},
	})
	return r.publish(packager.ConventionalFileName(info), func(w io.Writer) error { return packager.Package(info, w) })
}

// stage writes the files to disk, which is where nfpm takes them from.
func (r *release) stage(all []file) (entries files.Contents, err error) {
	for _, f := range all {
		entry := &files.Content{Destination: "/" + f.path, FileInfo: &files.ContentFileInfo{Mode: f.mode.Perm(), MTime: r.time}}
		if f.served {
			entry.FileInfo.Owner, entry.FileInfo.Group = "troupe", "troupe"
		}
		switch f.mode.Type() {
		case fs.ModeDir:
			entry.Type = files.TypeDir
		case fs.ModeSymlink:
			entry.Type, entry.Source = files.TypeSymlink, string(f.data)
		default:
			if entry.Source = filepath.Join(r.work, "staged", f.path); f.served {
				entry.Type = files.TypeConfigNoReplace
			}
			if err := errors.Join(os.MkdirAll(filepath.Dir(entry.Source), 0o700), os.WriteFile(entry.Source, f.data, 0o600)); err != nil {
				return nil, err
			}
		}
		entries = append(entries, entry)
	}
	return entries, nil
}
