//go:build !unix

package netio

import "net"

func descriptorOf(*net.TCPConn) (number, limit int64) { return 0, 0 }
