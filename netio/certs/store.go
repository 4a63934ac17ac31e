package certs

import (
	"bytes"
	"cmp"
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/pavlo-v-chernykh/keystore-go/v4"
	"golang.org/x/text/encoding/charmap"
)

// maxStoreBytes is far above a bundle of every public authority.
const maxStoreBytes = 16 << 20

var (
	jksMagic = []byte{0xfe, 0xed, 0xfe, 0xed}
	pemMark  = []byte("-----BEGIN ")

	errPassword = errors.New("the password is wrong")
	errNoLeaf   = errors.New("none of its certificates belongs to its private key")
)

// Store names a PEM, PKCS12 or JKS file. The format is told from the content,
// since keytool writes PKCS12 into files that people call .jks.
type Store struct {
	Path     string
	Password string
	// PasswordFile, if set, holds the password instead.
	PasswordFile string
}

type privateKey = crypto.PrivateKey

// contents is what a store holds.
type contents struct {
	key          privateKey // nil unless asked for
	certificates []*x509.Certificate
	// unreadable says why a certificate was left out.
	unreadable error
}

func (s Store) read(wantKey bool) (contents, error) {
	password := s.Password
	if s.PasswordFile != "" {
		text, err := readBounded(s.PasswordFile)
		if err != nil {
			return contents{}, fmt.Errorf("its password file %s: %w", s.PasswordFile, err)
		}
		password = strings.TrimRight(string(text), "\r\n")
	}
	data, err := readBounded(s.Path)
	var found contents
	switch {
	case err != nil:
	case bytes.HasPrefix(data, jksMagic):
		found, err = readJKS(data, password, wantKey)
	case bytes.Contains(data, pemMark):
		found, err = readPEM(data, password, wantKey)
	default:
		found, err = readPKCS12(data, password, wantKey)
	}
	switch {
	case err != nil:
		return found, err
	case wantKey && found.key == nil:
		return found, errors.New("it holds no private key; a key store needs the key and its certificate in one file")
	case len(found.certificates) == 0:
		return found, cmp.Or(found.unreadable, errors.New("it holds no certificate"))
	}
	return found, nil
}

func readBounded(path string) (data []byte, err error) {
	file, err := os.Open(path)
	if err == nil {
		defer func() { _ = file.Close() }()
		data, err = io.ReadAll(io.LimitReader(file, maxStoreBytes+1))
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, pathErr.Err // the caller names the file
	}
	if len(data) > maxStoreBytes {
		return nil, fmt.Errorf("it is over %d MiB", maxStoreBytes>>20)
	}
	return data, err
}

func readPEM(data []byte, password string, wantKey bool) (contents, error) {
	var found contents
	data = bytes.TrimPrefix(data, []byte("\ufeff"))
	for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
		var err error
		switch {
		case block.Type == "CERTIFICATE":
			found.add(block.Bytes)
		case wantKey && found.key == nil && strings.HasSuffix(block.Type, "PRIVATE KEY"):
			found.key, err = parsePEMKey(block, password)
		}
		if err != nil {
			return found, err
		}
	}
	return found, nil
}

func parsePEMKey(block *pem.Block, password string) (crypto.PrivateKey, error) {
	const convert = "convert it with: openssl pkcs8 -topk8 -v2 aes-256-cbc"
	switch {
	case block.Headers["DEK-Info"] != "":
		return nil, errors.New("its key has OpenSSL's legacy encryption; " + convert)
	case block.Type == "RSA PRIVATE KEY":
		return x509.ParsePKCS1PrivateKey(block.Bytes)
	case block.Type == "EC PRIVATE KEY":
		return x509.ParseECPrivateKey(block.Bytes)
	case block.Type != "ENCRYPTED PRIVATE KEY":
		return x509.ParsePKCS8PrivateKey(block.Bytes)
	case password == "":
		return nil, errors.New("its key is encrypted, and no password is set")
	}
	return decryptKey(block.Bytes, password)
}

