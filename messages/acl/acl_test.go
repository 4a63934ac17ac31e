package acl

import (
	"slices"
	"testing"

	"github.com/troupe-zk/troupe/messages/jute"
)

func grant(scheme, id string) jute.ACL {
	return jute.ACL{Perms: jute.PermRead, ID: jute.ID{Scheme: scheme, ID: id}}
}

var (
	alice = DigestID("alice:secret")
	ids   = []jute.ID{{Scheme: IP, ID: "10.1.2.3"}, alice}
)

func TestWhoMayRead(t *testing.T) {
	for entry, want := range map[jute.ACL]bool{
		grant(World, "anyone"): true, grant(Digest, alice.ID): true, grant(Digest, DigestID("alice:wrong").ID): false,
		grant(IP, "10.1.2.3"): true, grant(IP, "10.1.9.9/16"): true, grant(IP, "10.2.0.0/16"): false, grant(IP, "::/0"): false,
		grant(SASL, "alice"): false, {Perms: jute.PermWrite, ID: jute.Anyone}: false,
	} {
		list := []jute.ACL{entry}
		if got := (Caller{IDs: ids}).May(jute.PermRead, list); got != want {
			t.Errorf("%v gave %v", entry, got)
		}
		if !(Caller{IDs: []jute.ID{{Scheme: Super}}}).May(jute.PermRead, list) || !(Caller{Unchecked: true}).May(jute.PermRead, list) {
			t.Errorf("%v stopped the super user, or skipACL", entry)
		}
	}
}

func TestFix(t *testing.T) {
	for _, bad := range []jute.ACL{
		grant(World, "me"), grant(Digest, "alice"), grant(Digest, "alice:"), grant(Digest, "a:b:c"), grant(IP, "example.com"),
		grant(IP, "10.0.0.0/33"), grant(SASL, "alice"), grant(X509, "CN=a"), grant(Super, ""), grant("other", "x"),
	} {
		if _, ok := (Schemes{}).Fix([]jute.ACL{bad}, ids); ok {
			t.Errorf("%v passed", bad)
		}
	}
	if _, ok := (Schemes{}).Fix([]jute.ACL{grant(Auth, "")}, ids[:1]); ok {
		t.Error("auth passed with only an address")
	}
	got, ok := Schemes{SASL: true}.Fix([]jute.ACL{grant(Auth, ""), grant(SASL, "bob"), grant(SASL, "bob")}, ids)
	if want := []jute.ACL{grant(Digest, alice.ID), grant(SASL, "bob")}; !ok || !slices.Equal(got, want) {
		t.Errorf("got %v", got)
	}
	if masked := Masked(got); masked[0].ID.ID != "alice:x" || got[0].ID != alice {
		t.Errorf("masking gave %v, and left %v", masked, got)
	}
}

func TestASASLIDWithARealmIsAPrincipal(t *testing.T) {
	for id, want := range map[string]bool{
		"app": true, "a/b/c": true, "app@REALM": true, "app/host@REALM": true,
		"app@REALM/host": false, "app@ONE@TWO": false, "a/b/c@REALM": false,
	} {
		if _, ok := (Schemes{SASL: true}).Fix([]jute.ACL{grant(SASL, id)}, ids); ok != want {
			t.Errorf("%q gave %v", id, ok)
		}
	}
}

func TestALongListIsCheckedOnceForEachRight(t *testing.T) {
	list, other := slices.Repeat([]jute.ACL{grant(IP, "10.1.0.0/16")}, longList), slices.Repeat([]jute.ACL{grant(IP, "::1")}, longList)
	var verdicts Verdicts
	for i, c := range []struct {
		list    []jute.ACL
		perm    jute.Perm
		allowed bool
		checked int
	}{
		{list, jute.PermRead, true, longList}, {list, jute.PermWrite, false, longList}, {other, jute.PermRead, false, longList},
		{list, jute.PermRead, true, 0}, {list, jute.PermWrite, false, 0},
	} {
		if allowed, checked := verdicts.May(Caller{IDs: ids}, c.perm, c.list); allowed != c.allowed || checked != c.checked {
			t.Errorf("question %d gave %v after %d entries", i, allowed, checked)
		}
	}
}
