package acl

import "testing"

// The hashes are those of `printf a:b | openssl dgst -NAME -binary | base64`.
func TestAlgorithms(t *testing.T) {
	for name, hash := range map[string]string{
		"SHA":         "3OptnM09ILoVSfbZtd3mB0IViII=",
		"SHA-1":       "3OptnM09ILoVSfbZtd3mB0IViII=",
		"sha256":      "Z4OjHqv2jMwGYPk1wIJigr3SJB86gKny0Q1Zrqnrtdg=",
		"SHA-512/224": "8b/dvq349B+GhaRmjmmEuURLjeEv8qp/LLJLww==",
		"SHA3-256":    "ejvga8z66+WtMLJrmlP4mB2ikyi0ZnEdX7dJ2QqhVbg=",
		"MD5":         "2BYMmz3CDU6TGutPRSYhVQ==",
	} {
		algorithm, err := ParseAlgorithm(name)
		if id := (Digests{Algorithm: algorithm}).ID("a:b"); err != nil || id.ID != "a:"+hash {
			t.Errorf("%s gives %v, %v", name, id, err)
		}
	}
}
