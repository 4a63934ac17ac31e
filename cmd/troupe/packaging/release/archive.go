package main

import (
	"archive/tar"
	"archive/zip"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"slices"
)

// writeArchive lays the files out as Apache's archive does, with bin beside conf.
func (r *release) writeArchive(t target, c contents) error {
	name := fmt.Sprintf("troupe_%s_%v", r.version, t)
	files := slices.Concat(under("bin", c.program), []file{plain("conf/zoo_sample.cfg", c.config.data), c.notices}, c.docs)
	if t.os == "windows" {
		files = append(files, under("completions", c.powerShell)...)
		return r.publish(name+".zip", func(w io.Writer) error { return r.writeZip(w, under(name, files...)) })
	}
	files = slices.Concat(files, under("bin", scriptLinks("troupe")...), under("man/man1", c.pages...), under("completions", c.bash, c.zsh, c.fish))
	return r.publish(name+".tar.gz", func(w io.Writer) error {
		zipper := gzip.NewWriter(w)
		return errors.Join(r.writeTar(zipper, under(name, files...)), zipper.Close())
	})
}

func (r *release) writeZip(w io.Writer, files []file) error {
	archive := zip.NewWriter(w)
	for _, f := range files {
		entry, err := archive.CreateHeader(&zip.FileHeader{Name: f.path, Method: zip.Deflate, Modified: r.time})
		if err == nil {
			_, err = entry.Write(f.data)
		}
		if err != nil {
			return err
		}
	}
	return archive.Close()
}

func (r *release) writeTar(w io.Writer, files []file) error {
	archive := tar.NewWriter(w)
	for _, f := range withParents(files) {
		header, body := &tar.Header{Name: f.path, Mode: int64(f.mode.Perm()), ModTime: r.time}, []byte(nil)
		switch f.mode.Type() {
		case fs.ModeDir:
			header.Typeflag, header.Name = tar.TypeDir, f.path+"/"
		case fs.ModeSymlink:
			header.Typeflag, header.Linkname = tar.TypeSymlink, string(f.data)
		default:
			header.Size, body = int64(len(f.data)), f.data
		}
		if f.mode&fs.ModeSticky != 0 {
			header.Mode |= 0o1000
		}
		if f.served {
			header.Uid, header.Gid = imageUser, imageUser
		}
		err := archive.WriteHeader(header)
		if err == nil {
			_, err = archive.Write(body)
		}
		if err != nil {
			return err
		}
	}
	return archive.Close()
}

// withParents puts each file behind its folders.
func withParents(files []file) (all []file) {
	seen := map[string]bool{".": true}
	var add func(file)
	add = func(f file) {
		if !seen[f.path] {
			seen[f.path] = true
			add(file{path: path.Dir(f.path), mode: fs.ModeDir | 0o755})
			all = append(all, f)
		}
	}
	for _, f := range files {
		add(f)
	}
	return all
}
