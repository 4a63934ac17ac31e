package kerberos

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/jcmturner/gokrb5/v8/config"
)

const (
	// systemConfig is read if no file is named.
	systemConfig = "/etc/krb5.conf"
	// maxFileBytes bounds a krb5.conf, a keytab and a ticket cache.
	maxFileBytes = 16 << 20
	// maxIncludes bounds the files of one configuration, and so ends a loop.
	maxIncludes = 256

	aesTypes = "aes256-cts-hmac-sha1-96 aes128-cts-hmac-sha1-96 aes256-cts-hmac-sha384-192 aes128-cts-hmac-sha256-128"
	allTypes = aesTypes + " des3-cbc-sha1-kd arcfour-hmac"
)

// Source says where the realms are described.
type Source struct {
	// File is a krb5.conf. Left out, it is /etc/krb5.conf, which need not exist.
	File string
	// Realm and KDC, a list of hosts with colons between, come before the file.
	Realm, KDC string
}

// Config is the part of a krb5.conf that matters here.
type Config struct {
	parsed *config.Config
	cache  string
}

// LoadConfig reads a krb5.conf with all that it includes.
func LoadConfig(source Source) (*Config, error) {
	p := profile{defaults: map[string]string{}, kdcs: map[string][]string{}, domains: map[string]string{}}
	path := cmp.Or(source.File, systemConfig)
	if _, err := os.Stat(path); source.File != "" || !errors.Is(err, fs.ErrNotExist) {
		if err := p.read(path); err != nil {
			return nil, fmt.Errorf("cannot read the Kerberos configuration: %w", err)
		}
	}
	if source.Realm != "" {
		p.defaults["default_realm"] = source.Realm
		if source.KDC != "" {
			p.kdcs[source.Realm] = strings.Split(source.KDC, ":")
		}
	}
	parsed, err := config.NewFromString(p.text())
	if err != nil {
		return nil, fmt.Errorf("the Kerberos configuration %s: %w", path, err)
	}
	return &Config{parsed: parsed, cache: p.defaults["default_ccache_name"]}, nil
}

// DefaultRealm is the realm of a principal that names none.
func (c *Config) DefaultRealm() string { return c.parsed.LibDefaults.DefaultRealm }

// Principal reads a principal, and gives it the default realm if it has none.
func (c *Config) Principal(text string) (Principal, error) {
	p, err := ParsePrincipal(text)
	if p.Realm = cmp.Or(p.Realm, c.DefaultRealm()); err == nil && p.Realm == "" {
		err = fmt.Errorf("the principal %q has no realm, and krb5.conf no default_realm; add @REALM", text)
	}
	return p, err
}

// forKDC returns a copy for one talk with a KDC, since gokrb5 shuffles the lists
// of servers in place.
func (c *Config) forKDC() *config.Config {
	own := *c.parsed
	own.Realms = slices.Clone(own.Realms)
	for i := range own.Realms {
		own.Realms[i].KDC = slices.Clone(own.Realms[i].KDC)
	}
	return &own
}

// profile gathers settings for gokrb5. Its own reader knows no includes, and
// fails on lines of stock files that do not concern a login. As in MIT's
// library and in Java, the first value of a key counts.
type profile struct {
	defaults, domains map[string]string
	kdcs              map[string][]string
	files             int
}

var includable = regexp.MustCompile(`^([\w-]+|[^.].*\.conf)$`)

