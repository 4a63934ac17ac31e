package kerberos

import (
	"encoding/binary"
	"testing"
	"time"

	"github.com/jcmturner/gokrb5/v8/gssapi"
	"github.com/jcmturner/gokrb5/v8/messages"
)

func TestAPeerPortRefusesAClientsOneWayLogin(t *testing.T) {
	i := must(newInitiator(issue(firstKeys, alice, server, aes, time.Now())))
	binary.LittleEndian.PutUint32(i.proof.Cksum.Checksum[flagsOffset:], gssapi.ContextFlagInteg)
	request := must(messages.NewAPReq(i.ticket.Ticket, i.ticket.key, i.proof))
	token := frame(kindRequest, must(request.Marshal()))

	if _, err := newService(t, "").Accept(here, nil).Step(token); err != nil {
		t.Fatalf("the client port refused it: %v", err)
	}
	peerPort := newService(t, "")
	peerPort.RequireMutual()
	if _, err := peerPort.Accept(here, nil).Step(token); err == nil {
		t.Error("the peer port took the same token")
	}
}
