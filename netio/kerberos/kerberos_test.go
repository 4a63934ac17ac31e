package kerberos

import (
	"bytes"
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jcmturner/gokrb5/v8/iana/etypeID"
	"github.com/jcmturner/gokrb5/v8/keytab"
	"github.com/jcmturner/gokrb5/v8/messages"
	"github.com/jcmturner/gokrb5/v8/types"

	"github.com/troupe-zk/troupe/netio/sasl"
)

var (
	server = Principal{"zookeeper", "zk1", "A.TEST"}
	other  = Principal{"HTTP", "zk1", "A.TEST"}
	alice  = Principal{"alice", "", "A.TEST"}
	here   = netip.MustParseAddr("127.0.0.1")
)

const aes = etypeID.AES256_CTS_HMAC_SHA1_96

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func write(t testing.TB, path, content string) string {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func wantError(t *testing.T, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v, want an error with %q", err, words)
	}
}

// keysOf makes up keys, which differ from version to version.
func keysOf(version uint8, owners ...Principal) *keytab.Keytab {
	keys := keytab.New()
	for _, p := range owners {
		for _, keyType := range []int32{aes, etypeID.RC4_HMAC} {
			must(0, keys.AddEntry(p.wire().PrincipalNameString(), p.Realm, p.String()+string('0'+rune(version)), time.Now(), version, keyType))
		}
	}
	return keys
}

var firstKeys = keysOf(1, server, other)

func newService(t testing.TB, krb5Conf string) *Server {
	dir := t.TempDir()
	config := must(LoadConfig(Source{File: write(t, filepath.Join(dir, "krb5.conf"), krb5Conf)}))
	file := write(t, filepath.Join(dir, "keytab"), string(must(firstKeys.Marshal())))
	return must(NewServer(config, Account{Principal: server.String(), UseKeytab: true, Keytab: file}, Principal.String))
}

// issue does the KDC's part.
func issue(keys *keytab.Keytab, holder, service Principal, keyType int32, start time.Time) *ticket {
	end := start.Add(time.Hour)
	issued, key, err := messages.NewTicket(holder.wire(), holder.Realm, service.wire(), service.Realm,
		types.NewKrbFlags(), keys, keyType, int(keys.Entries[0].KVNO), start, start, end, end)
	return &ticket{must(issued, err), holder, key, end}
}

func logIn(s *Server, i sasl.Initiator) (string, error) {
	a := s.Accept(here, nil)
	err := sasl.LogIn(i, a.Step, func(err error) error { return err })
	user, ok := a.User()
	if ok != (err == nil) {
		panic("the two sides disagree")
	}
	return user, err
}

func TestBothSidesProveThemselves(t *testing.T) {
	for _, keyType := range []int32{aes, etypeID.RC4_HMAC} {
		i := must(newInitiator(issue(firstKeys, alice, server, keyType, time.Now())))
		if user, err := logIn(newService(t, ""), i); user != "alice@A.TEST" || !i.Done() {
			t.Errorf("logged in as %q: %v", user, err)
		}
	}
}

func TestSignedTokensCannotBeChangedOrSentBack(t *testing.T) {
	for _, keyType := range []int32{aes, etypeID.RC4_HMAC} {
		s := signer{key: must(newKey(keyType))}
		token := must(s.sign(fromServer, noLayer))
		must(s.open(fromServer, token))
		_, reflected := s.open(fromCaller, token)
		token[len(token)-2]++
		if _, changed := s.open(fromServer, token); reflected == nil || changed == nil {
			t.Errorf("%s: sent back: %v; changed: %v", typeName(keyType), reflected, changed)
		}
	}
}

func TestRefusedTickets(t *testing.T) {
	now := time.Now()
	posing := issue(firstKeys, Principal{"alice", "", "FOREIGN.TEST"}, server, aes, now)
	posing.holder = alice
	stolen := issue(firstKeys, alice, server, aes, now)
	stolen.key = must(newKey(aes))
	for words, ticket := range map[string]*ticket{
		`is for "HTTP/zk1@A.TEST"`:                   issue(firstKeys, alice, other, aes, now),
		"under version 2":                            issue(keysOf(2, server), alice, server, aes, now),
		"has expired":                                issue(firstKeys, alice, server, aes, now.Add(-2*time.Hour)),
		"not valid yet":                              issue(firstKeys, alice, server, aes, now.Add(time.Hour)),
		"permitted_enctypes":                         issue(firstKeys, alice, server, etypeID.RC4_HMAC, now),
		"not of the form":                            issue(firstKeys, Principal{"zookeeper/zk2", "", "A.TEST"}, server, aes, now),
		`"alice@FOREIGN.TEST", and cannot prove`:     posing,
		`"alice@A.TEST", and cannot prove that it i`: stolen,
	} {
		_, err := logIn(newService(t, "[libdefaults]\npermitted_enctypes = DEFAULT -rc4"), must(newInitiator(ticket)))
		wantError(t, err, words)
	}
}

func TestSkewAndReplay(t *testing.T) {
	s, start := newService(t, ""), time.Now()
	first := must(newInitiator(issue(firstKeys, alice, server, aes, start.Add(-10*time.Minute)))).First()
	for _, step := range []struct {
		clock time.Duration
		words string
	}{{-6 * time.Minute, "apart"}, {-4 * time.Minute, ""}, {0, "replay"}, {4 * time.Minute, "replay"}, {6 * time.Minute, "apart"}} {
		s.now = func() time.Time { return start.Add(step.clock) }
		if _, err := s.Accept(here, nil).Step(first); step.words != "" {
			wantError(t, err, step.words)
		} else if err != nil {
			t.Error(err)
		}
	}
}

