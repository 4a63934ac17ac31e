// Command troupe is a ZooKeeper server made of supervised actors, with its shell
// and its tools.
package main

import "github.com/troupe-zk/troupe/cmd/cli"

func main() { cli.Main() }
