package logwriter

import (
	"bytes"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

// diskless stands in for the sync actor on an observer with syncEnabled=false.
// It calls every record durable at once, and holds an image until it is whole.
type diskless struct {
	machine contract.Machine
	at      zab.Zxid
	image   *bytes.Buffer
}

func (d *diskless) Receive(ctx *stage.Context, msg stage.Message) error {
	switch msg := msg.(type) {
	case Append:
		ctx.Send(ctx.Parent(), Synced{zab.Last(msg.Records), zab.SizeOf(msg.Records)})
	case BeginSnap:
		d.at, d.image = msg.At, new(bytes.Buffer)
	case SnapData:
		d.image.Write(msg.Data)
		ctx.Send(ctx.Parent(), Synced{Bytes: len(msg.Data)})
	case StoreMeta:
		if image := d.image; image != nil {
			d.image = nil
			if err := d.machine.Restore(d.at, image); err != nil {
				return err
			}
		}
		ctx.Send(ctx.Parent(), msg.Done)
	case AckTo: // an observer acknowledges nothing
	default:
		ctx.Unhandled(msg)
	}
	return nil
}

func (*diskless) Describe() string { return "keeps nothing on disk" }
