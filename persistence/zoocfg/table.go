package zoocfg

import (
	"regexp"
	"strings"

	"github.com/agnivade/levenshtein"
)

// row is a setting with its section.
type row struct {
	setting
	section *section
}

// table finds settings by key.
type table []row

func newTable(c *Config) table {
	var t table
	for _, s := range sections(c) {
		for _, setting := range s.settings {
			t = append(t, row{setting, &s})
		}
	}
	return t
}

// find returns the row for key in any letter case, and the key as it should be
// spelled. A row with the very key wins over one that ends in a star.
func (t table) find(key string) (found row, proper string, ok bool) {
	for _, r := range t {
		if strings.EqualFold(r.key, key) {
			return r, r.key, true
		}
	}
	for _, r := range t {
		stem, open := strings.CutSuffix(r.key, "*")
		if open && len(key) > len(stem) && strings.EqualFold(key[:len(stem)], stem) {
			return r, stem + key[len(stem):], true
		}
	}
	return row{}, key, false
}

// maxKeyLength is beyond every known key, and bounds the search for a near one.
const maxKeyLength = 100

// nearest returns the known key that key is most likely a slip for, and the number
// of letters that differ. That is zero if none is near.
func (t table) nearest(key string) (best row, distance int) {
	if len(key) > maxKeyLength {
		return row{}, 0
	}
	key = strings.ToLower(key)
	least := len(key)/4 + 2
	for _, r := range t {
		if d := levenshtein.ComputeDistance(key, strings.ToLower(r.key)); d < least {
			best, least, distance = r, d, d
		}
	}
	return best, distance
}

// looksLikeSecurity matches the names of what an operator may rely on for protection.
var looksLikeSecurity = regexp.MustCompile(`(?i)ssl|tls|sasl|kerberos|krb5|jaas|secur|auth([^o]|$|ori)|keystore|truststore`)
