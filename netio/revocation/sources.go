package revocation

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/x509"
	"encoding/asn1"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/crypto/ocsp"
)

func fingerprint(c *x509.Certificate) string {
	sum := sha256.Sum256(c.Raw)
	return string(sum[:])
}

// list is the issuer's CRL at url.
func list(url string, issuer *x509.Certificate) source {
	return source{url, fingerprint(issuer), func(ctx context.Context) (*answer, error) {
		content, err := download(ctx, url, nil)
		if err != nil {
			return nil, err
		}
		if block, _ := pem.Decode(content); block != nil {
			content = block.Bytes
		}
		crl, err := x509.ParseRevocationList(content)
		if err != nil {
			return nil, err
		}
		return readList(crl, url, issuer)
	}}
}

func readList(crl *x509.RevocationList, url string, issuer *x509.Certificate) (*answer, error) {
	if err := crl.CheckSignatureFrom(issuer); err != nil {
		return nil, fmt.Errorf("the list is not signed by %q: %w", issuer.Subject, err)
	}
	covers, err := readScope(crl, url)
	if err != nil {
		return nil, err
	}
	revoked := map[string]bool{}
	for _, entry := range crl.RevokedCertificateEntries {
		revoked[entry.SerialNumber.String()] = true
	}
	return &answer{crl.ThisUpdate, crl.NextUpdate, func(subject *x509.Certificate) error {
		switch {
		case revoked[subject.SerialNumber.String()]:
			return errRevoked
		case covers.OnlyUsers && subject.IsCA, covers.OnlyAuthorities && !subject.IsCA:
			return errors.New("the list is for another kind of certificate")
		}
		return nil
	}}, nil
}

// scope is the extension "issuing distribution point" (RFC 5280, 5.2.5).
type scope struct {
	Names           asn1.RawValue  `asn1:"optional,tag:0"`
	OnlyUsers       bool           `asn1:"optional,tag:1"`
	OnlyAuthorities bool           `asn1:"optional,tag:2"`
	OnlyReasons     asn1.BitString `asn1:"optional,tag:3"`
	Indirect        bool           `asn1:"optional,tag:4"`
	OnlyAttributes  bool           `asn1:"optional,tag:5"`
}

var scopeID = asn1.ObjectIdentifier{2, 5, 29, 28}

// readScope refuses a list on which a revoked certificate could be missing: a
// delta, or the issuer's list for other certificates. Lists travel over plain
// HTTP, so one could be put in another's place.
func readScope(crl *x509.RevocationList, url string) (s scope, _ error) {
	for _, extension := range crl.Extensions {
		if !extension.Id.Equal(scopeID) {
			if extension.Critical {
				return s, fmt.Errorf("the list has the critical extension %v, which is not supported; publish a full list", extension.Id)
			}
			continue
		}
		const uriTag = 6
		name, _ := asn1.Marshal(asn1.RawValue{Class: asn1.ClassContextSpecific, Tag: uriTag, Bytes: []byte(url)})
		_, err := asn1.Unmarshal(extension.Value, &s)
		if err != nil || s.OnlyReasons.BitLength > 0 || s.Indirect || s.OnlyAttributes || s.Names.Bytes != nil && !bytes.Contains(s.Names.Bytes, name) {
			return s, errors.New("the list does not cover all certificates that name this address")
		}
	}
	return s, nil
}

// responder is the OCSP responder at url, asked about subject.
func responder(url string, subject, issuer *x509.Certificate) source {
	return source{url, fingerprint(subject), func(ctx context.Context) (*answer, error) {
		question, err := ocsp.CreateRequest(subject, issuer, nil)
		if err != nil {
			return nil, err
		}
		content, err := download(ctx, url, question)
		if err != nil {
			return nil, err
		}
		response, err := ocsp.ParseResponseForCert(content, subject, issuer)
		if err != nil {
			return nil, err
		}
		return readResponse(response, issuer)
	}}
}

func readResponse(response *ocsp.Response, issuer *x509.Certificate) (*answer, error) {
	expiry := cmp.Or(response.NextUpdate, response.ThisUpdate)
	// The library takes the word of anybody who has a certificate from the issuer,
	// which includes the holder of the one that was revoked.
	if signer := response.Certificate; signer != nil && !signer.Equal(issuer) {
		if !slices.Contains(signer.ExtKeyUsage, x509.ExtKeyUsageOCSPSigning) {
			return nil, fmt.Errorf("its answer is signed by %q, who may not sign such answers", signer.Subject)
		}
		if signer.NotAfter.Before(expiry) {
			expiry = signer.NotAfter
		}
	}
	verdict := errors.New("the responder does not know the certificate")
	switch response.Status {
	case ocsp.Good:
		verdict = nil
	case ocsp.Revoked:
		verdict = errRevoked
	}
	return &answer{response.ThisUpdate, expiry, func(*x509.Certificate) error { return verdict }}, nil
}
