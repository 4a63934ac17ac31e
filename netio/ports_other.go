//go:build !linux

package netio

import (
	"errors"
	"io"
	"net"
)

// reserve claims a port among processes by holding the UDP port of that number,
// since a bound TCP socket would keep the server out too.
func reserve(port int) (io.Closer, error) {
	claim, err := net.ListenPacket("udp", Loopback(port))
	if err != nil {
		return nil, err
	}
	if err := CheckPort(port); err != nil {
		return nil, errors.Join(err, claim.Close())
	}
	return claim, nil
}

// CheckPort returns the reason why a server could not listen on a loopback port, or nil.
func CheckPort(port int) error {
	probe, err := net.Listen("tcp", Loopback(port))
	if err != nil {
		return err
	}
	return probe.Close()
}

func stopListening(*net.TCPListener) {}
