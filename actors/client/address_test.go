package client

import (
	"fmt"
	"strings"
	"testing"
)

func TestParseConnectString(t *testing.T) {
	for text, want := range map[string]string{
		"zk":                    "[zk:2181] ",
		"a:1, b:2,/":            "[a:1 b:2] ",
		"::1,[::2],[::3]:4/a/b": "[[::1]:2181 [::2]:2181 [::3]:4] /a/b",
		"":                      "names no server",
		"/app":                  "names no server",
		"zk:0":                  "is not HOST or HOST:PORT",
		"zk:http":               "is not HOST or HOST:PORT",
		":2181":                 "is not HOST or HOST:PORT",
		"zk://a:1":              "with no scheme",
		"zk/app/":               "must not end with /",
	} {
		hosts, root, err := parseConnectString(text)
		got := fmt.Sprintf("%v %s", hosts, root)
		if err != nil {
			got = err.Error()
		}
		if !strings.HasSuffix(got, want) {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
}