func TestReplaysOutliveTheirPeriod(t *testing.T) {
	var r replays
	at := func(minutes time.Duration) time.Time { return time.Unix(0, 0).Add(minutes * time.Minute) }
	must(0, r.add([]byte("a"), at(0), 5*time.Minute))
	must(0, r.add([]byte("b"), at(9), 5*time.Minute))
	wantError(t, r.add([]byte("b"), at(19), 5*time.Minute), "replay")
	must(0, r.add([]byte("b"), at(30), 5*time.Minute))
}

func TestALoginOverheardIsUselessAtAServerWithTheSameKey(t *testing.T) {
	var heard [][]byte
	first := newService(t, "").Accept(here, nil)
	must(0, sasl.LogIn(must(newInitiator(issue(firstKeys, alice, server, aes, time.Now()))), func(token []byte) ([]byte, error) {
		heard = append(heard, token)
		return first.Step(token)
	}, nil))
	second := newService(t, "").Accept(here, nil)
	var err error
	for _, token := range heard {
		_, err = second.Step(token)
	}
	if _, ok := second.User(); ok || !errors.Is(err, errSignature) {
		t.Errorf("admitted: %v, %v", ok, err)
	}
}

func TestAServerMustAnswerThisVeryLogin(t *testing.T) {
	ticket := issue(firstKeys, alice, server, aes, time.Now())
	earlier, i := must(newInitiator(ticket)), must(newInitiator(ticket))
	i.proof.Cusec = earlier.proof.Cusec + 1
	_, err := i.Step(must(newService(t, "").Accept(here, nil).Step(earlier.First())))
	wantError(t, err, "could not prove")
}

func TestNewKeysNeedNoRestart(t *testing.T) {
	s, clock, next := newService(t, ""), time.Now(), keysOf(2, server)
	s.now = func() time.Time { clock = clock.Add(2 * keytabLife); return clock }
	try := func(keys *keytab.Keytab) error {
		_, err := logIn(s, must(newInitiator(issue(keys, alice, server, aes, time.Now()))))
		return err
	}
	write(t, s.keytab, "half written")
	must(0, try(firstKeys))
	wantError(t, try(next), "is not a keytab")
	write(t, s.keytab, string(must(next.Marshal())))
	must(0, try(next))
	wantError(t, try(firstKeys), "under version 1")
}

func TestKeytabErrorsShowNoKey(t *testing.T) {
	whole := must(firstKeys.Marshal())
	file := write(t, filepath.Join(t.TempDir(), "keytab"), string(whole[:len(whole)-3]))
	_, err := readKeytab(file, server)
	if wantError(t, err, "cut short"); bytes.Contains([]byte(err.Error()), firstKeys.Entries[0].Key.KeyValue) {
		t.Error("the error holds a key")
	}
	_, err = readKeytab(write(t, file, string(whole)), alice)
	wantError(t, err, "only for [HTTP/zk1@A.TEST zookeeper/zk1@A.TEST]")
}

func FuzzAcceptor(f *testing.F) {
	s, good := newService(f, ""), issue(firstKeys, alice, server, aes, time.Now())
	f.Add(must(newInitiator(good)).First(), []byte{5, 4, 2, 0xff, 0, 0, 0, 9, 0, 0, 0, 0, 0, 0, 0, 0, 1})
	good.EncPart.Cipher = []byte{1} // gokrb5 panics on it
	f.Add(must(newInitiator(good)).First(), []byte{})
	f.Fuzz(func(t *testing.T, first, last []byte) {
		a := s.Accept(here, nil)
		for _, token := range [][]byte{first, {}, last} {
			_, _ = a.Step(token)
		}
		if user, ok := a.User(); ok {
			t.Errorf("admitted %q", user)
		}
	})
}

func TestStockConfigurations(t *testing.T) {
	dir := t.TempDir()
	write(t, filepath.Join(dir, "crypto-policies"), "[libdefaults]\npermitted_enctypes = aes256-cts-hmac-sha384-192, aes128-cts camellia256-cts-cmac")
	write(t, filepath.Join(dir, "old.rpmsave"), "[libdefaults]\ndefault_realm = WRONG")
	write(t, filepath.Join(dir, "more.conf"), "[realms]\nB.TEST =\n{\nkdc = tcp/b:750\n}")
	config := must(LoadConfig(Source{File: write(t, filepath.Join(t.TempDir(), "krb5.conf"), "includedir "+dir+`
includedir /no/such/directory
[libdefaults]
  dns_canonicalize_hostname = fallback
  default_realm = A.TEST
  default_realm = LATER
  clockskew = 120
  v4_name_convert = {
    host = {
      rcmd = host
    }
  }
[realms]
  A.TEST = {
    # kdc = retired
    kdc = one
    auth_to_local_names = {
      kdc = nobody
    }
    auth_to_local = RULE:[1:$1@$0](^.{2}@A;B$)s/@.*//
    kdc = two:8888
  }
[domain_realm]
  .b.test = B.TEST
`)}))
	got := config.parsed
	if config.DefaultRealm() != "A.TEST" || got.LibDefaults.Clockskew != 2*time.Minute || got.ResolveRealm("x.b.test") != "B.TEST" ||
		!slices.Equal(got.Realms[0].KDC, []string{"one:88", "two:8888"}) || !slices.Equal(got.Realms[1].KDC, []string{"b:750"}) ||
		!slices.Equal(got.LibDefaults.PermittedEnctypeIDs, []int32{20, 17}) {
		t.Errorf("read as %+v", got)
	}
	loop := filepath.Join(dir, "loop")
	_, err := LoadConfig(Source{File: write(t, loop, "include "+loop)})
	wantError(t, err, "loop")
}
