package dev

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

const commandList = "kill N, stop N, start N, freeze N, cut N or heal N"

// obey does what was typed.
func (e *ensemble) obey(line string) {
	verb, number, _ := strings.Cut(strings.TrimSpace(line), " ")
	if verb == "" {
		e.printPeers()
		return
	}
	action := map[string]func(*peer) error{
		"start": e.start, "freeze": e.freeze, "cut": e.cut, "heal": e.heal,
		"kill": func(p *peer) error { p.kill(); return nil },
		"stop": func(p *peer) error { p.stop(); return nil },
	}[verb]
	id, err := strconv.Atoi(strings.TrimSpace(number))
	switch {
	case action == nil || err != nil || id < 1 || id > len(e.peers):
		err = fmt.Errorf("type %s, with N from 1 to %d", commandList, len(e.peers))
	case verb != "start" && !e.peers[id-1].running():
		err = fmt.Errorf("peer %d is not running under troupe dev", id)
	default:
		err = action(e.peers[id-1])
	}
	if err != nil {
		e.say("%v", err)
	}
}

func (e *ensemble) start(p *peer) error {
	if p.running() {
		return fmt.Errorf("peer %d is running", p.id)
	}
	err := p.start(e.Options, e.exits)
	if err == nil {
		e.say("peer %d started with pid %s", p.id, p.pid())
	}
	return err
}

func (e *ensemble) freeze(p *peer) error {
	if err := freeze(p.process.Process, true); err != nil {
		return err
	}
	p.role = roleFrozen
	e.say("peer %d is frozen, as if its host hung. To wake it, type \"heal %[1]d\"", p.id)
	return nil
}

func (e *ensemble) cut(p *peer) error {
	if _, err := fmt.Fprintln(p.tether, orderUnplug); err != nil {
		return fmt.Errorf("peer %d is stopping", p.id)
	}
	p.cutOff = true
	e.say("peer %d is cut off from the others, and clients still reach it. To end that, type \"heal %[1]d\"", p.id)
	return nil
}

func (e *ensemble) heal(p *peer) error {
	if p.role != roleFrozen && !p.cutOff {
		return fmt.Errorf("peer %d is neither frozen nor cut off", p.id)
	}
	_, err := fmt.Fprintln(p.tether, orderPlug)
	if err = errors.Join(err, p.thaw()); err == nil {
		p.cutOff = false
		e.say("peer %d is healed", p.id)
	}
	return err
}
