//go:build interop

package kerberos

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/bench/maven"
	"github.com/troupe-zk/troupe/netio/kerberos/kerberostest"
)

func TestAgainstAKDC(t *testing.T) {
	kdc := kerberostest.Start(t)
	config := must(LoadConfig(Source{File: kdc.Config}))
	name := Principal{Name: "zookeeper", Host: "zk1"}
	serviceKeys, aliceKeys := kdc.Keytab(name.String()), kdc.Keytab("alice")
	service := must(NewServer(config, Account{Principal: name.String(), UseKeytab: true, Keytab: serviceKeys}, Principal.String))
	newLogin := func() *Login {
		return must(NewLogin(config, Account{Principal: "alice", UseKeytab: true, Keytab: aliceKeys}))
	}
	try := func(l *Login, to Principal) error {
		i, err := l.Initiate(expect.Context(t), to)
		if err == nil {
			if _, err = logIn(service, i); err != nil {
				l.Refused(to)
			}
		}
		return err
	}
	login := newLogin()
	expect.OK(t, try(login, name))
	expect.Is(t, try(login, Principal{Name: "zookeeper", Host: "zk2"}), ErrUnknownService)

	// The service gets new keys, of each type in turn, and drops the old ones.
	for _, keyType := range strings.Fields(aesTypes) {
		service.keytab = filepath.Join(t.TempDir(), "keytab")
		kdc.Admin("ktadd", "-k", service.keytab, "-e", keyType+":normal", name.String())
		kdc.Admin("setstr", name.String(), "session_enctypes", keyType)
		service.readAt = time.Time{}
		fresh := newLogin()
		expect.OK(t, try(fresh, name))
		expect.Equal(t, typeName(fresh.fetches[name].ticket.key.KeyType), keyType)
	}
	wantError(t, try(login, name), "no key of type")
	expect.Eventually(t, "the refused ticket is replaced", func() bool { return try(login, name) == nil })

	// Renew leaves a young ticket alone, replaces an old one, and keeps that if it must.
	renew := func(age time.Duration) (replaced bool, err error) {
		held := login.fetches[name]
		held.ended = time.Now().Add(-age)
		err = login.Renew(expect.Context(t), name)
		return login.fetches[name] != held, err
	}
	const old = 48 * time.Hour
	expect.Equal(t, [2]bool{must(renew(time.Minute)), must(renew(old))}, [2]bool{false, true})

	kdc.Admin("cpw", "-randkey", "alice")
	wantError(t, try(newLogin(), name), "export the keytab again")
	kdc.Admin("delprinc", "alice")
	wantError(t, try(newLogin(), name), "does not know the principal")
	kdc.Stop()
	expect.Is(t, try(newLogin(), name), ErrNoKDC)
	_, err := renew(old)
	expect.Is(t, err, ErrNoKDC)
	expect.OK(t, try(login, name))
}

func TestAnotherRealm(t *testing.T) {
	home, away := kerberostest.StartIn(t, "HOME.TEST"), kerberostest.Start(t)
	for _, kdc := range []*kerberostest.KDC{home, away} {
		kdc.Admin("addprinc", "-pw", "trust", "krbtgt/"+kerberostest.Realm+"@HOME.TEST")
	}
	both := "include " + away.Config + "\ninclude " + home.Config + "\n[domain_realm]\n.away = " + kerberostest.Realm
	config := must(LoadConfig(Source{File: write(t, filepath.Join(t.TempDir(), "krb5.conf"), both)}))
	names := Names{Rules: must(ParseRules("DEFAULT")), DefaultRealm: config.DefaultRealm(), RemoveRealm: true}
	name := Principal{Name: "zookeeper", Host: "zk1.away"}
	service := must(NewServer(config, Account{Principal: name.String(), UseKeytab: true, Keytab: away.Keytab(name.String())}, names.ID))
	for principal, kdc := range map[string]*kerberostest.KDC{"alice": away, "alice@HOME.TEST": home} {
		login := must(NewLogin(config, Account{Principal: principal, UseKeytab: true, Keytab: kdc.Keytab("alice")}))
		expect.Equal(t, must(logIn(service, must(login.Initiate(expect.Context(t), name)))), principal)
	}
}

const askApache = `
import javax.security.auth.callback.Callback;
import javax.security.sasl.AuthorizeCallback;
import org.apache.zookeeper.server.auth.*;

class Names {
    public static void main(String[] args) throws Exception {
        for (int i = 0; i < args.length; i += 2) {
            System.setProperty("zookeeper.security.auth_to_local", args[i]);
            KerberosName.setConfiguration();
            for (String remove : new String[] {"false", "true"}) {
                System.setProperty("zookeeper.kerberos.removeHostFromPrincipal", remove);
                System.setProperty("zookeeper.kerberos.removeRealmFromPrincipal", remove);
                AuthorizeCallback login = new AuthorizeCallback(args[i + 1], args[i + 1]);
                new SaslServerCallbackHandler(java.util.Map.of()).handle(new Callback[] {login});
                System.out.println("id " + login.getAuthorizedID());
            }
        }
    }
}`

func TestNamesAreApaches(t *testing.T) {
	args := []string{"-XX:TieredStopAtLevel=1", "-Djava.security.krb5.realm=TROUPE.TEST", "-Djava.security.krb5.kdc=127.0.0.1",
		"-cp", must(maven.Apache()), write(t, filepath.Join(t.TempDir(), "Names.java"), askApache)}
	var want, got []string
	for _, c := range nameCases {
		args, want = append(args, c.rules, c.principal), append(want, c.whole, c.short)
	}
	out, err := exec.CommandContext(expect.Context(t), "java", args...).CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	for line := range strings.Lines(string(out)) {
		if id, ok := strings.CutPrefix(line, "id "); ok {
			got = append(got, strings.TrimSpace(id))
		}
	}
	expect.Equal(t, got, want)
}
