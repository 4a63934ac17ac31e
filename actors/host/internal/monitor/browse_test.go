package monitor_test

import (
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/actors/client"
	"github.com/troupe-zk/troupe/actors/peer"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/netio/report"
)

func browse(t *testing.T, p *peer.Peer, visit string, header http.Header) (status int, node report.Node, body string) {
	request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, "http://"+p.AdminAddr()+"/page/node", strings.NewReader(visit))
	expect.OK(t, err)
	request.Header = header
	reply, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	expect.OK(t, err)
	defer reply.Body.Close()
	text, err := io.ReadAll(reply.Body)
	expect.OK(t, err)
	if reply.StatusCode == http.StatusOK {
		expect.OK(t, json.Unmarshal(text, &node))
	}
	return reply.StatusCode, node, string(text)
}

func serveSecret(t *testing.T, settings map[string]string) *peer.Peer {
	settings["admin.serverPort"] = "0"
	p, err := peer.Start(peer.Options{Settings: settings})
	expect.OK(t, err)
	t.Cleanup(func() { expect.OK(t, p.Stop()) })
	session, err := client.Connect(t.Context(), p.Addr(), client.WithDigest("u", "p"))
	expect.OK(t, err)
	defer session.Close()
	_, err = session.Create(t.Context(), "/secret", []byte("hidden"), client.WithACL(client.CreatorACL(client.PermAll)))
	expect.OK(t, err)
	_, err = session.Create(t.Context(), "/binary", []byte{0, 0xff})
	expect.OK(t, err)
	return p
}

const asOwner = `{"path": "/secret", "scheme": "digest", "user": "u", "password": "p"}`

func TestTheBrowserSeesWhatAClientSees(t *testing.T) {
	t.Parallel()
	p := serveSecret(t, map[string]string{"admin.browseNodes": "true"})
	_, root, _ := browse(t, p, `{"path": "/"}`, http.Header{})
	expect.Equal(t, root.Children, []string{"binary", "secret", "zookeeper"})
	if _, node, _ := browse(t, p, `{"path": "/binary"}`, http.Header{}); !node.Hex || !strings.Contains(node.Value, "00 ff") {
		t.Errorf("got %+v", node)
	}
	if _, node, body := browse(t, p, `{"path": "/secret"}`, http.Header{}); node.Refusal == "" || strings.Contains(body, "hidden") || len(node.ACL) > 0 {
		t.Errorf("without a login: %s", body)
	}
	if _, node, body := browse(t, p, asOwner, http.Header{}); node.Value != "hidden" || len(node.ACL) != 1 {
		t.Errorf("with a login: %s", body)
	}
	for visit, want := range map[string]int{`{"path": "/absent"}`: 422, `{"path": "x"}`: 422, `{"path": "/", "scheme": "ip"}`: 422, `[`: 400} {
		if status, _, body := browse(t, p, visit, http.Header{}); status != want {
			t.Errorf("%s got %d: %s", visit, status, body)
		}
	}
	if status, _, body := browse(t, p, asOwner, http.Header{"X-Forwarded-For": {"192.0.2.1"}}); status != http.StatusForbidden {
		t.Errorf("a caller behind a proxy got %d: %s", status, body)
	}
}

func TestTheBrowserIsOffByDefaultAndNeedsARequiredLogin(t *testing.T) {
	t.Parallel()
	if status, _, body := browse(t, serveSecret(t, map[string]string{}), asOwner, http.Header{}); status != http.StatusForbidden {
		t.Errorf("by default it answered %d: %s", status, body)
	}
	p := serveSecret(t, map[string]string{"admin.browseNodes": "true", "enforce.auth.enabled": "true", "enforce.auth.schemes": "digest"})
	if status, _, body := browse(t, p, `{"path": "/binary"}`, http.Header{}); status == http.StatusOK {
		t.Errorf("without the required login it answered: %s", body)
	}
}
