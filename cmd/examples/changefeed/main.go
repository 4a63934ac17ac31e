// Command changefeed is troupe with a change feed: each committed change goes to
// standard output as a line of JSON. Try `go run ./cmd/examples/changefeed serve`.
package main

import (
	"encoding/json"
	"io"
	"os"
	"time"

	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/cmd/cli"
)

// entry is one line of the feed. A restarted server repeats recent transactions,
// so readers skip zxids that they have seen.
type entry struct {
	Zxid uint64      `json:"zxid"`
	Time time.Time   `json:"time,omitzero"`
	Kind extend.Kind `json:"kind"`
	Path string      `json:"path,omitempty"`
	Data string      `json:"data,omitempty"`
}

func changeFeed(to io.Writer) extend.Processor {
	return extend.Processor{
		Name: "change-feed",
		AfterCommit: func(t extend.Transaction) error {
			for _, change := range t.Changes {
				if err := json.NewEncoder(to).Encode(entry{t.Zxid, t.Time, change.Kind, change.Path, string(change.Data)}); err != nil {
					return err // the transaction comes again
				}
			}
			return nil
		},
		// A reader that meets a gap past its own position must read the tree anew.
		OnGap: func(gap extend.Gap) error {
			return json.NewEncoder(to).Encode(entry{Zxid: gap.Through, Kind: "gap"})
		},
	}
}

func main() { cli.Main(changeFeed(os.Stdout)) }
