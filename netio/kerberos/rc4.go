package kerberos

import (
	"crypto/hmac"
	"crypto/md5"
	"crypto/rand"
	"crypto/rc4"
	"encoding/binary"
	"slices"
)

// This file is the signed token under an RC4 key (RFC 4757, 7.3), which gokrb5
// lacks. Older Active Directory domains hand out no other. Inside the frame it is:
//
//	"signed, not sealed" 6 | sequence 8 | signature 8 | confounder 8 | payload | padding 1

var (
	kindRC4Token = tokenKind{2, 1}
	rc4Header    = []byte{0x11, 0, 0xff, 0xff, 0xff, 0xff}
)

const (
	rc4Field = 8
	// rc4Usage is the number that RFC 4757 gives to signing such a token.
	rc4Usage = 13
)

func hmacMD5(key, data []byte) []byte {
	mac := hmac.New(md5.New, key)
	mac.Write(data)
	return mac.Sum(nil)
}

func (s signer) rc4Signature(body []byte) []byte {
	sum := md5.Sum(slices.Concat(binary.LittleEndian.AppendUint32(nil, rc4Usage), kindRC4Token[:], rc4Header, body))
	return hmacMD5(hmacMD5(s.key.KeyValue, []byte("signaturekey\x00")), sum[:])[:rc4Field]
}

// rc4Mask hides the sequence field, or shows it again.
func (s signer) rc4Mask(field, signature []byte) []byte {
	stream, _ := rc4.NewCipher(hmacMD5(hmacMD5(s.key.KeyValue, make([]byte, 4)), signature)) // its key's length is right
	masked := make([]byte, len(field))
	stream.XORKeyStream(masked, field)
	return masked
}

// rc4Direction ends the sequence field.
func rc4Direction(sender side) []byte {
	if sender == fromServer {
		return []byte{0xff, 0xff, 0xff, 0xff}
	}
	return make([]byte, 4)
}

func (s signer) signRC4(sender side, payload []byte) []byte {
	body := slices.Concat(make([]byte, rc4Field), payload, []byte{1})
	_, _ = rand.Read(body[:rc4Field]) // it never fails
	signature := s.rc4Signature(body)
	sequence := append(binary.BigEndian.AppendUint32(nil, uint32(s.sequence)), rc4Direction(sender)...)
	return frame(kindRC4Token, slices.Concat(rc4Header, s.rc4Mask(sequence, signature), signature, body))
}

func (s signer) openRC4(sender side, signed []byte) ([]byte, error) {
	token, ok := unframe(kindRC4Token, signed)
	if !ok || len(token) <= len(rc4Header)+3*rc4Field || !slices.Equal(token[:len(rc4Header)], rc4Header) {
		return nil, errMalformed
	}
	token = token[len(rc4Header):]
	sequence, signature, body := token[:rc4Field], token[rc4Field:2*rc4Field], token[2*rc4Field:]
	if !hmac.Equal(signature, s.rc4Signature(body)) || !slices.Equal(s.rc4Mask(sequence, signature)[4:], rc4Direction(sender)) {
		return nil, errSignature
	}
	return body[rc4Field : len(body)-1], nil
}
