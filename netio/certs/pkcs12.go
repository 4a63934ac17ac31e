package certs

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
	"slices"
	"strings"

	"software.sslmate.com/src/go-pkcs12"
)

// Java trusts only those certificates of a PKCS12 file that carry its own mark, and
// the ones that belong to the file's keys. It does not trust the rest of a key's
// chain. The library does not show the marks of a file that also has a key, and
// reads no file with two keys, so the entries are walked here (RFC 7292).

const (
	oidEncryptedData = "1.2.840.113549.1.7.6"
	oidKeyBag        = "1.2.840.113549.1.12.10.1.1"
	oidShroudedKey   = "1.2.840.113549.1.12.10.1.2"
	oidCertBag       = "1.2.840.113549.1.12.10.1.3"
	oidJavaTrusted   = "2.16.840.1.113894.746875.1.1"
)

// tagged is a type and a value of that type.
type tagged struct {
	Type  asn1.ObjectIdentifier
	Value asn1.RawValue `asn1:"tag:0,explicit"`
}

// bag is one entry of a PKCS12 file.
type bag struct {
	Type       asn1.ObjectIdentifier
	Value      asn1.RawValue `asn1:"tag:0,explicit"`
	Attributes []attribute   `asn1:"set,optional"`
}

func (b bag) isTrusted() bool {
	return slices.ContainsFunc(b.Attributes, func(a attribute) bool { return a.Type.String() == oidJavaTrusted })
}

func readPKCS12(data []byte, password string, wantKey bool) (contents, error) {
	// The library checks the file's integrity before it looks at the entries.
	trusted, err := pkcs12.DecodeTrustStore(data, password)
	switch {
	case err == nil:
		return contents{certificates: trusted}, nil
	case errors.Is(err, pkcs12.ErrIncorrectPassword):
		return contents{}, errPassword
	}
	all, marked, keys, err := walkPKCS12(data, password)
	switch {
	case errors.Is(err, errPassword):
		return contents{}, err
	case errors.Is(err, errEncryption):
		return readWithRC2(data, password, wantKey)
	case err != nil:
		return contents{}, fmt.Errorf("it cannot be read as PEM, JKS or PKCS12: %w", err)
	case wantKey && len(keys) > 0:
		return contents{keys[0], all.certificates, all.unreadable}, nil
	}
	for _, key := range keys {
		if leaf := all.certificateOf(key); leaf != nil {
			marked.certificates = append(marked.certificates, leaf)
		}
	}
	if !wantKey && len(marked.certificates) == 0 && len(all.certificates) > 0 {
		return marked, errors.New("none of its certificates is marked as trusted; add them with keytool -importcert, or use PEM")
	}
	return marked, nil
}

// readWithRC2 reads what Java 8 and OpenSSL 1 wrote, in a cipher that only the
// library has. The marks must then be inferred, and doubt means no trust.
func readWithRC2(data []byte, password string, wantKey bool) (contents, error) {
	key, first, rest, err := pkcs12.DecodeChain(data, password)
	if err != nil {
		return contents{}, fmt.Errorf("it cannot be read as PKCS12 (%w); convert it with keytool -importkeystore", err)
	}
	found := contents{key: key, certificates: append([]*x509.Certificate{first}, rest...)}
	leaf := found.certificateOf(key)
	switch {
	case leaf == nil:
		return contents{}, errNoLeaf
	case wantKey:
		return found, nil
	}
	// This fails at Java's mark, and names it. A file with a mark is keytool's, which
	// writes the key's chain and then the marked certificates, and nothing else.
	if _, err := pkcs12.ToPEM(data, password); err == nil || !strings.Contains(err.Error(), oidJavaTrusted) { //nolint:staticcheck // only its error is used
		return contents{certificates: []*x509.Certificate{leaf}}, nil
	}
	for _, link := range found.chainOf(leaf) {
		i := slices.IndexFunc(found.certificates, link.Equal)
		found.certificates = slices.Delete(found.certificates, i, i+1)
	}
	return contents{certificates: append(found.certificates, leaf)}, nil
}

func walkPKCS12(data []byte, password string) (all, marked contents, keys []privateKey, err error) {
	bags, err := readBags(data, password)
	for _, b := range bags {
		var key privateKey
		switch b.Type.String() {
		case oidKeyBag:
			key, err = x509.ParsePKCS8PrivateKey(b.Value.Bytes)
		case oidShroudedKey:
			key, err = decryptKey(b.Value.Bytes, password)
		case oidCertBag:
			var certificate tagged
			var der []byte
			if err = errors.Join(unmarshal(b.Value.Bytes, &certificate), unmarshal(certificate.Value.Bytes, &der)); err == nil {
				all.add(der)
			}
			if err == nil && b.isTrusted() {
				marked.add(der)
			}
		}
		if err != nil {
			break
		}
		if key != nil {
			keys = append(keys, key)
		}
	}
	return all, marked, keys, err
}

func readBags(data []byte, password string) ([]bag, error) {
	var file struct {
		Version int
		Content tagged
	}
	var content []byte
	var safes []tagged
	if unmarshal(data, &file) != nil || unmarshal(file.Content.Value.Bytes, &content) != nil || unmarshal(content, &safes) != nil {
		return nil, errors.New("it is damaged, or has another format")
	}
	var all []bag
	for _, safe := range safes {
		plain, err := openSafe(safe, password)
		var bags []bag
		if err == nil {
			err = unmarshal(plain, &bags)
		}
		if err != nil {
			return nil, err
		}
		all = append(all, bags...)
	}
	return all, nil
}

func openSafe(safe tagged, password string) (plain []byte, err error) {
	if safe.Type.String() != oidEncryptedData {
		err = unmarshal(safe.Value.Bytes, &plain)
		return plain, err
	}
	var sealed struct {
		Version int
		Content struct {
			Type      asn1.ObjectIdentifier
			Algorithm pkix.AlgorithmIdentifier
			Data      []byte `asn1:"tag:0,optional"`
		}
	}
	if err := unmarshal(safe.Value.Bytes, &sealed); err != nil {
		return nil, err
	}
	return decrypt(sealed.Content.Algorithm, sealed.Content.Data, password)
}

func unmarshal[T any](der []byte, into *T) error {
	_, err := asn1.Unmarshal(der, into)
	return err
}
