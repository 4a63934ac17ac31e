package kerberos

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/jcmturner/gokrb5/v8/iana/etypeID"
	"github.com/jcmturner/gokrb5/v8/keytab"
)

// readKeytab returns the keys of one principal, of which there is at least one.
func readKeytab(path string, owner Principal) (*keytab.Keytab, error) {
	content, err := readFile(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the keytab: %w", err)
	}
	keys := keytab.New()
	// gokrb5's errors quote the file's bytes, which are keys.
	if guarded(func() error { return keys.Unmarshal(content) }) != nil {
		return nil, fmt.Errorf("%s is not a keytab, or is cut short; klist -k shows what it holds", path)
	}
	all, others := keys.Entries, map[string]bool{}
	keys.Entries = nil
	for _, entry := range all {
		if name := entry.Principal.String(); name == owner.String() {
			keys.Entries = append(keys.Entries, entry)
		} else {
			others[name] = true
		}
	}
	if len(keys.Entries) == 0 {
		return nil, fmt.Errorf("the keytab %s has no key for %q, only for [%.300s]; correct the principal, or add its keys with ktadd",
			path, owner, strings.Join(slices.Sorted(maps.Keys(others)), " "))
	}
	return keys, nil
}

// guarded turns a panic into an error. gokrb5 slices its input without looking
// at the length, and that input comes from files and from strangers.
func guarded(do func() error) (err error) {
	defer func() {
		if recover() != nil {
			err = errMalformed
		}
	}()
	return do()
}

// typeName gives a type of key as krb5.conf spells it.
func typeName(keyType int32) string {
	for name := range strings.FieldsSeq(allTypes) {
		if etypeID.ETypesByName[name] == keyType {
			return name
		}
	}
	return fmt.Sprintf("number %d", keyType)
}
