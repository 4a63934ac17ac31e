package admin_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/datadriven"

	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/admin"
	"github.com/troupe-zk/troupe/netio/report/reporttest"
)

func TestCommandBodies(t *testing.T) {
	f := start(t, admin.Options{})
	datadriven.RunTest(t, "testdata/commands", func(t *testing.T, d *datadriven.TestData) string {
		r := f.do("/commands/" + d.Input)
		var body bytes.Buffer
		if err := json.Compact(&body, []byte(r.body)); err != nil {
			t.Fatal(err)
		}
		return fmt.Sprint(r.status, " ", &body)
	})
}

func TestEveryListedCommandAnswersAndKeepsSecrets(t *testing.T) {
	f := start(t, admin.Options{CommandURL: "/zk/cmd/"})
	links := regexp.MustCompile(`href="(/zk/cmd/(\w+))"`).FindAllStringSubmatch(f.do("/zk/cmd").body, -1)
	if len(links) != 28 {
		t.Errorf("%d commands are listed", len(links))
	}
	for _, link := range links {
		if r := f.do(link[1]); !strings.Contains(r.body, `"command": "`+link[2]+`"`) || strings.Contains(r.body, reporttest.Secret) {
			t.Errorf("%s: %s", link[1], r.body)
		}
	}
}

func TestABadCommandURLStopsTheStart(t *testing.T) {
	for _, path := range []string{"/", "commands", "/actors", "/debug/x", "/a b", "/{x}"} {
		if _, err := admin.Start(nil, admin.Options{CommandURL: path}); err == nil || !strings.Contains(err.Error(), "admin.commandURL") {
			t.Errorf("%q: %v", path, err)
		}
	}
}

func TestCommandsWithoutAQuorum(t *testing.T) {
	f := start(t, admin.Options{})
	f.become(zab.Looking, "election")
	f.expect(200, "not currently serving requests", "/commands/ruok")
	f.expect(200, `"server_state": "looking"`, "/commands/mntr")
	f.expect(200, `"zabstate": "election"`, "/commands/zabstate")
}

func TestSnapshotAndRestoreNeedEveryRight(t *testing.T) {
	const right = "Authorization: digest root:right"
	f := start(t, admin.Options{SnapshotInterval: time.Hour})
	for _, line := range []string{"/commands/snap", "POST /commands/rest"} {
		f.expect(401, "Auth info is missing", line)
		f.expect(401, "Not authenticated", line, "Authorization: nonsense")
		f.expect(403, "Not authorized", line, "Authorization: digest root:wrong")
	}
	f.expect(501, "troupe data restore", "POST /commands/restore", right)
	f.expect(405, "takes POST", "/commands/restore", right)
	f.expect(405, "takes GET", "POST /commands/snapshot", right)

	// None of the refusals has used up the allowance.
	r := f.expect(200, "image", "/commands/snapshot", right)
	if r.header.Get("last_zxid") != "0x1f" || r.header.Get("snapshot_size") != "5" {
		t.Errorf("headers: %v", r.header)
	}
	f.expect(429, "admin.rateLimiterIntervalInMS", "/commands/snapshot", right)

	often := start(t, admin.Options{})
	often.expect(200, `"error": null`, "/commands/snapshot?streaming=false", right)
	often.expect(200, "image", "/commands/snapshot?streaming=true", right)
	start(t, admin.Options{NoSnapshot: true}).expect(503, "admin.snapshot.enabled", "/commands/snapshot", right)
}