func (p *profile) read(path string) error {
	if p.files++; p.files > maxIncludes {
		return fmt.Errorf("more than %d files are included; look for a loop at %s", maxIncludes, path)
	}
	text, err := readFile(path)
	if err != nil {
		return err
	}
	var at position
	for line := range strings.Lines(string(text)) {
		switch words := strings.Fields(line); {
		case len(words) == 0 || strings.ContainsAny(words[0][:1], "#;"):
		case words[0] == "include" && len(words) > 1:
			err = p.read(strings.Join(words[1:], " "))
		case words[0] == "includedir" && len(words) > 1:
			err = p.readDir(strings.Join(words[1:], " "))
		default:
			p.take(&at, strings.TrimSpace(line))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (p *profile) readDir(dir string) error {
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil // a host's file is often copied into a container without it
	}
	for _, entry := range entries {
		if err == nil && !entry.IsDir() && includable.MatchString(entry.Name()) {
			err = p.read(filepath.Join(dir, entry.Name()))
		}
	}
	return err
}

// position is the section and the open braces around a line.
type position struct {
	section string
	within  []string
	lastKey string
}

func (p *profile) take(at *position, line string) {
	key, value, _ := strings.Cut(line, "=")
	key, value = strings.TrimSpace(key), strings.Trim(strings.TrimSpace(value), `"`)
	keepFirst := func(values map[string]string) { values[key] = cmp.Or(values[key], value) }
	switch {
	case line[0] == '[':
		*at = position{section: strings.Trim(line, "[]* \t")}
	case line[0] == '{':
		at.within = append(at.within, at.lastKey)
	case line[0] == '}':
		at.within = at.within[:max(len(at.within)-1, 0)]
	case strings.HasPrefix(value, "{"):
		if !strings.Contains(value, "}") {
			at.within = append(at.within, key)
		}
	case value == "":
		at.lastKey = key
	case at.section == "libdefaults" && len(at.within) == 0:
		keepFirst(p.defaults)
	case at.section == "domain_realm" && len(at.within) == 0:
		keepFirst(p.domains)
	case at.section == "realms" && len(at.within) == 1 && key == "kdc":
		p.kdcs[at.within[0]] = append(p.kdcs[at.within[0]], strings.TrimPrefix(strings.TrimPrefix(value, "tcp/"), "udp/"))
	}
}

func (p *profile) text() string {
	var b strings.Builder
	off := slices.Contains([]string{"false", "no", "n", "off", "0"}, strings.ToLower(p.defaults["dns_lookup_kdc"]))
	fmt.Fprintf(&b, "[libdefaults]\ndns_lookup_kdc = %t\n", !off)
	for _, key := range []string{"default_realm", "default_keytab_name", "clockskew", "udp_preference_limit"} {
		if value := p.defaults[key]; value != "" {
			fmt.Fprintf(&b, "%s = %s\n", key, value)
		}
	}
	permitted := cmp.Or(p.defaults["permitted_enctypes"], "DEFAULT")
	fmt.Fprintf(&b, "permitted_enctypes = %s\n", keyTypes(permitted))
	for _, key := range []string{"default_tkt_enctypes", "default_tgs_enctypes"} {
		fmt.Fprintf(&b, "%s = %s\n", key, keyTypes(cmp.Or(p.defaults[key], permitted)))
	}
	b.WriteString("[realms]\n")
	for _, realm := range slices.Sorted(maps.Keys(p.kdcs)) {
		fmt.Fprintf(&b, "%s = {\nkdc = %s\n}\n", realm, strings.Join(p.kdcs[realm], "\nkdc = "))
	}
	b.WriteString("[domain_realm]\n")
	for _, domain := range slices.Sorted(maps.Keys(p.domains)) {
		fmt.Fprintf(&b, "%s = %s\n", domain, p.domains[domain])
	}
	return b.String()
}

// families are the names in a list of key types that gokrb5 does not know.
var families = map[string]string{
	"default": allTypes, "aes": aesTypes, "rc4": "arcfour-hmac", "rc4-hmac": "arcfour-hmac", "arcfour-hmac-md5": "arcfour-hmac",
	"des3": "des3-cbc-sha1-kd", "des3-cbc-sha1": "des3-cbc-sha1-kd", "des3-hmac-sha1": "des3-cbc-sha1-kd",
}

// keyTypes spells out a list such as "DEFAULT -rc4".
func keyTypes(list string) string {
	var names []string
	for word := range strings.FieldsSeq(strings.ToLower(strings.ReplaceAll(list, ",", " "))) {
		name := strings.TrimLeft(word, "+-")
		meant := strings.Fields(cmp.Or(families[name], name))
		names = slices.DeleteFunc(names, func(listed string) bool { return slices.Contains(meant, listed) })
		if word[0] != '-' {
			names = append(names, meant...)
		}
	}
	return strings.Join(names, " ")
}

func readFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	content, err := io.ReadAll(io.LimitReader(file, maxFileBytes+1))
	if len(content) > maxFileBytes {
		return nil, fmt.Errorf("%s is over %d MiB", path, maxFileBytes>>20)
	}
	return content, err
}

// filePath strips what Kerberos and Java put before the name of a file.
func filePath(name string) string {
	for _, prefix := range []string{"FILE:", "WRFILE:", "file://", "file:"} {
		name = strings.TrimPrefix(name, prefix)
	}
	return name
}
