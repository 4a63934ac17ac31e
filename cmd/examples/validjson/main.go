// Command validjson is troupe with one more rule: a node under /config must hold
// JSON. Try `go run ./cmd/examples/validjson dev`.
package main

import (
	"encoding/json"
	"fmt"

	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/cmd/cli"
)

var validJSON = extend.Processor{
	Name: "valid-json",
	BeforeProposal: func(request *extend.Request) error {
		for _, op := range request.Ops {
			// An empty node is a mere parent.
			if op.Writes() && op.Under("/config") && len(op.Data) > 0 && !json.Valid(op.Data) {
				return fmt.Errorf("%q must hold JSON", op.Path)
			}
		}
		return nil
	},
}

func main() { cli.Main(validJSON) }
