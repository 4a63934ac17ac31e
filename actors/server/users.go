package server

import (
	"errors"
	"net"

	"github.com/troupe-zk/troupe/actors/server/connection"
	"github.com/troupe-zk/troupe/actors/server/extension"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
)

// Users are the users' processors, whose actors stop after the server's own.
func (s *Server) Users() *extension.Processors { return s.service.users }

// role is Looking while no client is served.
func (s *Server) role() zab.Role {
	if tenure := s.service.tenure.Load(); tenure != nil && tenure.Open() && tenure.Announced() {
		return tenure.Role
	}
	return zab.Looking
}

func (s *Server) dialOwn(ids []jute.ID) (net.Conn, error) {
	if !s.service.booted.Load() {
		return nil, errors.New("the server is still starting")
	}
	return connection.DialOwn(s.service.shared.Clients, ids), nil
}
