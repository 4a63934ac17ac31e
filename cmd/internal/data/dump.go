package data

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/report"
	"github.com/troupe-zk/troupe/persistence/offline"
	"github.com/troupe-zk/troupe/persistence/tree"
)

// A row is one line of a dump, as text or as JSON. None holds a session's password.
type row interface{ text() string }

type printer struct {
	*bufio.Writer
	asJSON bool
}

func (p printer) print(r row) error {
	if p.asJSON {
		return json.NewEncoder(p).Encode(r)
	}
	_, err := fmt.Fprintln(p, report.Printable(r.text()))
	return err
}

// DumpTree lists a source's sessions, and then its nodes by path.
func DumpTree(c *Console, source Source, asJSON bool) error {
	data, err := source.loadAndWarn(c)
	if err != nil {
		return err
	}
	t, out := data.Tree, printer{bufio.NewWriter(c.Out), asJSON}
	for _, s := range t.Sessions() {
		if err := out.print(sessionRow{s.ID.String(), s.Timeout.Milliseconds()}); err != nil {
			return err
		}
	}
	paths := make([]string, 0, t.Counts().Nodes)
	for n := range t.Nodes {
		paths = append(paths, n.Path)
	}
	slices.Sort(paths)
	for _, path := range paths {
		ref, _ := t.Find(path)
		if err := out.print(newNodeRow(path, ref)); err != nil {
			return err
		}
	}
	return out.Flush()
}

// DumpLog lists the transactions that a server's log still holds.
func DumpLog(c *Console, source Source, asJSON bool) error {
	if source.File != "" || source.isApache() {
		return fmt.Errorf("--log lists only Troupe's own log, and %v has none", source)
	}
	disk, err := source.openReadOnly(offline.Skip)
	if err != nil {
		return err
	}
	defer disk.Close()
	out := printer{bufio.NewWriter(c.Out), asJSON}
	err = offline.Transactions(disk, disk.History().Base, func(record *zab.Record, tx *txn.Txn) error {
		return out.print(newTxnRow(record, tx))
	})
	return errors.Join(err, out.Flush())
}

type sessionRow struct {
	Session string `json:"session"`
	Timeout int64  `json:"timeoutMs"`
}

func (r sessionRow) text() string {
	return fmt.Sprintf("session %s timeout=%dms", r.Session, r.Timeout)
}

// value is a node's data: in Data if it is UTF-8, else in Base64, and if null in neither.
type value struct {
	Data   *string `json:"data,omitempty"`
	Base64 []byte  `json:"dataBase64,omitempty"`
}

func newValue(data []byte) value {
	if data == nil || !utf8.Valid(data) {
		return value{Base64: data}
	}
	return value{Data: new(string(data))}
}

func (v value) text() string {
	switch {
	case v.Data != nil:
		return fmt.Sprintf("data=%q", *v.Data)
	case v.Base64 != nil:
		return fmt.Sprintf("data=%q", v.Base64)
	}
	return "data=null"
}

func aclTexts(list []jute.ACL) (texts []string) {
	if list == nil {
		list = jute.OpenACL()
	}
	for _, a := range list {
		texts = append(texts, fmt.Sprintf("%s:%s:%v", a.ID.Scheme, a.ID.ID, a.Perms))
	}
	return texts
}

func timeText(millis int64) string {
	return time.UnixMilli(millis).UTC().Format("2006-01-02T15:04:05.000Z")
}

// life says when a node goes by itself.
type life struct {
	Kind  string `json:"kind,omitempty"`
	Owner string `json:"owner,omitempty"`
	TTL   int64  `json:"ttlMs,omitempty"`
}

func newLife(kind txn.NodeKind, owner jute.SessionID, ttl int64) life {
	l := life{Kind: kind.String(), TTL: ttl}
	if kind == txn.Ephemeral {
		l.Owner = owner.String()
	}
	return l
}

