package certs

import (
	"crypto/x509"
	"encoding/asn1"
	"encoding/hex"
	"slices"
	"strings"
)

// keywords are the attribute types that RFC 2253 has a word for.
var keywords = map[string]string{
	"2.5.4.3": "CN", "2.5.4.6": "C", "2.5.4.7": "L", "2.5.4.8": "ST", "2.5.4.9": "STREET", "2.5.4.10": "O", "2.5.4.11": "OU",
	"0.9.2342.19200300.100.1.25": "DC", "0.9.2342.19200300.100.1.1": "UID",
}

type attribute struct {
	Type  asn1.ObjectIdentifier
	Value asn1.RawValue
}

// attributeSET is one part of a name. Package asn1 goes by the suffix.
type attributeSET []attribute

// SubjectName is a certificate's subject as Java writes it, letter for letter,
// since ACLs that were made under Apache ZooKeeper hold that text. Go's own form has
// other keywords and escapes, and encodes the values of unknown types anew.
func SubjectName(certificate *x509.Certificate) string {
	var subject []attributeSET
	if _, err := asn1.Unmarshal(certificate.RawSubject, &subject); err != nil {
		return certificate.Subject.String()
	}
	var parts []string
	for _, set := range slices.Backward(subject) {
		var attributes []string
		for _, a := range set {
			attributes = append(attributes, a.String())
		}
		parts = append(parts, strings.Join(attributes, "+"))
	}
	return strings.Join(parts, ",")
}

func (a attribute) String() string {
	name, known := keywords[a.Type.String()]
	if !known {
		name = a.Type.String()
	}
	var text string
	if _, err := asn1.Unmarshal(a.Value.FullBytes, &text); err != nil || !known || a.Value.Tag == asn1.TagNumericString {
		return name + "=#" + hex.EncodeToString(a.Value.FullBytes)
	}
	const blanks = " \r"
	first, end := len(text)-len(strings.TrimLeft(text, blanks)), len(strings.TrimRight(text, blanks))
	var b strings.Builder
	for i, r := range text {
		switch {
		case r == 0:
			b.WriteString(`\00`)
		case i < first || i >= end || strings.ContainsRune(`,=+<>#;"\`, r):
			b.WriteString(`\` + string(r))
		default:
			b.WriteRune(r)
		}
	}
	return name + "=" + b.String()
}
