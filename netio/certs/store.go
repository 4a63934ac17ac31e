package certs

import (
	"bytes"
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"time"

	"github.com/pavlo-v-chernykh/keystore-go/v4"
	"github.com/youmark/pkcs8"
	"software.sslmate.com/src/go-pkcs12"
)

// maxStoreBytes is far above a bundle of every public authority.
const maxStoreBytes = 16 << 20

var (
	jksMagic = []byte{0xfe, 0xed, 0xfe, 0xed}
	pemMark  = []byte("-----BEGIN ")

	errPassword = errors.New("the password is wrong")
)

// Store names a PEM, PKCS12 or JKS file. The format is told from the content,
// since keytool writes PKCS12 into files that people call .jks.
type Store struct {
	Path     string
	Password string
	// PasswordFile, if set, holds the password instead.
	PasswordFile string
}

// contents is what a store holds.
type contents struct {
	key          crypto.PrivateKey // nil unless asked for
	certificates []*x509.Certificate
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
		return found, errors.New("it holds no certificate")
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
			err = found.add(block.Bytes)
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
	key, err := pkcs8.ParsePKCS8PrivateKey(block.Bytes, []byte(password))
	switch {
	case err == nil:
		return key, nil
	case strings.Contains(err.Error(), "incorrect password"):
		return nil, errPassword
	}
	return nil, fmt.Errorf("cannot decrypt its key (%w); %s", err, convert)
}

func readPKCS12(data []byte, password string, wantKey bool) (contents, error) {
	key, leaf, issuers, err := pkcs12.DecodeChain(data, password)
	if err == nil {
		return contents{key, append([]*x509.Certificate{leaf}, issuers...)}, nil
	}
	trusted, trustErr := pkcs12.DecodeTrustStore(data, password)
	switch {
	case trustErr == nil:
		return contents{certificates: trusted}, nil
	case errors.Is(err, pkcs12.ErrIncorrectPassword), errors.Is(err, pkcs12.ErrDecryption):
		return contents{}, errPassword
	case !wantKey:
		err = trustErr
	}
	return contents{}, fmt.Errorf("it cannot be read as PEM, JKS or PKCS12: %w", err)
}

func readJKS(data []byte, password string, wantKey bool) (contents, error) {
	var found contents
	store := keystore.New(keystore.WithOrderedAliases())
	if err := store.Load(bytes.NewReader(data), []byte(password)); err != nil {
		if strings.Contains(err.Error(), "invalid digest") {
			return found, errPassword
		}
		return found, fmt.Errorf("it is a damaged JKS file: %w", err)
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
			if err := found.add(chain[0].Content); err != nil {
				return found, err
			}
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
		if err := found.add(certificate.Content); err != nil {
			return found, err
		}
	}
	found.key, err = x509.ParsePKCS8PrivateKey(entry.PrivateKey)
	return found, err
}

func (c *contents) add(der []byte) error {
	certificate, err := x509.ParseCertificate(der)
	if err != nil {
		return fmt.Errorf("certificate %d: %w", len(c.certificates)+1, err)
	}
	c.certificates = append(c.certificates, certificate)
	return nil
}

// identity reads a key and its chain.
func (s Store) identity() (*tls.Certificate, error) {
	found, err := s.read(true)
	if err != nil {
		return nil, err
	}
	signer, ok := found.key.(crypto.Signer)
	if !ok {
		return nil, fmt.Errorf("a key of type %T cannot sign", found.key)
	}
	public, _ := signer.Public().(interface{ Equal(crypto.PublicKey) bool })
	identity := &tls.Certificate{PrivateKey: signer}
	var issuers [][]byte
	for _, certificate := range found.certificates {
		if identity.Leaf == nil && public != nil && public.Equal(certificate.PublicKey) {
			identity.Leaf = certificate
		} else {
			issuers = append(issuers, certificate.Raw)
		}
	}
	if identity.Leaf == nil {
		return nil, errors.New("none of its certificates belongs to its private key")
	}
	identity.Certificate = append([][]byte{identity.Leaf.Raw}, issuers...)
	return identity, checkDates(identity.Leaf)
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
		return nil, checkDates(found.certificates[0])
	}
	return pool, nil
}

func checkDates(c *x509.Certificate) error {
	switch now := time.Now(); {
	case now.After(c.NotAfter):
		return fmt.Errorf("the certificate %q expired on %s; renew it", c.Subject, c.NotAfter.UTC().Format(time.RFC3339))
	case now.Before(c.NotBefore):
		return fmt.Errorf("the certificate %q is not valid before %s; check the clock", c.Subject, c.NotBefore.UTC().Format(time.RFC3339))
	}
	return nil
}
