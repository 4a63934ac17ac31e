package main

import (
	"regexp"
	"strings"
	"testing"

	"go.uber.org/goleak"
)

func TestTheNodeOutlivesTheLeader(t *testing.T) {
	defer goleak.VerifyNone(t)
	var out strings.Builder
	if err := run(t.Context(), &out); err != nil {
		t.Fatal(err)
	}
	ids := regexp.MustCompile(`^killing server (\d), the leader\nserver (\d) leads, and /greeting holds "hello"\n$`).FindStringSubmatch(out.String())
	if ids == nil || ids[1] == ids[2] {
		t.Errorf("it printed:\n%s", &out)
	}
}
