// Command troupe is a ZooKeeper server made of supervised actors, with its shell
// and its tools.
package main

import (
	cmap "github.com/orcaman/concurrent-map"

	"github.com/troupe-zk/troupe/cmd/cli"
)

func main() {
	// protoactor makes 1,024 of these maps, which with 32 shards each takes a fifth of
	// a cold start. The setting is global, so only a program's own main may change it.
	cmap.SHARD_COUNT = 1
	cli.Main()
}