func (l life) text() string {
	switch {
	case l.Owner != "":
		return l.Kind + "=" + l.Owner
	case l.TTL != 0:
		return fmt.Sprintf("%s=%dms", l.Kind, l.TTL)
	}
	return l.Kind
}

type nodeRow struct {
	Path string `json:"path"`
	life
	value
	ACL      []string `json:"acl"`
	Czxid    string   `json:"czxid"`
	Mzxid    string   `json:"mzxid"`
	Pzxid    string   `json:"pzxid"`
	Ctime    string   `json:"ctime"`
	Mtime    string   `json:"mtime"`
	Version  int32    `json:"version"`
	Cversion int32    `json:"cversion"`
	Aversion int32    `json:"aversion"`
	Children int32    `json:"numChildren"`
}

func newNodeRow(path string, ref tree.Ref) nodeRow {
	n, stat := ref.Node(), ref.Stat()
	return nodeRow{
		path, newLife(n.Kind, n.Owner, n.TTL), newValue(n.Data), aclTexts(n.ACL),
		n.Czxid.String(), n.Mzxid.String(), n.Pzxid.String(), timeText(n.Ctime), timeText(n.Mtime),
		n.Version, stat.Cversion, n.Aversion, stat.NumChildren,
	}
}

func (r nodeRow) text() string {
	return fmt.Sprintf("%s %s %s acl=%s version=%d cversion=%d aversion=%d czxid=%s mzxid=%s pzxid=%s ctime=%s mtime=%s",
		r.Path, r.life.text(), r.value.text(), strings.Join(r.ACL, ","), r.Version, r.Cversion, r.Aversion,
		r.Czxid, r.Mzxid, r.Pzxid, r.Ctime, r.Mtime)
}

type txnRow struct {
	Zxid    string      `json:"zxid"`
	Time    string      `json:"time"`
	Session string      `json:"session"`
	Type    string      `json:"type"`
	Detail  string      `json:"detail,omitempty"`
	Changes []changeRow `json:"changes,omitempty"`
}

type changeRow struct {
	Op   string `json:"op"`
	Path string `json:"path"`
	life
	value
	ACL []string `json:"acl,omitempty"`

	words string
}

func newTxnRow(record *zab.Record, tx *txn.Txn) txnRow {
	r := txnRow{Zxid: record.Zxid.String(), Time: timeText(tx.Time), Session: tx.Session.String(), Type: tx.Kind.String()}
	switch {
	case tx.Kind == txn.Failed:
		r.Detail = tx.Code.Error()
	case tx.Kind == txn.OpenSession || tx.Kind == txn.ResumeSession:
		r.Detail = fmt.Sprintf("timeout=%dms", tx.Timeout.Milliseconds())
	case record.Config != nil:
		r.Detail = strings.Join(strings.Fields(record.Config.String()), " ")
	}
	for _, c := range tx.Changes {
		change := changeRow{Op: c.Op.String(), Path: c.Path}
		words := []string{change.Op, c.Path}
		if c.Op.IsCreate() {
			change.life = newLife(c.Node, tx.Session, c.TTL)
			words = append(words, change.life.text())
		}
		if c.Op.IsCreate() || c.Op == jute.OpSetData {
			change.value = newValue(c.Data)
			words = append(words, change.value.text())
		}
		if c.Op.IsCreate() || c.Op == jute.OpSetACL {
			change.ACL = aclTexts(c.ACL)
			words = append(words, "acl="+strings.Join(change.ACL, ","))
		}
		change.words = strings.Join(words, " ")
		r.Changes = append(r.Changes, change)
	}
	return r
}

func (r txnRow) text() string {
	var parts []string
	if r.Detail != "" {
		parts = append(parts, r.Detail)
	}
	for _, change := range r.Changes {
		parts = append(parts, change.words)
	}
	return strings.TrimSpace(fmt.Sprintf("%s %s session=%s %s %s", r.Zxid, r.Time, r.Session, r.Type, strings.Join(parts, "; ")))
}
