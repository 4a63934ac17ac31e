package kerberos

import (
	"bytes"
	"encoding/asn1"
	"errors"
	"fmt"
	"slices"

	"github.com/jcmturner/gokrb5/v8/asn1tools"
	"github.com/jcmturner/gokrb5/v8/crypto"
	"github.com/jcmturner/gokrb5/v8/gssapi"
	"github.com/jcmturner/gokrb5/v8/iana/etypeID"
	"github.com/jcmturner/gokrb5/v8/iana/keyusage"
	"github.com/jcmturner/gokrb5/v8/types"
)

// MaxToken bounds a token. Active Directory's tickets list their holder's
// groups, and stay below it.
const MaxToken = 64 << 10

var (
	errMalformed = errors.New("kerberos: a malformed message")
	errOver      = errors.New("kerberos: the exchange is over")
)

// tokenKind follows the mechanism's name in a framed token (RFC 1964).
type tokenKind [2]byte

var (
	kindRequest = tokenKind{1, 0}
	kindReply   = tokenKind{2, 0}
)

// mechanismName is the object identifier 1.2.840.113554.1.2.2, encoded.
var mechanismName = []byte{0x06, 0x09, 0x2a, 0x86, 0x48, 0x86, 0xf7, 0x12, 0x01, 0x02, 0x02}

func frame(kind tokenKind, body []byte) []byte {
	return asn1tools.AddASNAppTag(slices.Concat(mechanismName, kind[:], body), 0)
}

func unframe(kind tokenKind, token []byte) (body []byte, ok bool) {
	var outer asn1.RawValue
	if _, err := asn1.Unmarshal(token, &outer); err != nil || outer.Class != asn1.ClassApplication || outer.Tag != 0 {
		return nil, false
	}
	return bytes.CutPrefix(outer.Bytes, slices.Concat(mechanismName, kind[:]))
}

// The checksum field of an authenticator carries the caller's wishes (RFC 4121).
const (
	bindingsSize = 16
	flagsOffset  = 4 + bindingsSize
	checksumSize = flagsOffset + 4
)

// noLayer is both the offer and its acceptance: no security layer, and so no buffer.
var noLayer = []byte{1, 0, 0, 0}

// side is who sends a signed token.
type side bool

const (
	fromCaller side = false
	fromServer side = true
)

func (s side) keyUsage() uint32 {
	if s == fromServer {
		return keyusage.GSSAPI_ACCEPTOR_SEAL
	}
	return keyusage.GSSAPI_INITIATOR_SEAL
}

// The flags of a signed token.
const (
	sentByServer = 1 << iota
	sealed
	underServersKey
)

// signer signs and checks the one token that each side sends (RFC 4121).
type signer struct {
	key types.EncryptionKey
	// serversKey says that the server chose the key, in its proof.
	serversKey bool
	// sequence is the number on the token that this side sends.
	sequence uint64
}

// canSign reports whether a session key may have this type: AES or RC4.
func canSign(keyType int32) bool {
	return keyType >= etypeID.AES128_CTS_HMAC_SHA1_96 && keyType <= etypeID.AES256_CTS_HMAC_SHA384_192 || keyType == etypeID.RC4_HMAC
}

func (s signer) sign(sender side, payload []byte) ([]byte, error) {
	if s.key.KeyType == etypeID.RC4_HMAC {
		return s.signRC4(sender, payload), nil
	}
	token := gssapi.WrapToken{SndSeqNum: s.sequence, Payload: payload}
	if sender == fromServer {
		token.Flags |= sentByServer
	}
	if s.serversKey {
		token.Flags |= underServersKey
	}
	if err := token.SetCheckSum(s.key, sender.keyUsage()); err != nil {
		return nil, err
	}
	token.EC = uint16(len(token.CheckSum))
	return token.Marshal()
}

func (s signer) open(sender side, signed []byte) (payload []byte, err error) {
	if s.key.KeyType == etypeID.RC4_HMAC {
		return s.openRC4(sender, signed)
	}
	var token gssapi.WrapToken
	if token.Unmarshal(signed, sender == fromServer) != nil || len(signed) == gssapi.HdrLen {
		return nil, errMalformed
	}
	// Windows sends the bytes after the header rotated to the right.
	body := signed[gssapi.HdrLen:]
	turn := int(token.RRC) % len(body)
	body = slices.Concat(body[turn:], body[:turn])
	if token.Flags&sealed != 0 {
		return s.unseal(sender, body, int(token.EC))
	}
	token.Payload, token.CheckSum = body[:len(body)-int(token.EC)], body[len(body)-int(token.EC):]
	// gokrb5's error would quote the right signature.
	if ok, _ := token.Verify(s.key, sender.keyUsage()); !ok {
		return nil, errSignature
	}
	return token.Payload, nil
}

var errSignature = errors.New("kerberos: the signature on a token is wrong")

// unseal reads a token that was encrypted, though signing was all that it needed.
func (s signer) unseal(sender side, body []byte, filler int) ([]byte, error) {
	plain, err := crypto.DecryptMessage(body, s.key, sender.keyUsage())
	if err != nil || len(plain) < filler+gssapi.HdrLen {
		return nil, errSignature
	}
	return plain[:len(plain)-filler-gssapi.HdrLen], nil
}

// checkLayers reads the other side's offer or acceptance.
func checkLayers(payload []byte) error {
	if len(payload) < len(noLayer) || payload[0]&noLayer[0] == 0 {
		return errors.New("kerberos: the other end insists on signing or encryption; use TLS for that")
	}
	return nil
}

func newKey(keyType int32) (types.EncryptionKey, error) {
	cipher, err := crypto.GetEtype(keyType)
	if err != nil {
		return types.EncryptionKey{}, fmt.Errorf("kerberos: %w", err)
	}
	key, err := types.GenerateEncryptionKey(cipher)
	if keyType == etypeID.AES256_CTS_HMAC_SHA384_192 && err == nil {
		// gokrb5 makes it 24 bytes long, and RFC 8009 says 32.
		more, err := types.GenerateEncryptionKey(cipher)
		key.KeyValue = append(key.KeyValue, more.KeyValue...)[:32]
		return key, err
	}
	return key, err
}
