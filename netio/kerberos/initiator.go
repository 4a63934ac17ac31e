package kerberos

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/jcmturner/gokrb5/v8/crypto"
	"github.com/jcmturner/gokrb5/v8/gssapi"
	"github.com/jcmturner/gokrb5/v8/iana/chksumtype"
	"github.com/jcmturner/gokrb5/v8/iana/flags"
	"github.com/jcmturner/gokrb5/v8/iana/keyusage"
	"github.com/jcmturner/gokrb5/v8/messages"
	"github.com/jcmturner/gokrb5/v8/types"
)

// initiator is the caller's half of one exchange. It always asks the server to
// prove itself.
type initiator struct {
	ticket *ticket
	proof  types.Authenticator
	first  []byte
	next   step
	signer signer
	done   bool
}

func newInitiator(t *ticket) (*initiator, error) {
	proof, err := types.NewAuthenticator(t.holder.Realm, t.holder.wire())
	if err != nil {
		return nil, err
	}
	wishes := make([]byte, checksumSize)
	binary.LittleEndian.PutUint32(wishes, bindingsSize)
	binary.LittleEndian.PutUint32(wishes[flagsOffset:], gssapi.ContextFlagMutual|gssapi.ContextFlagInteg)
	proof.Cksum = types.Checksum{CksumType: chksumtype.GSSAPI, Checksum: wishes}
	request, err := messages.NewAPReq(t.Ticket, t.key, proof)
	if err != nil {
		return nil, err
	}
	types.SetFlag(&request.APOptions, flags.APOptionMutualRequired)
	body, err := request.Marshal()
	i := &initiator{ticket: t, proof: proof, first: frame(kindRequest, body), signer: signer{key: t.key, sequence: uint64(proof.SeqNumber)}}
	i.next = i.onProof
	return i, err
}

func (i *initiator) First() []byte                     { return i.first }
func (i *initiator) Step(token []byte) ([]byte, error) { return advance(&i.next, token) }
func (i *initiator) Done() bool                        { return i.done }

func (i *initiator) onProof(token []byte) ([]byte, error) {
	switch {
	case len(token) == 0:
		return nil, errors.New("kerberos: the server is not set up for SASL")
	case bytes.Contains(token, []byte("md5-sess")):
		return nil, errors.New("kerberos: the server takes passwords (DIGEST-MD5), not Kerberos")
	}
	var reply messages.APRep
	var part messages.EncAPRepPart
	if body, ok := unframe(kindReply, token); !ok || reply.Unmarshal(body) != nil {
		return nil, errMalformed
	}
	plain, err := crypto.DecryptEncPart(reply.EncPart, i.ticket.key, keyusage.AP_REP_ENCPART)
	if err != nil || part.Unmarshal(plain) != nil || part.CTime.Unix() != i.proof.CTime.Unix() || part.Cusec != i.proof.Cusec {
		return nil, fmt.Errorf("kerberos: the server could not prove that it is %q", i.ticket.SName.PrincipalNameString())
	}
	if len(part.Subkey.KeyValue) > 0 {
		i.signer.key, i.signer.serversKey = part.Subkey, true
	}
	i.next = i.onOffer
	return []byte{}, nil
}

func (i *initiator) onOffer(token []byte) ([]byte, error) {
	payload, err := i.signer.open(fromServer, token)
	if err == nil {
		err = checkLayers(payload)
	}
	if err != nil {
		return nil, err
	}
	i.done = true
	return i.signer.sign(fromCaller, slices.Concat(noLayer, []byte(i.ticket.holder.String())))
}
