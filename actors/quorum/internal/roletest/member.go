package roletest

import (
	"bytes"
	"fmt"
	"io"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/actors/internal/stagetest"
	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/quorum/status"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/store"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

// Member is all that surrounds the actors of a role on server 1: a peer, a service, a
// simulated disk and a network.
type Member struct {
	*stagetest.Stage
	Env     *role.Env
	Peer    *stagetest.Probe
	Service *Service
	Disk    *vfs.Disk
	Net     *stagetest.Network
}

// Voters lists voters, of which server N has its ports at sN:1 and sN:2.
func Voters(ids ...zab.ServerID) *zab.Membership {
	m := new(zab.Membership)
	for _, id := range ids {
		m.Members = append(m.Members, zab.Member{ID: id, Host: fmt.Sprint("s", id), PeerPort: 1, ElectionPort: 2})
	}
	return m
}

// NewMember is one of three voters. Its log holds that many records of epoch 1, none of them applied.
func NewMember(t *testing.T, records uint32) *Member {
	s := stagetest.New(t)
	m := &Member{Stage: s, Peer: s.Probe("peer"), Service: &Service{stage: s}, Disk: vfs.NewDisk(), Net: s.Network()}
	s.Omitted = []string{"Lineage", "Ensemble", "Speaks", "Protocol", "Credit", "Sequence"}
	s.Ignore("Pulse")
	disk, err := store.Open(m.StoreOptions(), func(zab.Zxid, io.Reader) error { return nil })
	m.Must(err)
	m.Must(disk.SetMeta(store.Meta{AcceptedEpoch: 1, CurrentEpoch: 1, Ensemble: Ensemble, Bound: true, Additions: store.Additions{Protocol: zab.NewestProtocol}}))
	m.Must(disk.Append(Records(0, zab.NewZxid(1, records))))
	m.Must(disk.Sync(0))
	m.Env = &role.Env{
		Start: role.Start{
			Self: 1, Timing: contract.Timing{Tick: time.Second, Init: 4 * time.Second, Sync: 2 * time.Second}.WithDefaults(), Limits: contract.Limits{}.WithDefaults(),
			Meta: disk.Meta(), Quorums: zab.Quorums{Active: Voters(1, 2, 3)}, Log: disk.History(),
		},
		Service: m.Service, Network: m.Net, Published: new(status.Published), Store: disk, Election: s.Probe("election").Ref,
	}
	return m
}

// StoreOptions mounts the disk anew, so that no store that is open can use it any more.
func (m *Member) StoreOptions() store.Options {
	return store.Options{FS: m.Disk.Mount(), DataDir: "/data", Retain: 1, SegmentBytes: 1000}
}

// Must fails the test on an error.
func (m *Member) Must(err error) {
	if m.T.Helper(); err != nil {
		m.T.Fatal(err)
	}
}

// FailDisk has every change of that kind fail from now on.
func (m *Member) FailDisk(kind vfs.Op) {
	m.Disk.Before = func(op vfs.Op, _ string) error {
		if op == kind {
			return io.ErrClosedPipe
		}
		return nil
	}
}

// NoteStatus writes down what the member shows of itself, but for these fields.
func (m *Member) NoteStatus(omitted ...string) {
	speller := stagetest.Speller{Omitted: append(omitted, "Self", "Since", "Events", "Fsyncs")}
	m.Notef("%s", speller.Spell(m.Env.Published.Get()))
}

// Events lists the texts of the member's recent history.
func (m *Member) Events() (texts []string) {
	for _, event := range m.Env.Published.Get().Events {
		texts = append(texts, event.Text)
	}
	return texts
}

// Service is a contract.Service whose state is a zxid. It applies what it is handed at once,
// unless it is Stalled.
type Service struct {
	At      zab.Zxid
	Stalled bool
	// Image is the size of an image, and OpenImages how many have not been closed.
	Image, OpenImages int
	// Broken, if set, fails Capture and Restore, and Torn the reading of an image.
	Broken, Torn error
	// Tenure is the last that began, and Resident the actor that Boot started.
	Tenure   contract.Tenure
	Resident *stage.Ref

	stage *stagetest.Stage
}

// Applied implements contract.Machine.
func (s *Service) Applied() zab.Zxid { return s.At }

// ImageBytes implements contract.Sized.
func (s *Service) ImageBytes() int64 { return int64(s.Image) }

// Capture implements contract.Machine.
func (s *Service) Capture() (zab.Zxid, io.ReadCloser, error) {
	if s.Broken != nil {
		return 0, nil, s.Broken
	}
	s.OpenImages++
	return s.At, &image{bytes.NewReader(make([]byte, s.Image)), s}, nil
}

type image struct {
	io.Reader
	of *Service
}

func (i *image) Read(p []byte) (int, error) {
	if i.of.Torn != nil {
		return 0, i.of.Torn
	}
	return i.Reader.Read(p)
}

func (i *image) Close() error {
	i.of.OpenImages--
	return nil
}

// Restore implements contract.Machine.
func (s *Service) Restore(at zab.Zxid, image io.Reader) (err error) {
	var size int64
	if image != nil {
		size, err = io.Copy(io.Discard, image)
	}
	if s.Broken != nil {
		return s.Broken
	}
	s.At = at
	s.stage.Notef("the service loads %d bytes at %s", size, Z(at))
	return err
}

// Boot implements contract.Service.
func (s *Service) Boot(ctx *stage.Context) []*stage.Ref {
	s.Resident = s.stage.ProbeUnder(ctx, "clients").Ref
	return []*stage.Ref{s.Resident}
}

// Begin implements contract.Service.
func (s *Service) Begin(ctx *stage.Context, tenure contract.Tenure) contract.Chain {
	s.Tenure = tenure
	s.stage.Notef("the service begins as %v in epoch %d", tenure.Role, tenure.Epoch)
	head := s.stage.ProbeUnder(ctx, "service")
	head.React = func(ctx *stage.Context, msg stage.Message) {
		switch m := msg.(type) {
		case contract.Committed:
			if !s.Stalled {
				s.At = zab.Last(m.Records)
				ctx.Send(tenure.Applied, contract.Applied{Zxid: s.At})
			}
		case contract.Drain:
			ctx.Send(tenure.Upstream, contract.Drained{})
		}
	}
	return contract.Chain{Commits: head.Ref, Requests: head.Ref, Urgent: s.stage.ProbeUnder(ctx, "urgent").Ref}
}

// End implements contract.Service.
func (s *Service) End(*stage.Context) { s.stage.Notef("the service ends") }

// Sized gives each record a body of that size.
func Sized(size int, records []zab.Record) []zab.Record {
	for i := range records {
		records[i].Body = make([]byte, size)
	}
	return records
}
