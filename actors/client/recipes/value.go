package recipes

import (
	"context"
	"iter"

	"github.com/troupe-zk/troupe/actors/client"
)

// Value is a node's data at one moment.
type Value struct {
	// Exists is false, and the rest is empty, while there is no such node.
	Exists bool
	Data   []byte
	Stat   client.Stat
}

// Values yields the value of the node at path, which need not exist, and again
// whenever it changes. A slow consumer skips to the latest value. It ends with an
// error, when ctx is done or the session is over.
func Values(ctx context.Context, zk *client.Client, path string) iter.Seq2[Value, error] {
	read := func() (Value, *client.Watch, error) {
		var v Value
		w, err := watchOrAwait(ctx, zk, path, func() (w *client.Watch, err error) {
			v.Data, v.Stat, w, err = zk.GetW(ctx, path)
			v.Exists = err == nil
			return w, err
		})
		return v, w, err
	}
	return follow(ctx, read, func(a, b Value) bool { return a.Exists == b.Exists && a.Stat.Mzxid == b.Stat.Mzxid })
}
