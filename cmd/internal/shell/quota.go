package shell

import (
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/troupe-zk/troupe/actors/client"
)

// A quota on /a/b is two nodes that clients create under /zookeeper/quota/a/b.
// The server reads the first and keeps the second up to date.
const (
	quotaRoot  = "/zookeeper/quota"
	limitsNode = "/zookeeper_limits"
	statsNode  = "/zookeeper_stats"
	noLimit    = -1
)

var (
	errNoQuota = errors.New("the node has no quota")
	quotaKeys  = map[string]string{"-n": "count", "-b": "bytes", "-N": "countHardLimit", "-B": "byteHardLimit"}
)

// totals is the content of either node.
type totals map[string]int64

func parseTotals(data []byte) totals {
	t := totals{}
	for _, key := range quotaKeys {
		t[key] = noLimit
	}
	for _, field := range strings.FieldsFunc(string(data), func(c rune) bool { return c == ',' || c == ';' }) {
		key, value, _ := strings.Cut(strings.TrimSuffix(field, "="), "=")
		if n, err := strconv.ParseInt(value, 10, 64); err == nil {
			t[key] = n
		}
	}
	return t
}

// limits encodes as Apache does, down to the stray "=".
func (t totals) limits() []byte {
	return fmt.Appendf(nil, "count=%d,bytes=%d=;byteHardLimit=%d;countHardLimit=%d", t["count"], t["bytes"], t["byteHardLimit"], t["countHardLimit"])
}

func (s *Shell) readTally(ctx context.Context, in input, node string) (totals, client.Stat, error) {
	if !strings.HasPrefix(in.path(), "/") || in.path() == "/" || strings.HasPrefix(in.path()+"/", "/zookeeper/") {
		return nil, client.Stat{}, in.misuse("a quota needs a path below / and outside /zookeeper, not %q", in.path())
	}
	data, stat, err := s.zk.Get(ctx, quotaRoot+in.path()+node)
	if errors.Is(err, client.ErrNoNode) {
		err = &client.Error{Op: in.cmd.name, Path: in.path(), Err: errNoQuota}
	}
	return parseTotals(data), stat, err
}

func (s *Shell) setQuota(ctx context.Context, in input) error {
	limits, stat, err := s.readTally(ctx, in, limitsNode)
	isNew := errors.Is(err, errNoQuota)
	if err != nil && !isNew {
		return err
	}
	given := false
	for flag, key := range quotaKeys {
		if limits[key], err = in.count(flag, limits[key]); err != nil {
			return err
		}
		given = given || in.has(flag)
	}
	switch {
	case !given:
		return in.misuse("give at least one limit")
	case isNew:
		err = s.createQuota(ctx, in.path(), limits)
	default:
		_, err = s.zk.Set(ctx, quotaRoot+in.path()+limitsNode, limits.limits(), stat.Version)
	}
	return s.done(in.path(), err)
}

func (s *Shell) createQuota(ctx context.Context, limited string, limits totals) error {
	found, _, err := s.zk.Exists(ctx, limited)
	if err != nil {
		return err
	} else if !found {
		return &client.Error{Op: "setquota", Path: limited, Err: client.ErrNoNode}
	}
	if err := s.checkNotNested(ctx, limited); err != nil {
		return err
	}
	dir := quotaRoot + limited
	if err := s.zk.EnsurePath(ctx, dir); err != nil {
		return err
	}
	_, err = s.zk.Multi(ctx, client.CreateOp(dir+limitsNode, limits.limits()), client.CreateOp(dir+statsNode, []byte("count=0,bytes=0")))
	return err
}

// checkNotNested refuses a quota above or below another, as zkCli does: the
// server would count each node for only the nearest.
func (s *Shell) checkNotNested(ctx context.Context, limited string) error {
	nested := func(other string) error {
		return fmt.Errorf("setquota %s: %s has a quota already, and quotas do not nest", limited, other)
	}
	for above := path.Dir(limited); above != "/"; above = path.Dir(above) {
		if found, _, err := s.zk.Exists(ctx, quotaRoot+above+limitsNode); err != nil {
			return err
		} else if found {
			return nested(above)
		}
	}
	err := s.walk(ctx, quotaRoot+limited, walk{depth: unlimited, visit: func(n *visited) error {
		if slices.Contains(n.children, limitsNode[1:]) {
			return nested(strings.TrimPrefix(n.path, quotaRoot))
		}
		return nil
	}})
	if errors.Is(err, client.ErrNoNode) {
		return nil
	}
	return err
}

func (s *Shell) listQuota(ctx context.Context, in input) error {
	limits, _, err := s.readTally(ctx, in, limitsNode)
	if err != nil {
		return err
	}
	used, _, err := s.readTally(ctx, in, statsNode)
	if err != nil {
		return err
	}
	type usage struct {
		Used int64 `json:"used"`
		Soft int64 `json:"softLimit"`
		Hard int64 `json:"hardLimit"`
	}
	nodes := usage{used["count"], limits["count"], limits["countHardLimit"]}
	bytes := usage{used["bytes"], limits["bytes"], limits["byteHardLimit"]}
	describe := func(u usage) string {
		return strings.ReplaceAll(fmt.Sprintf("%d used, soft limit %d, hard limit %d\n", u.Used, u.Soft, u.Hard), "limit -1", "limit none")
	}
	s.print("nodes: "+describe(nodes)+"bytes: "+describe(bytes), struct {
		Path  string `json:"path"`
		Nodes usage  `json:"nodes"`
		Bytes usage  `json:"bytes"`
	}{in.path(), nodes, bytes})
	return nil
}

func (s *Shell) deleteQuota(ctx context.Context, in input) error {
	limits, stat, err := s.readTally(ctx, in, limitsNode)
	if err != nil {
		return err
	}
	dir, some := quotaRoot+in.path(), false
	for flag, key := range quotaKeys {
		if in.has(flag) {
			limits[key], some = noLimit, true
		}
	}
	if some {
		_, err = s.zk.Set(ctx, dir+limitsNode, limits.limits(), stat.Version)
		return s.done(in.path(), err)
	}
	err = s.zk.DeleteAll(ctx, dir)
	for dir = path.Dir(dir); err == nil && dir != quotaRoot; dir = path.Dir(dir) {
		err = s.zk.Delete(ctx, dir, client.AnyVersion)
	}
	if errors.Is(err, client.ErrNotEmpty) { // it leads to another quota
		err = nil
	}
	return s.done(in.path(), err)
}
