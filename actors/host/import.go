package host

import (
	"time"

	"github.com/troupe-zk/troupe/actors/server"
	"github.com/troupe-zk/troupe/persistence/apache"
	"github.com/troupe-zk/troupe/persistence/tree"
)

// progressGap is the time between the log lines of a long import.
const progressGap = time.Second

// importApache takes over what Apache ZooKeeper left in the data directories.
func (h *Server) importApache(opts *server.Options) error {
	c, into := h.config, opts.Member.Store
	if c.Membership != nil && !c.Ensemble.ObserverSyncs && !c.Membership.IsVoter(c.MyID) {
		return nil // it keeps nothing on disk, and takes all from the leader
	}
	reported := time.Now()
	return apache.Import(apache.Options{
		Dirs:       apache.Dirs{FS: into.FS, DataDir: into.DataDir, LogDir: into.LogDir},
		TrustEmpty: c.Storage.TrustEmpty,
		Ensemble:   c.Membership != nil,
		Imported:   func(t *tree.Tree) { opts.Imported = t },
		Progress: func(path string, done, total int64) {
			if time.Since(reported) >= progressGap {
				reported = time.Now()
				h.log.Info().Str("file", path).Int64("percent", 100*done/max(total, 1)).Msg("importing")
			}
		},
	}, into)
}
