//go:build !unix

package netio

import "net"

// directIO has no way to try a write here, so every one goes through the backlog.
func directIO(tcp *net.TCPConn) (chunkReader, func([]byte) int, error) {
	return &streamReader{from: tcp}, func([]byte) int { return 0 }, nil
}
