package server

import (
	"context"
	"net/netip"
	"time"

	"github.com/troupe-zk/troupe/actors/server/connection"
	"github.com/troupe-zk/troupe/actors/server/session"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/acl"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/report"
)

// ClientAddrs returns the client ports as they are bound now. One that is not is zero.
func (s *Server) ClientAddrs() (plain, secure netip.AddrPort) {
	return s.service.clients.Ports.ByKind()
}

// Meter counts the clients' traffic.
func (s *Server) Meter() *connection.Meter { return s.service.clients.Meter }

// WatchCount is the number of watches that are set on this server.
func (s *Server) WatchCount() int { return s.service.shared.Registry.WatchCount() }

// DigestMismatches counts the times that a learner's tree differed from this leader's.
func (s *Server) DigestMismatches() uint64 { return s.service.processors.DigestMismatches.Load() }

// Caller is an outsider with these identities, as ACLs see it.
func (s *Server) Caller(ids ...jute.ID) acl.Caller {
	for _, id := range ids {
		if id.Scheme == acl.Digest && id.ID == s.service.shared.SuperDigest ||
			id.Scheme == acl.X509 && id.ID != "" && id.ID == s.service.shared.X509SuperUser {
			return s.service.shared.Caller([]jute.ID{{Scheme: acl.Super}})
		}
	}
	return s.service.shared.Caller(ids)
}

// Digests says how the digest scheme works here.
func (s *Server) Digests() acl.Digests { return s.service.shared.Digests }

// WatchSummary counts the watches on data, without looking at each.
func (s *Server) WatchSummary() report.WatchSummary {
	summary := s.service.shared.Registry.WatchSummary()
	return report.WatchSummary{Sessions: summary.Watchers, Paths: summary.Paths, Total: summary.Total}
}

// Watches lists the watches on data.
func (s *Server) Watches() []report.Watch {
	list := make([]report.Watch, 0, s.WatchSummary().Total)
	s.service.shared.Registry.EachWatch(func(session jute.SessionID, path string) {
		list = append(list, report.Watch{Session: report.SessionID(session), Path: path})
	})
	return list
}

// Deadlines gives the time at which each session expires. Only a leader knows.
// Like LocalSessions, it asks an actor, and is empty if ctx ends before the answer.
func (s *Server) Deadlines(ctx context.Context) map[jute.SessionID]time.Time {
	tenure := s.service.tenure.Load()
	if tenure == nil || !tenure.Open() || tenure.Role != zab.Leading && tenure.Role != zab.Standalone {
		return nil
	}
	reply := make(chan map[jute.SessionID]time.Time, 1)
	return ask(ctx, tenure.Tracker, session.ListDeadlines{Reply: reply}, reply)
}

// LocalSessions lists the sessions that only this server knows.
func (s *Server) LocalSessions(ctx context.Context) []report.Session {
	if !s.service.booted.Load() {
		return nil
	}
	reply := make(chan []report.Session, 1)
	return ask(ctx, s.service.shared.Clients, connection.ListLocalSessions{Reply: reply}, reply)
}

func ask[T any](ctx context.Context, actor *stage.Ref, question stage.Message, reply <-chan T) (answer T) {
	actor.Post(question)
	select {
	case answer = <-reply:
	case <-ctx.Done():
	}
	return answer
}
