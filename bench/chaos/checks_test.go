package main

import (
	"math"
	"strings"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/go-zookeeper/zk"
)

// verdict fails the test unless err holds the words, or is nil if there are none.
func verdict(t *testing.T, name string, err error, words string) {
	t.Helper()
	if (err == nil) != (words == "") || err != nil && !strings.Contains(err.Error(), words) {
		t.Errorf("%s: got %v, want %q", name, err, words)
	}
}

func TestLedgerCheck(t *testing.T) {
	const a, b, cutOff = ledgerRoot + "/a", ledgerRoot + "/b", ledgerRoot + "/c"
	at := func(path string, zxid int64) node { return node{path, zk.Stat{Czxid: zxid}} }
	for _, c := range []struct {
		final replica
		want  string
	}{
		{replica{a: at(a, 1), b: at(b, 2)}, ""},
		{replica{a: at(a, 1), b: at(b, 2), cutOff: at(cutOff, 3)}, ""},
		{replica{a: at(a, 1)}, "is lost"},
		{replica{a: at(a, 1), b: at(a, 2)}, "holds"},
		{replica{a: at(a, 2), b: at(b, 1)}, "older zxid"},
		{replica{a: at(a, 1), b: at(b, 2), ledgerRoot + "/x": {}}, "nobody created"},
	} {
		l := ledger{entries: [sessionsPerWorkload][]entry{{{a, true}, {cutOff, false}, {b, true}}}}
		_, err := l.check(c.final)
		verdict(t, "ledger", err, c.want)
	}
}

func TestRegisterCheck(t *testing.T) {
	answered := func(at int64, in call, out outcome) porcupine.Operation {
		return porcupine.Operation{Input: in, Output: out, Call: at, Return: at + 1}
	}
	write := func(at int64, value string, version int32) porcupine.Operation {
		return answered(at, call{value, -1}, outcome{register: register{value, version}})
	}
	read := func(at int64, value string, version int32) porcupine.Operation {
		return answered(at, call{}, outcome{register: register{value, version}})
	}
	cutOff := func(at int64, value string, ifVersion int32) porcupine.Operation {
		return porcupine.Operation{Input: call{value, ifVersion}, Output: outcome{unknown: true}, Call: at, Return: math.MaxInt64}
	}
	const illegal = "not linearizable"
	for name, c := range map[string]struct {
		history []porcupine.Operation
		want    string
	}{
		"in order":                  {[]porcupine.Operation{write(0, "a", 1), read(2, "a", 1), write(4, "z", 2)}, ""},
		"cut off and read":          {[]porcupine.Operation{cutOff(0, "a", -1), read(2, "a", 1), write(4, "z", 2)}, ""},
		"cut off and overwritten":   {[]porcupine.Operation{cutOff(0, "a", 5), cutOff(1, "b", 0), write(4, "z", 2)}, ""},
		"cut off and never applied": {[]porcupine.Operation{cutOff(0, "b", -1), write(2, "a", 1), write(4, "z", 2)}, ""},
		"stale read":                {[]porcupine.Operation{write(0, "a", 1), read(2, "", 0), write(4, "z", 2)}, illegal},
		"lost last write":           {[]porcupine.Operation{write(0, "a", 1), write(2, "z", 2), write(4, "b", 3)}, illegal},
		"write out of nowhere":      {[]porcupine.Operation{write(0, "z", 2), cutOff(4, "a", -1)}, illegal},
		"wrongly refused":           {[]porcupine.Operation{write(0, "a", 1), answered(2, call{"b", 1}, outcome{refused: true}), write(4, "z", 2)}, illegal},
	} {
		r := newRegisters(t.TempDir())
		r.begun, r.history[registerPaths[0]] = r.begun.Add(-time.Second), c.history
		_, err := r.check(replica{registerPaths[0]: {"z", zk.Stat{Version: 2}}})
		verdict(t, name, err, c.want)
	}
}

func TestLockCheck(t *testing.T) {
	held := func(token, since, until int64) turn { return turn{token, time.Unix(since, 0), time.Unix(until, 0)} }
	for _, c := range []struct {
		locking *locking
		want    string
	}{
		{&locking{writes: []guardedWrite{{2, 8}, {1, 7}}, turns: []turn{held(8, 3, 4), held(7, 1, 2)}}, ""},
		{&locking{writes: []guardedWrite{{1, 8}, {2, 7}}}, "version 2 from that with token 7"},
		{&locking{writes: []guardedWrite{{3, 8}}}, "3 was acknowledged"},
		{&locking{turns: []turn{held(7, 1, 3), held(8, 2, 4)}}, "overlap"},
		{&locking{turns: []turn{held(8, 1, 2), held(7, 3, 4)}}, "overlap"},
	} {
		_, err := c.locking.check(replica{guardedPath: {stat: zk.Stat{Version: 2}}})
		verdict(t, "lock", err, c.want)
	}
}

func TestReplicaCheck(t *testing.T) {
	one := replica{"/": {}, "/a": {data: "x"}}
	verdict(t, "equal", compareReplicas([]replica{one, one}), "")
	verdict(t, "missing", compareReplicas([]replica{one, one, {"/a": {data: "x"}}}), "member 3")
	verdict(t, "extra", compareReplicas([]replica{{"/": {}}, one}), "/a is")
	verdict(t, "other metadata", compareReplicas([]replica{one, {"/": {}, "/a": {"x", zk.Stat{Mtime: 1}}}}), "/a is")
}
