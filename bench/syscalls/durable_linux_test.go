//go:build interop

package syscalls

import (
	"fmt"
	"math"
	"net"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/bench/cluster"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/bench/wire"
	"github.com/troupe-zk/troupe/messages/jute"
)

// A create's name is in its record and in its reply, which ties the two together.
var nodeName = regexp.MustCompile(`/traced-\d+-\d+-`)

const (
	rounds   = 20
	pipeline = 5
)

// createNodes writes through every member at once, alone and in bursts that share an fsync.
func createNodes(t *testing.T) func(*cluster.Cluster) {
	return func(c *cluster.Cluster) {
		var conns []*wire.Conn
		for _, m := range c.Members {
			conns = append(conns, wire.Open(t, m.Addr))
		}
		for round := range rounds {
			burst := 1 + round%2*(pipeline-1)
			for i, conn := range conns {
				for range burst {
					conn.Send(conn.Request(jute.OpCreate, &jute.CreateRequest{Path: fmt.Sprintf("/traced-%d-%d-", i, conn.Xid), ACL: jute.OpenACL()}))
				}
			}
			for _, conn := range slices.Repeat(conns, burst) {
				header, _ := conn.Reply()
				expect.Equal(t, header.Code, jute.OK)
			}
		}
	}
}

const createsPerMember = rounds / 2 * (1 + pipeline)

// syncedBetween reports whether an fsync of a file began after one line, and ended before another.
func syncedBetween(calls []*sysCall, file string, after, before int) bool {
	return slices.ContainsFunc(calls, func(c *sysCall) bool {
		return c.isSync() && !c.failed && c.began > after && c.ended < before && c.file() == file
	})
}

// createdBy returns the call that created a file.
func createdBy(calls []*sysCall, file string) *sysCall {
	for _, c := range calls {
		if c.name == "openat" && strings.Contains(c.args, `"`+file+`"`) && strings.Contains(c.args, "O_CREAT") {
			return c
		}
	}
	return nil
}

// durableOn reports whether a member had a node's record, and the name of the file that holds
// it, on its disk in dataLogDir before a line of the trace.
func durableOn(calls []*sysCall, m *cluster.Member, name string, before int) bool {
	return slices.ContainsFunc(calls, func(write *sysCall) bool {
		if write.failed || !strings.Contains(write.args, name) || !strings.HasPrefix(write.file(), logDir(m)+"/") {
			return false
		}
		created := createdBy(calls, write.file())
		return syncedBetween(calls, write.file(), write.ended, before) &&
			created != nil && syncedBetween(calls, filepath.Dir(write.file()), created.ended, before)
	})
}

// acknowledgements counts the replies to creates, and lists those that left before a
// majority had the record on disk.
func acknowledgements(c *cluster.Cluster, calls []*sysCall) (count int, early []string) {
	seen := map[string]bool{}
	for _, reply := range calls {
		if !slices.ContainsFunc(c.Members, func(m *cluster.Member) bool { return strings.Contains(reply.file(), "["+m.Addr+"->") }) {
			continue
		}
		for _, name := range nodeName.FindAllString(reply.args, -1) {
			holders := slices.DeleteFunc(slices.Clone(c.Members), func(m *cluster.Member) bool { return !durableOn(calls, m, name, reply.began) })
			if seen[name] = true; 2*len(holders) <= len(c.Members) {
				early = append(early, name)
			}
		}
	}
	return len(seen), early
}

func TestNoWriteIsAcknowledgedBeforeItsFsync(t *testing.T) {
	for _, voters := range []int{1, 3} {
		t.Run(fmt.Sprint(voters, " voters"), func(t *testing.T) {
			c, calls := traced(t, voters, map[string]string{"snapCount": "20"}, createNodes(t))
			count, early := acknowledgements(c, calls)
			expect.Equal(t, count, voters*createsPerMember)
			expect.Equal(t, early, nil)
			for _, m := range c.Members {
				expectSafeRenames(t, m, calls)
				expectSocketSettings(t, m, calls)
			}
		})
	}
}

// This also shows that the test above can fail.
func TestForceSyncNoReachesTheKernel(t *testing.T) {
	c, calls := traced(t, 1, map[string]string{"forceSync": "no"}, createNodes(t))
	count, early := acknowledgements(c, calls)
	expect.Equal(t, count, createsPerMember)
	if len(early) < count/2 {
		t.Fatalf("with forceSync=no, %d of %d replies still waited for an fsync", count-len(early), count)
	}
}

var quoted = regexp.MustCompile(`"([^"]+)"`)

// expectSafeRenames checks that snapshots, which snapCount asks for, and the meta file are
// synced after their last write and before they get their names, and the directory after.
func expectSafeRenames(t *testing.T, m *cluster.Member, calls []*sysCall) {
	t.Helper()
	renamed := map[string]bool{}
	for i, rename := range calls {
		paths := quoted.FindAllStringSubmatch(rename.args, 2)
		if !strings.HasPrefix(rename.name, "rename") || rename.failed || !strings.HasPrefix(paths[0][1], m.DataDir+"/") {
			continue
		}
		from, to, written := paths[0][1], paths[1][1], 0
		for _, c := range calls[:i] {
			if strings.Contains(c.name, "write") && c.file() == from {
				written = c.ended
			}
		}
		if !syncedBetween(calls, from, written, rename.began) || !syncedBetween(calls, filepath.Dir(to), rename.ended, math.MaxInt) {
			t.Errorf("%s gets its name without an fsync before, or without one of its directory after", to)
		}
		kind, _, _ := strings.Cut(filepath.Base(to), "-")
		renamed[kind] = true
	}
	if !renamed["meta"] || !renamed["snapshot"] {
		t.Errorf("%v has written %v into its dataDir, and not a meta file and a snapshot", m, renamed)
	}
}

// expectSocketSettings checks that the client port is bound to its address alone, and that
// its connections do not delay small replies.
func expectSocketSettings(t *testing.T, m *cluster.Member, calls []*sysCall) {
	t.Helper()
	host, port, err := net.SplitHostPort(m.Addr)
	expect.OK(t, err)
	bound, undelayed := false, false
	for _, c := range calls {
		if c.name == "bind" && !c.failed && strings.Contains(c.args, "htons("+port+")") {
			if bound = true; !strings.Contains(c.args, `"`+host+`"`) {
				t.Errorf("%v binds its client port as %s", m, c.args)
			}
		}
		undelayed = undelayed || c.name == "setsockopt" && strings.Contains(c.file(), "["+m.Addr+"->") && strings.Contains(c.args, "TCP_NODELAY, [1]")
	}
	if !bound || !undelayed {
		t.Errorf("%v has bound its client port: %v, and set TCP_NODELAY: %v", m, bound, undelayed)
	}
}
