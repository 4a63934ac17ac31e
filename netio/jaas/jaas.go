// Package jaas reads Java's login configuration files, for the passwords of SASL
// DIGEST-MD5. It is not for use outside Troupe.
package jaas

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
)

// maxFileBytes leaves room for tens of thousands of users.
const maxFileBytes = 4 << 20

// ErrNoSection says that a file lacks the section asked for.
var ErrNoSection = errors.New("no such section")

// File is a parsed login configuration.
type File struct {
	path     string
	sections map[string][]module
}

// module is one entry of a section.
type module struct {
	class   string
	line    int
	options map[string]string
}

// Load reads a file. Its errors name the file and the line, and quote nothing
// that could be a password.
func Load(path string) (*File, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the JAAS file: %w", err)
	}
	defer func() { _ = file.Close() }()
	text, err := io.ReadAll(io.LimitReader(file, maxFileBytes+1))
	if err != nil {
		return nil, fmt.Errorf("cannot read the JAAS file: %w", err)
	}
	if len(text) > maxFileBytes {
		return nil, fmt.Errorf("the JAAS file %s is over %d MiB", path, maxFileBytes>>20)
	}
	sections, err := parse(strings.TrimPrefix(string(text), "\ufeff"))
	if err != nil {
		return nil, fmt.Errorf("JAAS file %s, %w", path, err)
	}
	return &File{path, sections}, nil
}

// Users returns the password of each user_NAME option in a server's section.
func (f *File) Users(section string) (map[string]string, error) {
	options, err := f.options(section)
	if err != nil {
		return nil, err
	}
	users := map[string]string{}
	for key, password := range options {
		if name, ok := strings.CutPrefix(key, "user_"); ok {
			users[name] = password
		}
	}
	if len(users) == 0 {
		return nil, fmt.Errorf(`JAAS file %s: the section %s has no user_NAME="password" option`, f.path, section)
	}
	return users, nil
}

// Login returns the username and password options of a client's section.
func (f *File) Login(section string) (user, password string, err error) {
	options, err := f.options(section)
	if err == nil && options["username"] == "" {
		err = fmt.Errorf("JAAS file %s: the section %s has no username option", f.path, section)
	}
	return options["username"], options["password"], err
}

func (f *File) options(section string) (map[string]string, error) {
	modules, ok := f.sections[section]
	if !ok {
		return nil, fmt.Errorf("JAAS file %s: %w: %s", f.path, ErrNoSection, section)
	}
	options := map[string]string{}
	for _, m := range modules {
		// Kafka's guides name its PlainLoginModule, which likewise only carries options.
		if !strings.HasSuffix(m.class, "DigestLoginModule") && !strings.HasSuffix(m.class, "PlainLoginModule") {
			what := "a Java login module"
			if strings.Contains(m.class, "Krb5") {
				what = "Kerberos"
			}
			return nil, fmt.Errorf("JAAS file %s, line %d: %q asks for %s, which Troupe does not support; "+
				"use org.apache.zookeeper.server.auth.DigestLoginModule, or TLS certificates", f.path, m.line, m.class, what)
		}
		for key, value := range m.options {
			if strings.Contains(value, "${") {
				return nil, fmt.Errorf("JAAS file %s, line %d: %q refers to a Java property with ${...}; write the value itself", f.path, m.line, key)
			}
			options[key] = value
		}
	}
	return options, nil
}
