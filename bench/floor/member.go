package main

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"sync"
)

const members = 3

// The messages between members. Each has a kind, a number and a body.
const (
	// request has a write as its body. Its number means nothing.
	request byte = iota
	// proposal has a zxid, and a write as its body.
	proposal
	// ownProposal is a proposal that goes back to the follower whose request it was.
	ownProposal
	// ack says that all up to its zxid is on the sender's disk.
	ack
	// commit says that all up to its zxid is on a quorum's disks.
	commit

	headerSize = 1 + 8 + 4
)

// member is the leader or a follower. All of it is under one lock, and each
// message is handled by the goroutine that read it, so nothing is handed over
// but to the goroutine that waits for the disk.
type member struct {
	mu    sync.Mutex
	leads bool
	// links go to the followers, or to the leader.
	links []*link
	// acked has the zxid on each member's disk, as far as the leader knows. Its own is first.
	acked             [members]uint64
	logged, committed uint64
	// unsynced waits for the disk, and more wakes the goroutine that writes it.
	unsynced []byte
	more     chan struct{}
	// waiting has, for each proposal that is not committed, the client here that made it, or nil.
	waiting []*client
	// forwarded has this follower's clients whose requests have not come back yet.
	forwarded []*client
}

type link struct {
	net.Conn
	out []byte
}

func (l *link) queue(kind byte, number uint64, body []byte) {
	l.out = binary.BigEndian.AppendUint64(append(l.out, kind), number)
	l.out = append(binary.BigEndian.AppendUint32(l.out, uint32(len(body))), body...)
}

func runMember(dir, leader string) {
	m := &member{leads: leader == "", more: make(chan struct{}, 1)}
	log, err := openLog(dir)
	exitOn(err)
	clients, err := net.Listen("tcp", "127.0.0.1:0")
	exitOn(err)
	peers, err := net.Listen("tcp", "127.0.0.1:0")
	exitOn(err)
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		os.Exit(0)
	}()
	fmt.Println(clients.Addr(), peers.Addr())
	for len(m.links) == 0 || m.leads && len(m.links) < members-1 {
		var conn net.Conn
		if m.leads {
			conn, err = peers.Accept()
		} else {
			conn, err = net.Dial("tcp", leader)
		}
		exitOn(err)
		m.links = append(m.links, &link{Conn: conn})
	}
	for i := range m.links {
		go m.read(i)
	}
	go m.sync(log)
	for {
		conn, err := clients.Accept()
		exitOn(err)
		go m.serve(conn)
	}
}

// read handles all that one read brought, and then sends what that caused.
func (m *member) read(from int) {
	in, header, body := bufio.NewReaderSize(m.links[from], 256<<10), make([]byte, headerSize), []byte(nil)
	for {
		if _, err := io.ReadFull(in, header); err != nil {
			return // the run is over
		}
		size := int(binary.BigEndian.Uint32(header[9:]))
		body = slices.Grow(body[:0], size)[:size]
		if _, err := io.ReadFull(in, body); err != nil {
			return
		}
		m.mu.Lock()
		switch kind, zxid := header[0], binary.BigEndian.Uint64(header[1:]); kind {
		case request:
			m.propose(body, m.links[from], nil)
		case proposal:
			m.append(body, nil)
		case ownProposal:
			m.append(body, m.forwarded[0])
			m.forwarded = m.forwarded[1:]
		case ack:
			m.count(from+1, zxid)
		case commit:
			m.apply(zxid)
		}
		if in.Buffered() == 0 {
			m.flush()
		}
		m.mu.Unlock()
	}
}

// submit takes a write from a client of this member.
func (m *member) submit(write []byte, c *client) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.leads {
		m.propose(write, nil, c)
	} else {
		m.forwarded = append(m.forwarded, c)
		m.links[0].queue(request, 0, write)
	}
	m.flush()
}

func (m *member) propose(write []byte, origin *link, c *client) {
	m.append(write, c)
	for _, l := range m.links {
		kind := proposal
		if l == origin {
			kind = ownProposal
		}
		l.queue(kind, m.logged, write)
	}
}

func (m *member) append(write []byte, c *client) {
	m.logged++
	m.unsynced, m.waiting = append(m.unsynced, write...), append(m.waiting, c)
}

// count commits what two of the three members have.
func (m *member) count(who int, zxid uint64) {
	m.acked[who] = zxid
	sorted := m.acked
	if slices.Sort(sorted[:]); sorted[1] > m.committed {
		for _, l := range m.links {
			l.queue(commit, sorted[1], nil)
		}
		m.flush()
		m.apply(sorted[1])
	}
}

func (m *member) apply(zxid uint64) {
	for ; m.committed < zxid; m.committed++ {
		if c := m.waiting[0]; c != nil {
			c.answer()
		}
		m.waiting = m.waiting[1:]
	}
}

// flush cannot block for long, since each client has at most one small request under way.
func (m *member) flush() {
	for _, l := range m.links {
		if len(l.out) > 0 {
			_, _ = l.Write(l.out) // it fails only once the run is over
			l.out = l.out[:0]
		}
	}
	if len(m.unsynced) > 0 && len(m.more) == 0 {
		m.more <- struct{}{}
	}
}

// sync writes what has piled up during the last fsync.
func (m *member) sync(log *logFile) {
	var batch []byte
	for range m.more {
		m.mu.Lock()
		batch, m.unsynced = m.unsynced, batch[:0]
		zxid := m.logged
		m.mu.Unlock()
		if len(batch) == 0 {
			continue
		}
		exitOn(log.write(batch))
		m.mu.Lock()
		if m.leads {
			m.count(0, zxid)
		} else {
			m.links[0].queue(ack, zxid, nil)
			m.flush()
		}
		m.mu.Unlock()
	}
}
