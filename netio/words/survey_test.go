package words_test

import (
	"strings"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/report/reporttest"
	"github.com/troupe-zk/troupe/netio/words"
)

func TestSurvey(t *testing.T) {
	at := func(role zab.Role, zxid zab.Zxid) string {
		src := inRole(role)
		src.Change(func(s *reporttest.State) { s.Stats.Zxid, s.Member.Epoch = zxid, zxid.Epoch() })
		return serve(t, src)
	}
	saying := func(reply string) string {
		return reporttest.Listen(t, func([]byte) []byte { return []byte(reply) }).String()
	}
	const none = -1
	cases := []struct {
		address string
		role    zab.Role
		lag     int
		err     string
	}{
		{at(zab.Leading, 0x100000009), zab.Leading, none, ""}, // deposed, and does not know
		{at(zab.Leading, 0x200000010), zab.Leading, 0, ""},
		{at(zab.Following, 0x20000000c), zab.Following, 4, ""},
		{at(zab.Observing, 0x200000011), zab.Observing, 0, ""},
		{at(zab.ReadOnly, 0x200000001), zab.ReadOnly, none, ""},
		{at(zab.Looking, 0), zab.Looking, none, ""},
		{saying(""), zab.Looking, none, "closed without an answer"},
		{saying("\x1b[2JMode: leader\n"), zab.Looking, none, `not a ZooKeeper client port: it answered "\x1b`},
	}
	var addresses []string
	for _, c := range cases {
		addresses = append(addresses, c.address)
	}
	for i, got := range (words.Surveyor{Timeout: time.Minute}).Survey(t.Context(), addresses) {
		lag, err := none, ""
		if got.Lag != nil {
			lag = int(*got.Lag)
		}
		if got.Err != nil {
			err = got.Err.Error()
		}
		if want := cases[i]; got.Role != want.role || lag != want.lag || !strings.HasPrefix(err, want.err) || (err == "") != (want.err == "") {
			t.Errorf("got %+v with lag %d, want %+v", got, lag, want)
		}
	}
}

func TestSurveyGivesUpOnSilence(t *testing.T) {
	silent := reporttest.Listen(t, func([]byte) []byte {
		<-t.Context().Done()
		return nil
	})
	got := words.Surveyor{Timeout: 20 * time.Millisecond}.Survey(t.Context(), []string{silent.String()})[0]
	if got.Err == nil || got.Err.Error() != "no answer within 20ms" {
		t.Errorf("got %+v", got)
	}
}

func TestAServerSaysWhoItIsAndWhyItIsNotReady(t *testing.T) {
	src := inRole(zab.Looking)
	src.Change(func(s *reporttest.State) {
		s.Member.Reason, s.Settings.AdminURL = "it hears nobody:\nstart another", "http://elsewhere.invalid:8080"
	})
	got := words.Surveyor{Timeout: time.Minute}.Survey(t.Context(), []string{serve(t, src)})[0]
	if got.ID == nil || *got.ID != 2 || got.Unready != `it hears nobody:\nstart another` || got.Admin != "http://127.0.0.1:8080" {
		t.Errorf("got %+v", got)
	}
}

func TestGuessAddress(t *testing.T) {
	all := []zab.Member{{ID: 1, Host: "a"}, {ID: 2, Host: "b"}, {ID: 3, Host: "b"}}
	if alone, shared := words.GuessAddress(all[0], all, 2181), words.GuessAddress(all[1], all, 2181); alone != "a:2181" || shared != "" {
		t.Errorf("got %q and %q", alone, shared)
	}
}

func TestClientAddress(t *testing.T) {
	for line, want := range map[string]string{
		"zoo1:1:2":                "",
		"zoo1:1:2;2181":           "zoo1:2181",
		"zoo1:1:2;[::]:2181":      "zoo1:2181",
		"zoo1:1:2;front:2181":     "front:2181",
		"zoo1:1:2;127.0.0.1:2181": "",
		"localhost:1:2;[::1]:7":   "[::1]:7",
	} {
		member, err := zab.ParseMember(1, line)
		if got := words.ClientAddress(member); err != nil || got != want {
			t.Errorf("%s: got %q, %v", line, got, err)
		}
	}
}
