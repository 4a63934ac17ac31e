// Encrypt is Troupe with the values under /secrets encrypted in its memory, on its
// disks and between its members. Clients see them in the clear.
package main

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/hex"
	"errors"
	"fmt"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/cmd/cli"
)

const root = "/secrets"

var encrypt = extend.Processor{
	Name:  "encrypt",
	Props: actor.PropsFromProducer(func() actor.Actor { return new(sealer) }),
	Place: extend.OnRequest,
	Paths: []string{root},
	CheckSettings: func(settings map[string]string) error {
		_, err := newCipher(settings)
		return err
	},
}

func newCipher(settings map[string]string) (cipher.AEAD, error) {
	key, err := hex.DecodeString(settings["key"])
	if err != nil || len(key) != 32 {
		return nil, errors.New("key must be 64 hex digits, as from openssl rand -hex 32")
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithRandomNonce(block)
}

type sealer struct{ aead cipher.AEAD }

func (s *sealer) Receive(ctx actor.Context) {
	switch msg := ctx.Message().(type) {
	case *actor.Started:
		s.aead, _ = newCipher(extend.EnvOf(ctx).Settings)
	case *extend.Request:
		for i, op := range msg.Ops {
			// A multi may reach beyond Paths. An empty node is a mere parent.
			if op.Under(root) && op.Writes() && len(op.Data) > 0 {
				msg.Ops[i].Data = s.aead.Seal(nil, nil, op.Data, nil)
			}
		}
		msg.WantReply = true
		msg.Pass()
	case *extend.Reply:
		if err := s.open(msg); err != nil {
			msg.Refuse(err)
		} else {
			msg.Pass()
		}
	}
}

func (s *sealer) open(reply *extend.Reply) (err error) {
	for i, op := range reply.Request.Ops {
		result := &reply.Results[i]
		if !op.Under(root) {
			continue
		}
		result.Stat.DataLength = max(0, result.Stat.DataLength-s.aead.Overhead())
		if len(result.Data) > 0 {
			if result.Data, err = s.aead.Open(nil, nil, result.Data, nil); err != nil {
				return fmt.Errorf("%s was not sealed with this key: %w", op.Path, err)
			}
		}
	}
	return nil
}

func main() { cli.Main(encrypt) }
