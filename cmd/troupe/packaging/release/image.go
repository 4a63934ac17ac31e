package main

import (
	"bytes"
	"fmt"
	"io"
	"io/fs"
	"slices"

	"github.com/google/go-containerregistry/pkg/name"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/empty"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/tarball"
)

// imageUser is the user and the group of the official ZooKeeper image, so that
// volumes which it has written can be used as they are.
const imageUser = 1000

// writeImage writes an image in the form that docker load and podman load read.
func (r *release) writeImage(t target, c contents) error {
	var root bytes.Buffer
	if err := r.writeTar(&root, imageFiles(c)); err != nil {
		return err
	}
	layer, err := tarball.LayerFromOpener(func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(root.Bytes())), nil }, tarball.WithCompressedCaching)
	if err != nil {
		return err
	}
	image, err := mutate.ConfigFile(empty.Image, &v1.ConfigFile{
		OS: t.os, Architecture: t.arch, Created: v1.Time{Time: r.time}, RootFS: v1.RootFS{Type: "layers"},
		Config: v1.Config{
			User: fmt.Sprintf("%d:%d", imageUser, imageUser),
			// The server has the defaults of the other variables. Set here, they
			// would each draw a warning when a zoo.cfg is mounted.
			Env:          []string{"PATH=/usr/bin", "ZOO_CONF_DIR=/conf"},
			Cmd:          []string{"zkServer.sh", "start-foreground"},
			WorkingDir:   "/",
			ExposedPorts: map[string]struct{}{"2181/tcp": {}, "2888/tcp": {}, "3888/tcp": {}, "8080/tcp": {}},
			Volumes:      map[string]struct{}{"/data": {}, "/datalog": {}},
			Labels: map[string]string{
				"org.opencontainers.image.title": "troupe", "org.opencontainers.image.description": summary, "org.opencontainers.image.version": r.version,
			},
		},
	})
	if err != nil {
		return err
	}
	if image, err = mutate.AppendLayers(image, layer); err != nil {
		return err
	}
	tag, err := name.NewTag("troupe:" + r.version)
	if err != nil {
		return err
	}
	return r.publish(fmt.Sprintf("troupe_%s_%v.image.tar", r.version, t), func(w io.Writer) error { return tarball.Write(tag, image, w) })
}

func imageFiles(c contents) []file {
	files := slices.Concat(under("usr/bin", append(scriptLinks("troupe"), c.program)...), under("usr/share/doc/troupe", c.notices), []file{
		plain("etc/passwd", fmt.Appendf(nil, "zookeeper:x:%d:%[1]d::/tmp:/nonexistent\n", imageUser)),
		plain("etc/group", fmt.Appendf(nil, "zookeeper:x:%d:\n", imageUser)),
		{path: "tmp", mode: fs.ModeDir | fs.ModeSticky | 0o777},
	})
	for _, dir := range []string{"conf", "data", "datalog", "logs"} {
		files = append(files, file{path: dir, mode: fs.ModeDir | 0o755, served: true})
	}
	return files
}
