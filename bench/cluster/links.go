package cluster

import (
	"errors"
	"slices"

	"github.com/troupe-zk/troupe/bench/proxy"
)

var errNotProxied = errors.New("cluster: a fault of the network needs Options.Proxied")

// link carries the connections that one member dials to one port of another.
type link struct {
	*proxy.Proxy
	from, to *Member
}

// Partition parts the given members from all others, until Heal. Nothing is
// closed: traffic across the divide is held up, as when packets are lost.
// Clients still reach every member. It needs Options.Proxied.
func (c *Cluster) Partition(side ...*Member) error {
	if !c.options.Proxied {
		return errNotProxied
	}
	for _, l := range c.links {
		if slices.Contains(side, l.from) != slices.Contains(side, l.to) {
			l.Hold()
		}
	}
	return nil
}

// Sever is Partition for the link between two members alone.
func (c *Cluster) Sever(a, b *Member) error {
	if !c.options.Proxied {
		return errNotProxied
	}
	for _, l := range c.links {
		if l.from == a && l.to == b || l.from == b && l.to == a {
			l.Hold()
		}
	}
	return nil
}

// SetPath puts a long or lossy path between every two members. It needs Options.Proxied.
func (c *Cluster) SetPath(path proxy.Path) error {
	if !c.options.Proxied {
		return errNotProxied
	}
	for _, l := range c.links {
		l.SetPath(path)
	}
	return nil
}

// Heal ends all partitions. What was held up then arrives, late.
func (c *Cluster) Heal() {
	for _, l := range c.links {
		l.Heal()
	}
}

// ResetLinks closes a member's present connections with the others. They may
// dial again at once. It does nothing without Options.Proxied.
func (c *Cluster) ResetLinks(m *Member) {
	for _, l := range c.links {
		if l.from == m || l.to == m {
			l.Cut()
		}
	}
}

// addLink returns the address at which from reaches a port of to.
func (c *Cluster) addLink(from, to *Member, target string) (string, error) {
	p, err := proxy.Listen(target)
	if err != nil {
		return "", err
	}
	c.links = append(c.links, link{p, from, to})
	return p.Addr(), nil
}
