package certs

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/des"
	"crypto/md5"
	"crypto/pbkdf2"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"slices"
	"unicode/utf16"
)

// These are ways in which keytool and OpenSSL have encrypted stores and keys
// with a password. The old ones are weak, but are what older stores have.
const (
	oidPBES2      = "1.2.840.113549.1.5.13"
	oidPBKDF2     = "1.2.840.113549.1.5.12"
	oidMD5AndDES  = "1.2.840.113549.1.5.3"
	oidSHAAnd3DES = "1.2.840.113549.1.12.1.3"

	// maxIterations is Java's limit.
	maxIterations = 5_000_000
)

var (
	hashes = map[string]func() hash.Hash{
		"": sha1.New, "1.2.840.113549.2.7": sha1.New, "1.2.840.113549.2.8": sha256.New224,
		"1.2.840.113549.2.9": sha256.New, "1.2.840.113549.2.10": sha512.New384, "1.2.840.113549.2.11": sha512.New,
	}
	ciphers = map[string]struct {
		keyBytes int
		keyed    func([]byte) (cipher.Block, error)
	}{
		"2.16.840.1.101.3.4.1.2": {16, aes.NewCipher}, "2.16.840.1.101.3.4.1.22": {24, aes.NewCipher},
		"2.16.840.1.101.3.4.1.42": {32, aes.NewCipher}, "1.2.840.113549.3.7": {24, des.NewTripleDESCipher},
	}
)

// stretching says how a password becomes a key.
type stretching struct {
	Salt       []byte
	Iterations int
	KeyBytes   int                      `asn1:"optional"`
	Hash       pkix.AlgorithmIdentifier `asn1:"optional"`
}

func readStretching(der []byte) (s stretching, err error) {
	if err = unmarshal(der, &s); err == nil && (s.Iterations < 1 || s.Iterations > maxIterations) {
		err = fmt.Errorf("its password is to be hashed %d times, and the limit is %d", s.Iterations, maxIterations)
	}
	return s, err
}

// decryptKey reads an encrypted PKCS#8 key.
func decryptKey(der []byte, password string) (privateKey, error) {
	var sealed struct {
		Algorithm pkix.AlgorithmIdentifier
		Data      []byte
	}
	if err := unmarshal(der, &sealed); err != nil {
		return nil, err
	}
	plain, err := decrypt(sealed.Algorithm, sealed.Data, password)
	if err != nil {
		return nil, err
	}
	return x509.ParsePKCS8PrivateKey(plain)
}

// decrypt returns the one ASN.1 value that data holds.
func decrypt(algorithm pkix.AlgorithmIdentifier, data []byte, password string) ([]byte, error) {
	newCipher := oldCipher
	if algorithm.Algorithm.String() == oidPBES2 {
		newCipher = pbes2Cipher
	}
	block, iv, err := newCipher(algorithm, password)
	if err != nil {
		return nil, err
	}
	if len(iv) != block.BlockSize() || len(data)%block.BlockSize() != 0 {
		return nil, fmt.Errorf("its encrypted part does not consist of blocks of %d bytes", block.BlockSize())
	}
	plain := make([]byte, len(data))
	cipher.NewCBCDecrypter(block, iv).CryptBlocks(plain, data)
	var value asn1.RawValue
	padding, err := asn1.Unmarshal(plain, &value)
	if err != nil || len(padding) == 0 || bytes.Count(padding, []byte{byte(len(padding))}) != len(padding) {
		return nil, errPassword
	}
	return value.FullBytes, nil
}

var errEncryption = errors.New("its encryption is not supported")

func unknownEncryption(algorithm pkix.AlgorithmIdentifier) error {
	return fmt.Errorf("%w (%v); encrypt it with AES", errEncryption, algorithm.Algorithm)
}

// pbes2Cipher follows RFC 8018, section 6.2.
func pbes2Cipher(algorithm pkix.AlgorithmIdentifier, password string) (block cipher.Block, iv []byte, err error) {
	var scheme struct{ Derivation, Cipher pkix.AlgorithmIdentifier }
	if err := unmarshal(algorithm.Parameters.FullBytes, &scheme); err != nil {
		return nil, nil, err
	}
	if scheme.Derivation.Algorithm.String() != oidPBKDF2 {
		return nil, nil, unknownEncryption(scheme.Derivation)
	}
	s, err := readStretching(scheme.Derivation.Parameters.FullBytes)
	newHash, kind := hashes[s.Hash.Algorithm.String()], ciphers[scheme.Cipher.Algorithm.String()]
	switch {
	case err != nil:
		return nil, nil, err
	case newHash == nil:
		return nil, nil, unknownEncryption(s.Hash)
	case kind.keyed == nil:
		return nil, nil, unknownEncryption(scheme.Cipher)
	}
	key, err := pbkdf2.Key(newHash, password, s.Salt, s.Iterations, kind.keyBytes)
	if err != nil {
		return nil, nil, err
	}
	block, err = kind.keyed(key)
	return block, scheme.Cipher.Parameters.Bytes, err
}

func oldCipher(algorithm pkix.AlgorithmIdentifier, password string) (block cipher.Block, iv []byte, err error) {
	s, err := readStretching(algorithm.Parameters.FullBytes)
	if err != nil {
		return nil, nil, err
	}
	const forKey, forIV = 1, 2
	switch algorithm.Algorithm.String() {
	case oidMD5AndDES: // RFC 8018, section 6.1
		sum := md5.Sum(slices.Concat([]byte(password), s.Salt))
		for range s.Iterations - 1 {
			sum = md5.Sum(sum[:])
		}
		block, err = des.NewCipher(sum[:8])
		return block, sum[8:], err
	case oidSHAAnd3DES:
		block, err = des.NewTripleDESCipher(s.derive(password, forKey, 24))
	default:
		return nil, nil, unknownEncryption(algorithm)
	}
	return block, s.derive(password, forIV, 8), err
}

// derive makes size bytes for a purpose, by RFC 7292, appendix B.2.
func (s stretching) derive(password string, purpose byte, size int) []byte {
	const width = sha1.BlockSize
	fill := func(b []byte) []byte { return bytes.Repeat(b, width)[:(len(b)+width-1)/width*width] }
	var secret, out []byte
	for _, unit := range utf16.Encode([]rune(password + "\x00")) {
		secret = binary.BigEndian.AppendUint16(secret, unit)
	}
	input := slices.Concat(fill([]byte{purpose}), fill(s.Salt), fill(secret))
	for len(out) < size {
		sum := sha1.Sum(input)
		for range s.Iterations - 1 {
			sum = sha1.Sum(sum[:])
		}
		out = append(out, sum[:]...)
		// Each block but the first, read as a number, grows by the sum plus one.
		addend := fill(sum[:])
		for block := range slices.Chunk(input[width:], width) {
			carry := 1
			for i := width - 1; i >= 0; i-- {
				carry += int(block[i]) + int(addend[i])
				block[i], carry = byte(carry), carry>>8
			}
		}
	}
	return out[:size]
}
