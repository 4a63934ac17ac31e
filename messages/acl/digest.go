package acl

import (
	"crypto"
	_ "crypto/md5" // these make the algorithms available
	_ "crypto/sha1"
	_ "crypto/sha256"
	_ "crypto/sha3"
	_ "crypto/sha512"
	"encoding/base64"
	"fmt"
	"strings"

	"github.com/troupe-zk/troupe/messages/jute"
)

// Digests is how the digest scheme works. The zero value is Apache's default.
type Digests struct {
	// Off leaves the scheme out of logins and of new lists.
	Off bool
	// Algorithm is SHA-1 if zero.
	Algorithm crypto.Hash
}

var algorithms = []crypto.Hash{
	crypto.SHA1, crypto.SHA224, crypto.SHA256, crypto.SHA384, crypto.SHA512, crypto.SHA512_224, crypto.SHA512_256,
	crypto.SHA3_224, crypto.SHA3_256, crypto.SHA3_384, crypto.SHA3_512, crypto.MD5,
}

// ParseAlgorithm reads the name that Java has for a hash function.
func ParseAlgorithm(name string) (crypto.Hash, error) {
	plain := func(name string) string { return strings.ToUpper(strings.ReplaceAll(name, "-", "")) }
	if plain(name) == "SHA" {
		return crypto.SHA1, nil
	}
	for _, algorithm := range algorithms {
		if plain(algorithm.String()) == plain(name) {
			return algorithm, nil
		}
	}
	return 0, fmt.Errorf("%q is not one of %v", name, algorithms)
}

// ID is the identity that "user:password" proves.
func (d Digests) ID(credential string) jute.ID {
	if d.Algorithm == 0 {
		d.Algorithm = crypto.SHA1
	}
	user, _, _ := strings.Cut(credential, ":")
	hash := d.Algorithm.New()
	hash.Write([]byte(credential))
	return jute.ID{Scheme: Digest, ID: user + ":" + base64.StdEncoding.EncodeToString(hash.Sum(nil))}
}

// DigestID is the identity that "user:password" proves by default.
func DigestID(credential string) jute.ID { return Digests{}.ID(credential) }
