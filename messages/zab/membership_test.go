package zab

import (
	"maps"
	"slices"
	"strings"
	"testing"
)

func parse(text string) (*Membership, error) {
	values := map[string]string{}
	for line := range strings.FieldsSeq(text) {
		key, value, _ := strings.Cut(line, "=")
		values[key] = value
	}
	return ParseMembership(0x100000000, values)
}

func TestConfigNodeText(t *testing.T) {
	m, err := parse("server.10=[::1]:1:2:OBSERVER;[::1]:3 server.2=b:1:2;2181 server.0=a:1:2")
	want := "server.0=a:1:2:participant\nserver.2=b:1:2:participant;0.0.0.0:2181\nserver.10=[::1]:1:2:observer;[::1]:3\nversion=100000000"
	if err != nil || m.String() != want {
		t.Errorf("got %q, %v", m, err)
	}
}

func TestBadMembershipsNameTheCause(t *testing.T) {
	for text, want := range map[string]string{
		"server.1=a:1":                               "not of the form",
		"server.1=a:1:1":                             "both 1",
		"server.1=a:1:70000":                         "not a port",
		"server.1=a:1:2:voter":                       "neither participant",
		"server.1=a:1:2:observer|b:1:2:participant":  "name the role once",
		"server.1=[::1:1:2":                          "bracket",
		"server.x=a:1:2":                             "N a number",
		"server.1=a:1:2 server.01=b:1:2":             "twice",
		"server.1=a:1:2:observer":                    "no server has a vote",
		"server.1=a:1:2 group.1=1:2":                 "not the id",
		"server.1=a:1:2 server.2=b:1:2 group.1=1":    "must be in a group",
		"server.1=a:1:2 group.1=1 group.2=1":         "two groups",
		"server.1=a:1:2 group.1=1 weight.1=0":        "no server has a vote",
		"server.1=a:1:2 group.1=1 weight.1=enormous": "whole number",
	} {
		if _, err := parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

func TestQuorums(t *testing.T) {
	const five = "server.1=a:1:2 server.2=b:1:2 server.3=c:1:2 server.4=d:1:2 server.5=e:1:2"
	for text, cases := range map[string]map[string]bool{
		"server.1=a:1:2 server.2=b:1:2 server.3=c:1:2:observer": {"12": true, "13": false},
		five: {"12": false, "135": true},
		five + " group.1=1:2:3 group.2=4 group.3=5":               {"45": true, "123": false, "124": true, "14": false},
		five + " group.1=1:2:3:4 group.2=5 weight.1=4 weight.5=0": {"1": true, "2345": false},
	} {
		m, err := parse(text)
		if err != nil {
			t.Fatal(err)
		}
		for _, ids := range slices.Sorted(maps.Keys(cases)) {
			if got := m.IsQuorum(func(id ServerID) bool { return strings.Contains(ids, id.String()) }); got != cases[ids] {
				t.Errorf("%s: servers %s: got %v", text, ids, got)
			}
		}
	}
}

func TestAPendingChangeNeedsBothQuorums(t *testing.T) {
	old, _ := parse("server.1=a:1:2 server.2=b:1:2 server.3=c:1:2")
	next, _ := parse("server.3=c:1:2 server.4=d:1:2 server.5=e:1:2")
	for ids, want := range map[string]bool{"12": false, "45": false, "134": true, "1245": true} {
		if got := (Quorums{old, next}).IsQuorum(func(id ServerID) bool { return strings.Contains(ids, id.String()) }); got != want {
			t.Errorf("servers %s: got %v", ids, got)
		}
	}
}