func readJKS(data []byte, password string, wantKey bool) (contents, error) {
	var found contents
	store := keystore.New(keystore.WithOrderedAliases())
	// The library takes each byte for one of Java's characters, which is Latin-1.
	latin1, beyond := charmap.ISO8859_1.NewEncoder().String(password)
	// Apache ZooKeeper reads a password in zoo.cfg byte by byte too.
	err := store.Load(bytes.NewReader(data), []byte(password))
	if err != nil && beyond == nil && latin1 != password {
		password, err = latin1, store.Load(bytes.NewReader(data), []byte(latin1))
	}
	switch {
	case err == nil:
	case !strings.Contains(err.Error(), "invalid digest"):
		return found, fmt.Errorf("it is a damaged JKS file: %w", err)
	case beyond != nil:
		return found, errors.New("a JKS password may have only letters of Latin-1 here; change it with keytool -storepasswd and -keypasswd")
	default:
		return found, errPassword
	}
	for _, alias := range store.Aliases() {
		// As in Java, a trust store also trusts the certificates of its own keys.
		chain, notKey := store.GetPrivateKeyEntryCertificateChain(alias)
		if wantKey && notKey == nil {
			return readJKSKey(store, alias, password)
		}
		if entry, err := store.GetTrustedCertificateEntry(alias); err == nil {
			chain = []keystore.Certificate{entry.Certificate}
		}
		if len(chain) > 0 {
			found.add(chain[0].Content)
		}
	}
	return found, nil
}

func readJKSKey(store keystore.KeyStore, alias, password string) (found contents, err error) {
	entry, err := store.GetPrivateKeyEntry(alias, []byte(password))
	if err != nil {
		return found, fmt.Errorf("the key %q must have the same password as the store: %w", alias, err)
	}
	for _, certificate := range entry.CertificateChain {
		found.add(certificate.Content)
	}
	found.key, err = x509.ParsePKCS8PrivateKey(entry.PrivateKey)
	return found, err
}

// add passes over a certificate that Go is stricter about than Java. A bundle of
// authorities may well have one.
func (c *contents) add(der []byte) {
	if certificate, err := x509.ParseCertificate(der); err != nil {
		c.unreadable = fmt.Errorf("certificate %d: %w", len(c.certificates)+1, err)
	} else {
		c.certificates = append(c.certificates, certificate)
	}
}

// certificateOf returns the certificate that belongs to a key, or nil.
func (c *contents) certificateOf(key privateKey) *x509.Certificate {
	signer, ok := key.(crypto.Signer)
	if !ok {
		return nil
	}
	public, _ := signer.Public().(interface{ Equal(crypto.PublicKey) bool })
	for _, certificate := range c.certificates {
		if public != nil && public.Equal(certificate.PublicKey) {
			return certificate
		}
	}
	return nil
}

// chainOf returns leaf and its issuers. A file may hold other certificates too, and
// in any order.
func (c *contents) chainOf(leaf *x509.Certificate) []*x509.Certificate {
	chain := []*x509.Certificate{leaf}
	for i := 0; i < len(chain); i++ {
		for _, certificate := range c.certificates {
			if bytes.Equal(certificate.RawSubject, chain[i].RawIssuer) && !slices.ContainsFunc(chain, certificate.Equal) {
				chain = append(chain, certificate)
			}
		}
	}
	return chain
}

// flaw is an error that leaves a store usable, as it does in Apache ZooKeeper. It
// comes together with what was read.
type flaw struct{ error }

// identity reads a key and its chain.
func (s Store) identity() (*tls.Certificate, error) {
	found, err := s.read(true)
	if err != nil {
		return nil, err
	}
	leaf := found.certificateOf(found.key)
	if leaf == nil {
		return nil, cmp.Or(found.unreadable, errNoLeaf)
	}
	identity := &tls.Certificate{PrivateKey: found.key, Leaf: leaf}
	for _, certificate := range found.chainOf(leaf) {
		identity.Certificate = append(identity.Certificate, certificate.Raw)
	}
	return identity, checkDates(leaf)
}

// authorities reads whom to trust. An expired entry beside a valid one is usual
// in a rotation.
func (s Store) authorities() (*x509.CertPool, error) {
	found, err := s.read(false)
	if err != nil {
		return nil, err
	}
	pool, valid := x509.NewCertPool(), false
	for _, certificate := range found.certificates {
		pool.AddCert(certificate)
		valid = valid || checkDates(certificate) == nil
	}
	if !valid {
		return pool, checkDates(found.certificates[0])
	}
	return pool, nil
}

func checkDates(c *x509.Certificate) error {
	switch now := time.Now(); {
	case now.After(c.NotAfter):
		return flaw{fmt.Errorf("the certificate %q expired on %s; renew it", c.Subject, c.NotAfter.UTC().Format(time.RFC3339))}
	case now.Before(c.NotBefore):
		return flaw{fmt.Errorf("the certificate %q is not valid before %s; check the clock", c.Subject, c.NotBefore.UTC().Format(time.RFC3339))}
	}
	return nil
}
