package cli

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/troupe-zk/troupe/cmd/internal/data"
	"github.com/troupe-zk/troupe/persistence/apache"
	"github.com/troupe-zk/troupe/persistence/store"
)

// placeFlags help the data commands to find what an argument names.
type placeFlags struct {
	logDir string
	apache bool
}

func (p *placeFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&p.logDir, "log-dir", "", "the server's dataLogDir, if it has one and no zoo.cfg is given")
}

func (p *placeFlags) registerSource(cmd *cobra.Command) {
	p.register(cmd)
	cmd.Flags().BoolVar(&p.apache, "apache", false, "read Apache ZooKeeper's files, also if Troupe's lie beside them")
}

// source takes a backup, a directory, a zoo.cfg, or nothing for what troupe serve
// would use.
func (p *placeFlags) source(args []string) (data.Source, error) {
	if len(args) > 0 {
		switch info, err := os.Stat(args[0]); {
		case err != nil:
			return data.Source{}, err
		case info.IsDir():
			return data.Source{Dirs: data.Dirs{DataDir: dataDirOf(args[0]), LogDir: p.logDir}, Apache: p.apache}, nil
		case data.IsBackup(args[0]):
			return data.Source{File: args[0]}, nil
		}
	}
	config, err := new(settingFlags).load(args)
	if err != nil && len(args) > 0 {
		return data.Source{}, fmt.Errorf("%s is no backup, and no usable zoo.cfg: %w", args[0], err)
	} else if err != nil {
		return data.Source{}, err
	}
	storage := config.Storage
	dirs := data.Dirs{DataDir: storage.DataDir, LogDir: cmp.Or(p.logDir, storage.LogDir)}
	return data.Source{Dirs: dirs, Apache: p.apache, TrustEmpty: storage.TrustEmpty}, nil
}

// dirs is source for a place to write to, which need not exist.
func (p *placeFlags) dirs(args []string) (data.Dirs, error) {
	source, err := p.source(args)
	switch {
	case len(args) == 0:
	case source.File != "":
		err = fmt.Errorf("%s is a backup, where a zoo.cfg or a data directory is needed", args[0])
	case filepath.Ext(args[0]) != ".cfg": // a mistyped zoo.cfg must not become a directory
		if _, statErr := os.Stat(args[0]); errors.Is(statErr, os.ErrNotExist) {
			return data.Dirs{DataDir: args[0], LogDir: p.logDir}, nil
		}
	}
	return source.Dirs, err
}

// dataDirOf also takes the folder inside a data directory, which is where the files are.
func dataDirOf(dir string) string {
	dir = filepath.Clean(dir)
	_, err := os.Stat(filepath.Join(dir, "meta"))
	if name := filepath.Base(dir); name == apache.Folder || name == store.Folder && err == nil {
		return filepath.Dir(dir)
	}
	return dir
}
