package main

import (
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
)

var addressScenarios = []scenario{
	{
		"every-address-changes", "",
		"reconfigs move every voter's election port while b is down, so that b needs the current configuration file",
		with(three, func(s *shape) { s.reconfig = true }), everyAddressChanges,
	},
	{
		"only-an-observer-keeps-its-address", "",
		"reconfigs move every voter's election port while one is wiped, which learns the new ones from the observer",
		with(three, func(s *shape) { s.reconfig, s.observers = true, 1 }), onlyObserverKeepsAddress,
	},
}

// moveElectionPorts gives each voter another election port, by one reconfig each.
func (c *cluster) moveElectionPorts(through *node) {
	cl := c.patientOn(through)
	for _, id := range c.ledger.config.Voters() {
		line, _ := c.ledger.config.Member(id)
		line.ElectionPort++
		c.await("the port has moved", func() bool {
			if now, _ := c.ledger.config.Member(id); now.ElectionPort == line.ElectionPort {
				return true
			}
			if cl.ready() && !cl.waiting() {
				cl.reconfigure(reconfig{joining: []zab.Member{line}, version: jute.AnyVersion})
			}
			return false
		})
	}
	c.commit(through, 1)
}

func everyAddressChanges(w *cluster) {
	a, b, _ := w.begin()
	b.kill()
	w.moveElectionPorts(a)
	b.start()
	w.runFor(w.tick)
	w.require("b is stranded", w.rescue(b))
	w.serve(b)
}

func onlyObserverKeepsAddress(w *cluster) {
	a, b, _ := w.begin()
	b.wipe()
	before := b.config.Version
	w.moveElectionPorts(a)
	w.require("b has missed the moves", b.config.Version == before)
	w.serve(b)
	w.verify("b has needed no operator", w.reached[pathStranded] == 0)
}
