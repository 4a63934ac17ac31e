package data

import (
	"errors"
	"path/filepath"

	"github.com/troupe-zk/troupe/persistence/apache"
	"github.com/troupe-zk/troupe/persistence/store"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

// Export writes a source's tree into dataDir, for Apache ZooKeeper to start from.
func Export(c *Console, source Source, dataDir string) error {
	if source.File == "" && !source.isApache() && source.has(store.Folder) {
		// A running server would take writes that the export lacks. Files that
		// cannot be locked for another reason are a read-only copy.
		lock, err := vfs.OS{}.Lock(source.String())
		if errors.Is(err, vfs.ErrLocked) {
			return errors.New("a server is running on " + source.DataDir + ": stop it first, or export a backup")
		} else if err == nil {
			defer lock.Close()
		}
	}
	data, err := source.loadAndWarn(c)
	if err != nil {
		return err
	}
	total := int64(data.Tree.Counts().Nodes)
	defer c.endProgress()
	if err := apache.Export(vfs.OS{}, dataDir, data, func(done int64) { c.progress("writing", done, total) }); err != nil {
		return err
	}
	c.say("exported %s to %s", describe(data.Tree), filepath.Join(dataDir, apache.Folder))
	return nil
}
