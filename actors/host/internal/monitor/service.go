package monitor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/troupe-zk/troupe/messages/acl"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/admin"
	"github.com/troupe-zk/troupe/netio/report"
	"github.com/troupe-zk/troupe/persistence/tree"
)

// askLimit is how long an actor has to answer before a listing goes without it.
const askLimit = 2 * time.Second

// Stats are the service's figures.
func (m *Monitor) Stats() report.Stats {
	stats, counts := m.server.Meter().Stats(), m.treeCounts()
	stats.Zxid = m.server.Tree().Applied()
	stats.Nodes, stats.Ephemerals, stats.GlobalSessions, stats.DataBytes = counts.Nodes+1, counts.Ephemerals, counts.Sessions, counts.Bytes
	stats.Watches, stats.DigestMismatches = m.server.WatchCount(), m.server.DigestMismatches()
	return stats
}

// treeCounts does not wait for a member that is loading a snapshot.
func (m *Monitor) treeCounts() tree.Counts {
	t := m.server.Tree()
	if m.server.Serving() {
		t.RLock()
	} else if !t.TryRLock() {
		return *m.counts.Load()
	}
	defer t.RUnlock()
	counts := t.Counts()
	m.counts.Store(&counts)
	return counts
}

// Connections lists the client sockets.
func (m *Monitor) Connections() []report.Connection { return m.server.Meter().Connections() }

// ResetStats is srst.
func (m *Monitor) ResetStats() { m.server.Meter().ResetStats() }

// ResetConnectionStats is crst.
func (m *Monitor) ResetConnectionStats() { m.server.Meter().ResetConnectionStats() }

// Sessions lists the ensemble's sessions and this server's local ones, by id.
func (m *Monitor) Sessions() []report.Session {
	ctx, cancel := context.WithTimeout(context.Background(), askLimit)
	defer cancel()
	sessions, deadlines := m.server.LocalSessions(ctx), m.server.Deadlines(ctx)

	t := m.server.Tree()
	t.RLock()
	for _, s := range t.Sessions() {
		sessions = append(sessions, report.Session{
			ID: report.SessionID(s.ID), Timeout: s.Timeout, Expires: deadlines[s.ID], Ephemerals: t.Ephemerals(s.ID),
		})
	}
	t.RUnlock()
	slices.SortFunc(sessions, func(a, b report.Session) int { return cmp.Compare(a.ID, b.ID) })
	return sessions
}

// Watches lists the watches on data.
func (m *Monitor) Watches() []report.Watch { return m.server.Watches() }

// WatchSummary counts them.
func (m *Monitor) WatchSummary() report.WatchSummary { return m.server.WatchSummary() }

// Digest is the tree's checksum, and the zxid that it belongs to.
func (m *Monitor) Digest() (zab.Zxid, uint64, error) {
	t := m.server.Tree()
	t.RLock()
	defer t.RUnlock()
	return t.Applied(), t.Digest(), nil
}

// Authorize checks a credential against the root's ACL. As on Apache, it has only
// the identity of its own scheme.
func (m *Monitor) Authorize(scheme string, credential []byte, from netip.Addr) error {
	var id jute.ID
	switch scheme {
	case acl.Digest:
		if m.server.Digests().Off {
			return errors.New("the digest scheme is turned off")
		}
		id = m.server.Digests().ID(string(credential))
	case acl.X509:
		id = jute.ID{Scheme: acl.X509, ID: string(credential)}
	case acl.IP:
		id = jute.ID{Scheme: acl.IP, ID: from.WithZone("").String()}
	default:
		return fmt.Errorf("the scheme %.32q cannot be used on the admin port", scheme)
	}
	// Before that the tree may be older than its ACLs.
	if !m.server.Serving() || !m.server.MayAdminister(id) {
		return admin.ErrNotAuthorized
	}
	return nil
}
