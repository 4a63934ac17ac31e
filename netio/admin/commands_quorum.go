package admin

import (
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/multiaddr"
)

func (c call) leader() object {
	m := c.Member()
	if m.Config == nil || !m.Ready() {
		return failure("server is not initialized")
	}
	leader, _ := m.Config.Member(m.Leader)
	return object{"is_leader": m.Role == zab.Leading, "leader_id": m.Leader, "leader_ip": leader.Host}
}

func (c call) observers() object {
	m := c.Member()
	observers := []object{}
	for _, learner := range m.Learners {
		if learner.Observer && learner.Synced {
			observers = append(observers, object{"sid": learner.ID, "last_zxid": learner.Zxid})
		}
	}
	return object{"synced_observers": len(observers), "observers": observers}
}

func (c call) votingView() object {
	voters := object{}
	if config := c.Member().Config; config != nil {
		for _, id := range config.Voters() {
			m, _ := config.Member(id)
			voters[id.String()] = object{
				"server_addresses":   multiaddr.Split(m.PeerAddr()),
				"election_addresses": multiaddr.Split(m.ElectionAddr()),
				"client_address":     m.ClientAddr(),
				"learner_type":       "participant",
			}
		}
	}
	return object{"current_config": voters}
}

func (c call) zabState() object {
	m, id := c.Member(), c.Settings().ServerID
	if m.Config == nil {
		return object{"voting": false, "zabstate": ""}
	}
	zxid := m.Position(c.Stats().Zxid)
	body := object{
		"myid":        id,
		"is_leader":   m.Role == zab.Leading,
		"voting":      m.Config.IsVoter(id),
		"last_zxid":   zxid.String(),
		"zab_epoch":   zxid.Epoch(),
		"zab_counter": zxid.Counter(),
		"zabstate":    m.Phase,
	}
	if self, listed := m.Config.Member(id); listed {
		body["quorum_address"] = addressSet(self.PeerAddr())
		body["election_address"] = addressSet(self.ElectionAddr())
		body["client_address"] = self.ClientAddr()
	}
	return body
}

// addressSet is the form in which Apache gives a member's several addresses.
func addressSet(list string) object {
	all := multiaddr.Split(list)
	return object{"one": all[0], "all_addresses": all}
}
