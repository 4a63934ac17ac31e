package monitor

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/troupe-zk/troupe/actors/client"
	"github.com/troupe-zk/troupe/netio/report"
)

const (
	shownChildren = 1000
	shownText     = 64 << 10
	shownBinary   = 4 << 10
)

// Browse reads a node through the client port, in a session of its own. So ACLs,
// required logins and users' processors hold as they do for any local client.
func (m *Monitor) Browse(ctx context.Context, visit report.Visit) (report.Node, error) {
	port, _ := m.server.ClientAddrs()
	switch {
	case !port.IsValid():
		return report.Node{}, errors.New("this server has no plain client port: use troupe cli, which takes a certificate")
	case port.Addr().IsUnspecified():
		port = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), port.Port())
	}
	options := []client.Option{client.WithReadOnly()}
	switch visit.Scheme {
	case "":
	case "digest":
		options = append(options, client.WithDigest(visit.User, visit.Password))
	case "sasl":
		options = append(options, client.WithSASL(visit.User, visit.Password))
	default:
		return report.Node{}, fmt.Errorf("the scheme must be digest or sasl, not %.32q", visit.Scheme)
	}
	session, err := client.Connect(ctx, port.String(), options...)
	if err != nil {
		return report.Node{}, err
	}
	defer session.Close()
	return readNode(ctx, session, visit.Path)
}

func readNode(ctx context.Context, session *client.Client, path string) (report.Node, error) {
	value, stat, refusal := session.Get(ctx, path)
	if refusal != nil && !errors.Is(refusal, client.ErrNoAuth) {
		return report.Node{}, refusal
	}
	node := report.Node{Path: path, Children: []string{}, ACL: []string{}, Stat: [][2]string{}}
	// Whoever may administer a node may read its ACL, if nothing else.
	list, aclStat, err := session.GetACL(ctx, path)
	if err == nil {
		stat = aclStat
	}
	for _, entry := range list {
		node.ACL = append(node.ACL, entry.String())
	}
	if err == nil || refusal == nil {
		node.Stat, node.NumChildren = statRows(stat), stat.NumChildren
	}
	if refusal == nil {
		node.Value, node.Hex, node.Truncated = showValue(value)
		var names []string
		names, _, refusal = session.Children(ctx, path)
		slices.Sort(names)
		node.Children = append(node.Children, names[:min(len(names), shownChildren)]...)
	}
	if refusal != nil {
		node.Refusal = refusal.Error()
	}
	return node, nil
}

func showValue(value []byte) (text string, isHex, truncated bool) {
	binary := func(r rune) bool { return unicode.IsControl(r) && !unicode.IsSpace(r) }
	if text = string(value); utf8.ValidString(text) && !strings.ContainsFunc(text, binary) {
		return strings.ToValidUTF8(text[:min(len(text), shownText)], ""), false, len(text) > shownText
	}
	return hex.Dump(value[:min(len(value), shownBinary)]), true, len(value) > shownBinary
}

func statRows(s client.Stat) [][2]string {
	id := func(n int64) string { return "0x" + strconv.FormatUint(uint64(n), 16) }
	return [][2]string{
		{"cZxid", id(s.Czxid)}, {"ctime", s.Ctime.Format(time.RFC3339)},
		{"mZxid", id(s.Mzxid)}, {"mtime", s.Mtime.Format(time.RFC3339)}, {"pZxid", id(s.Pzxid)},
		{"cversion", fmt.Sprint(s.Cversion)}, {"dataVersion", fmt.Sprint(s.Version)}, {"aclVersion", fmt.Sprint(s.Aversion)},
		{"ephemeralOwner", id(s.EphemeralOwner)}, {"dataLength", fmt.Sprint(s.DataLength)}, {"numChildren", fmt.Sprint(s.NumChildren)},
	}
}
