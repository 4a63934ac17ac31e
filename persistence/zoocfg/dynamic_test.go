package zoocfg

import (
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/messages/zab"
)

func TestSavedMembershipIsReadBack(t *testing.T) {
	const original = "# mine\nreconfigEnabled=true\nclientPort=2182\nserver.4=d:2888:\\\n  3888:observer\n" + ensemble
	inDir(t, map[string]string{"é #1/zoo.cfg": original, "data/myid": "2"})
	sources := Sources{File: "é #1/zoo.cfg"}
	c := mustLoad(t, sources)
	save := func(version zab.Zxid, lines map[string]string) *zab.Membership {
		next, err := zab.ParseMembership(version, lines)
		if err == nil {
			err = c.SaveMembership(next)
		}
		if err != nil {
			t.Fatal(err)
		}
		return next
	}
	save(0x100000000, map[string]string{"server.1": "a:1:2", "server.2": "b:1:2;2182"})
	want := save(0x10000000f, map[string]string{"server.2": "b:1:2;3000", "server.5": "e:1:2", "group.1": "2:5", "weight.2": "3"})
	// Without its own line the member could not start, so this one is not saved.
	save(0x100000010, map[string]string{"server.5": "e:1:2"})

	again := mustLoad(t, sources)
	if !reflect.DeepEqual(again.Membership, want) {
		t.Errorf("read %v, want %v", again.Membership, want)
	}
	expect(t, "the client port", again.Clients.Plain.Port, 3000)
	backup, _ := os.ReadFile(sources.File + ".bak")
	expect(t, "the backup", string(backup), original)
	static, _ := os.ReadFile(sources.File)
	kept, _, _ := strings.Cut(string(static), "dynamicConfigFile=")
	expect(t, "the rest of the file", kept, "# mine\nreconfigEnabled=true\ndataDir=data\n")
}
