package dev

import (
	"bufio"
	"io"

	"github.com/troupe-zk/troupe/netio"
)

// The lines that troupe dev sends to a server's input.
const (
	orderUnplug = "unplug"
	orderPlug   = "plug"
)

// Obey is a server's side of the pipe from troupe dev. It returns when that ends.
func Obey(tether io.Reader, cable *netio.Cable) {
	defer cable.Plug()
	for orders := bufio.NewScanner(tether); orders.Scan(); {
		switch orders.Text() {
		case orderUnplug:
			cable.Unplug()
		case orderPlug:
			cable.Plug()
		}
	}
}
