package kerberos

import "testing"

// nameCases are also put to Apache's own code, under the interop tag.
var nameCases = []struct {
	rules, principal string
	// whole has nothing removed, and short both the host and the realm.
	whole, short string
}{
	{"DEFAULT", "alice@TROUPE.TEST", "alice@TROUPE.TEST", "alice"},
	{"DEFAULT", "kafka/b1@TROUPE.TEST", "kafka/b1@TROUPE.TEST", "kafka"},
	{"DEFAULT", "alice@FOREIGN.TEST", "alice@FOREIGN.TEST", "alice@FOREIGN.TEST"},
	{`RULE:[1:$1@$0](.*@FOREIGN\.TEST)s/@.*// DEFAULT`, "alice@FOREIGN.TEST", "alice@FOREIGN.TEST", "alice"},
	{`RULE:[1:$1@$0](.*@FOREIGN)s/@.*//`, "alice@FOREIGN.TEST", "alice@FOREIGN.TEST", "alice@FOREIGN.TEST"},
	{`RULE:[2:$1@$0]([nd]n@.*)s/.*/hdfs/DEFAULT`, "dn/h@TROUPE.TEST", "hdfs/h@TROUPE.TEST", "hdfs"},
	{`RULE:[1:$1]s/.*/no/ RULE:[2:$2-$1]`, "a/b@X", "b-a/b@X", "b-a"},
	{`RULE:[1:$1]s/a/o/`, "banana@X", "bonana@X", "bonana"},
	{`RULE:[1:$1]s/a/o/g`, "banana@X", "bonono@X", "bonono"},
	{`RULE:[1:$1]s/(.*)_(.*)/$2x\$$1/`, "a_b@X", "bx$a@X", "bx$a"},
	{`RULE:[1:$1@$0] DEFAULT`, "alice@TROUPE.TEST", "alice@TROUPE.TEST", "alice@TROUPE.TEST"},
	{`RULE:[1:$7] DEFAULT`, "alice@TROUPE.TEST", "alice@TROUPE.TEST", "alice@TROUPE.TEST"},
}

func TestNames(t *testing.T) {
	for _, c := range nameCases {
		names, p := Names{Rules: must(ParseRules(c.rules)), DefaultRealm: "TROUPE.TEST"}, must(ParsePrincipal(c.principal))
		whole := names.ID(p)
		names.RemoveHost, names.RemoveRealm = true, true
		if short := names.ID(p); whole != c.whole || short != c.short {
			t.Errorf("%s under %s is %s and %s", c.principal, c.rules, whole, short)
		}
	}
}

func TestBadRulesAndPrincipals(t *testing.T) {
	for _, rules := range []string{"default", "RULE:[:$1]", "RULE:[1:$1]([)", "RULE:[1:$1]s/(/x/", "RULE:[1:$1]s/a/b/L"} {
		_, err := ParseRules(rules)
		wantError(t, err, "the rule at")
	}
	for _, text := range []string{"", "a/", "a@", "a/b/c@R", "a@b@R", "/b@R"} {
		_, err := ParsePrincipal(text)
		wantError(t, err, "not a principal")
	}
}
