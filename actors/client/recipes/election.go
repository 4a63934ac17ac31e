package recipes

import (
	"context"
	"errors"
	"iter"

	"github.com/troupe-zk/troupe/actors/client"
)

// Campaign stands for the election at path, and waits until it has won. value,
// such as an address, is what [Leaders] then shows. Lead until the hold's
// context is cancelled, and release the hold to resign.
func Campaign(ctx context.Context, zk *client.Client, path string, value []byte) (*Hold, error) {
	return acquire(ctx, newTicket(zk, path), value, true)
}

// Leaders yields the leader of the election at path, and then each new one, or
// nil while there is no candidate. A slow consumer skips to the latest. It ends
// with an error, when ctx is done or the session is over.
func Leaders(ctx context.Context, zk *client.Client, path string) iter.Seq2[*Member, error] {
	read := func() (leader *Member, w *client.Watch, err error) {
		line, w, err := watchLine(ctx, zk, path)
		for _, name := range line {
			// If this one has just gone, the watch has fired and the next leads.
			if leader, err = readMember(zk.Start(ctx, memberOp(path, name)), name); !errors.Is(err, client.ErrNoNode) {
				break
			}
			err = nil
		}
		if err != nil && w != nil {
			w.Cancel()
		}
		return leader, w, err
	}
	return follow(ctx, read, func(a, b *Member) bool { return a == b || a != nil && b != nil && a.Name == b.Name })
}
