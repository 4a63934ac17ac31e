package sasl

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"
)

var passwords = map[string]string{"alice": "secret", `o"d\d, é`: "pässword", "東京": "鍵", "blank": ""}

func TestProofsMatchTheExampleInTheRFC(t *testing.T) {
	e := exchange{
		user: "chris", password: "secret", realm: "elwood.innosoft.com",
		nonce: "OA6MG9tEQGm2hh", cnonce: "OA6MHXh6VqTrRk", uri: "imap/elwood.innosoft.com",
	}
	if got := e.clientProof(); got != "d388dad90d4bbd760a152321f2143af7" {
		t.Errorf("client proof = %s", got)
	}
	if got := e.serverProof(); got != "ea40f60335c427b5527b84dbabcdfffd" {
		t.Errorf("server proof = %s", got)
	}
}

// begin runs an exchange as far as the client's response.
func begin(t testing.TB, user, password string) (*Client, Acceptor, []byte) {
	t.Helper()
	random := rand.NewPCG(1, 2)
	client, server := NewClient(ForClients, user, password, random), Passwords{Users: passwords}.Accept(netip.Addr{}, random)
	challenge, err := server.Step(nil)
	if err != nil {
		t.Fatal(err)
	}
	response, err := client.Step(challenge)
	if err != nil {
		t.Fatal(err)
	}
	return client, server, response
}

func TestBothSidesProveThemselves(t *testing.T) {
	for user, password := range passwords {
		client, server, response := begin(t, user, password)
		proof, err := server.Step(response)
		if got, ok := server.User(); err != nil || !ok || got != user {
			t.Fatalf("%s: the server admitted %q, %v: %v", user, got, ok, err)
		}
		if last, err := client.Step(proof); last != nil || err != nil || !client.Done() {
			t.Errorf("%s: the client ended with %q, %v", user, last, err)
		}
	}
}

func TestServerRefuses(t *testing.T) {
	for _, c := range []struct{ user, password, old, new, want string }{
		{"alice", "guess", "", "", "wrong password"},
		{"nobody", "", "", "", "unknown user"},
		{"alice", "secret", `,nonce="`, `,nonce="x`, "not to this challenge"},
		{"alice", "secret", "nc=00000001", "nc=00000002", "not to this challenge"},
		{"alice", "secret", "zookeeper/", "imap/", "must name"},
		{"alice", "secret", "qop=auth", "qop=auth-conf", "use TLS"},
		{"alice", "secret", "qop=auth", "username=blank", "repeats"},
		{"alice", "secret", "qop=auth", `qop="auth`, "unclosed"},
		{"alice", "secret", "qop=auth", strings.Repeat("x", MaxToken), "over the limit"},
	} {
		_, server, response := begin(t, c.user, c.password)
		_, err := server.Step(bytes.Replace(response, []byte(c.old), []byte(c.new), 1))
		if _, ok := server.User(); ok || err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("admitted: %v, error: %v; want %q", ok, err, c.want)
		}
		if _, err := server.Step(response); err == nil {
			t.Errorf("after %q, a second try was allowed", c.want)
		}
	}
}

func TestClientRefusesAServerWithoutThePassword(t *testing.T) {
	client, _, _ := begin(t, "alice", "secret")
	if _, err := client.Step([]byte("rspauth=" + hexHash("guess"))); err == nil || client.Done() {
		t.Error("the client accepted a wrong proof")
	}
}

func FuzzStep(f *testing.F) {
	_, _, wrong := begin(f, "alice", "guess")
	f.Add(wrong)
	f.Add([]byte(`a="\`))
	f.Fuzz(func(t *testing.T, token []byte) {
		client, server, _ := begin(t, "alice", "secret")
		_, serverErr := server.Step(token)
		_, clientErr := client.Step(token)
		if serverErr == nil || clientErr == nil {
			t.Errorf("%q passed for a proof", token)
		}
	})
}
