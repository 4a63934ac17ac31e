package jaas

import (
	"cmp"
	"strings"

	"github.com/troupe-zk/troupe/netio/kerberos"
)

// Kerberos returns the account of a section's Kerberos module, or nil if it has
// none. As in Apache ZooKeeper, a section that has one takes no passwords.
func (f *File) Kerberos(section string) (*kerberos.Account, error) {
	modules, err := f.Modules(section)
	for _, m := range modules {
		if !strings.HasSuffix(m.Class, "Krb5LoginModule") {
			continue
		}
		is := func(option string) bool { return strings.EqualFold(m.Options[option], "true") }
		// The second spelling of each option is that of IBM's module.
		return &kerberos.Account{
			Principal: m.Options["principal"],
			UseKeytab: is("useKeyTab") || is("useDefaultKeytab") || m.Options["useKeytab"] != "",
			Keytab:    cmp.Or(m.Options["keyTab"], m.Options["useKeytab"]),
			UseCache:  is("useTicketCache") || is("useDefaultCcache") || m.Options["useCcache"] != "",
			Cache:     cmp.Or(m.Options["ticketCache"], m.Options["useCcache"]),
		}, nil
	}
	return nil, err
}
