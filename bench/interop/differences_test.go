//go:build interop

package interop

import (
	"fmt"
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/bench/cluster"
	"github.com/troupe-zk/troupe/messages/jute"
)

// difference is a way in which Troupe answers unlike Apache. The stream steers
// round each of them, so each is pinned here instead.
type difference struct {
	name, reason string
	// show works below root, through a new session.
	show           func(w *link, root string) string
	apache, troupe string
}

func TestDifferences(t *testing.T) {
	apache, troupe := bothServers(t, cluster.Options{})
	pin(t, apache, troupe, []difference{
		{"wrongPassword", "in Apache anyone who knows a session's id can cut its connection", wrongPassword, closed, "OK"},
		{"clientFromTheFuture", "Apache hangs up for ever on a client that saw a zxid which the server has lost", clientFromTheFuture, closed, "37 bytes, timeout 0, session 0, read-only false"},
		{"truncatedWrite", "Apache logs nothing for a write that it cannot read, and so a follower never answers one", truncatedWrite, "MarshallingError, 0 zxids", "MarshallingError, 1 zxids"},
		{"emptyPathCount", "below the empty path, Apache counts the root as its own descendant", emptyPathCount, "1 more", "0 more"},
		{"syncEchoesBytes", "Apache decodes the path, which it never uses, and so garbles emoji and malformed UTF-8", syncEchoesBytes, "/\ufffd", "/\xff"},
	})
}

func pin(t *testing.T, apache, troupe *server, differences []difference) {
	for _, d := range differences {
		t.Run(d.name, func(t *testing.T) {
			for s, want := range map[*server]string{apache: d.apache, troupe: d.troupe} {
				s.t = t
				w := s.open(0)
				w.call(create("/"+d.name, ""))
				if got := d.show(w, "/"+d.name); got != want {
					t.Errorf("%v gives %q, want %q: %s", s.kind, got, want, d.reason)
				}
			}
		})
	}
}

// outcomes names each answer's code or type of event.
func outcomes(answers []answer) string {
	var words []string
	for _, a := range answers {
		switch event, isEvent := a.body.(*jute.Event); {
		case a.hungUp:
			words = append(words, closed)
		case isEvent:
			words = append(words, event.Type.String())
		default:
			words = append(words, a.Code.String())
		}
	}
	return strings.Join(words, " ")
}

func set(path string) request {
	return single(jute.Op{Type: jute.OpSetData, Path: path, Version: jute.AnyVersion})
}

func multi(ops ...jute.Op) request {
	return request{op: jute.OpMulti, body: &jute.MultiRequest{Ops: ops}}
}

func wrongPassword(w *link, _ string) string {
	hello := w.Resumption()
	hello.Password = []byte("not the password")
	w.server.dial(0).greet(hello)
	return outcomes(w.call(barrier))
}

func clientFromTheFuture(w *link, _ string) string {
	return w.server.dial(0).greet(jute.ConnectRequest{LastZxidSeen: 1 << 30, TimeoutMillis: 10_000, Session: 77, HasReadOnly: true})
}

func truncatedWrite(w *link, root string) string {
	cut := create(root+"/a", "")
	cut.keep = 3
	answers := w.call(barrier, cut)
	return fmt.Sprintf("%v, %d zxids", outcomes(answers[1:]), answers[1].Zxid-answers[0].Zxid)
}

func emptyPathCount(w *link, _ string) string {
	count := func(path string) int32 {
		return w.reply(request{op: jute.OpGetAllChildrenNumber, body: &jute.PathRequest{Path: path}}).body.(*jute.CountReply).Count
	}
	return fmt.Sprint(count("")-count("/"), " more")
}

func syncEchoesBytes(w *link, _ string) string {
	return w.reply(request{op: jute.OpSync, body: &jute.PathRequest{Path: "/\xff"}}).body.(*jute.PathReply).Path
}
