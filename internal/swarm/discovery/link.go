package discovery

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/wake"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/exchange"
)

// Limits on one peer. One that talks faster is read more slowly.
const (
	maxSwarms    = 4096
	messageRate  = 50
	messageBurst = 500
	maxQueued    = 256 // Members messages; more are dropped
	steadyAfter  = time.Minute
)

// link is the channel to one peer. The service's lock guards what changes.
type link struct {
	remote swarm.Remote
	stale  chan struct{} // what it has been told may be out of date
	queue  chan exchange.Members

	contact        wire.Contact        // zero until its hello
	joined, asking map[wire.Topic]bool // by the peer
	told, asked    map[wire.Topic]bool // by us
}

// Serve is the swarm.Handler of exchange.Protocol.
func (s *Service) Serve(remote swarm.Remote, ch swarm.Channel) error {
	if !remote.Native() {
		return nil
	}
	l := &link{
		remote: remote, stale: make(chan struct{}, 1), queue: make(chan exchange.Members, maxQueued),
		joined: map[wire.Topic]bool{}, asking: map[wire.Topic]bool{}, told: map[wire.Topic]bool{}, asked: map[wire.Topic]bool{},
	}
	hub, withdraw := s.cfg.Host.Offer(remote)
	defer withdraw()
	s.change(func() { s.links[l] = true })
	ctx, cancel := context.WithCancel(s.ctx)
	var tasks sync.WaitGroup
	tasks.Go(func() { s.write(ctx, l, ch, hub) })
	began := time.Now()
	offence := s.read(ctx, l, ch, &tasks)
	cancel()
	_ = ch.Close() // ends a write
	tasks.Wait()
	s.change(func() {
		delete(s.links, l)
		if e := s.book[remote.ID]; e != nil && !e.dial.busy && time.Since(began) >= steadyAfter {
			e.dial = retry{}
			e.dial.again(redialAfter)
		}
		s.nudgeLinks()
	})
	return offence
}

func (s *Service) read(ctx context.Context, l *link, ch swarm.Channel, tasks *sync.WaitGroup) (offence error) {
	forget, greeted := func() {}, false
	defer func() { forget() }()
	for limit := rate.NewLimiter(messageRate, messageBurst); offence == nil && limit.Wait(ctx) == nil; {
		data, gone := ch.Receive()
		if gone != nil {
			break
		}
		m, err := exchange.Decode(data.B)
		if data.Release(); err != nil {
			return err
		}
		s.change(func() { offence = s.handle(l, m) })
		if hello, ok := m.(exchange.Hello); ok {
			forget()
			located, cancel := context.WithCancel(ctx)
			tasks.Go(func() { s.cfg.Host.Located(located, s.Lookup(l.remote.ID)) })
			if !greeted {
				tasks.Go(func() { s.cfg.Host.Met(ctx, l.remote, hello.Hub) })
			}
			forget, greeted = cancel, true
		}
	}
	return offence
}

func (s *Service) handle(l *link, message exchange.Message) error {
	switch m := message.(type) {
	case exchange.Hello:
		m.Contact.ID = l.remote.ID
		l.contact = believable(m.Contact, swarm.ScopeOf(l.remote.Addr.Addr()))
		if e := s.entryOf(l.remote.ID, true); e != nil {
			e.own, e.heard, e.met = l.contact, wire.Contact{}, time.Now()
		}
		for id := range l.joined {
			s.introduce(id, l)
		}
	case exchange.Join:
		for _, id := range m {
			if !l.joined[id] {
				l.joined[id] = true
				s.introduce(id, l)
			}
		}
	case exchange.Leave:
		for _, id := range m {
			delete(l.asking, id)
			if e := s.book[l.remote.ID]; e != nil && l.joined[id] {
				delete(e.topics, id)
			}
			delete(l.joined, id)
		}
	case exchange.Ask:
		for _, id := range m {
			l.asking[id] = true
			s.tell(l, id, s.members(id))
		}
	case exchange.Members:
		for i := 0; i < len(m.Contacts) && s.cfg.Exchange && l.asked[m.Topic]; i++ {
			s.hear(m.Topic, m.Contacts[i], swarm.ScopeOf(l.remote.Addr.Addr()))
		}
	}
	if len(l.joined) > maxSwarms || len(l.asking) > maxSwarms {
		return fmt.Errorf("it named over %d swarms", maxSwarms)
	}
	return nil
}

// introduce tells some of those who have asked of a member that is new, or has moved.
func (s *Service) introduce(id wire.Topic, member *link) {
	told := 0
	for l := range s.links {
		if l.asking[id] && told < exchange.MaxMembers && l.remote.ID != member.remote.ID {
			s.tell(l, id, map[wire.NodeID]*link{member.remote.ID: member})
			told++
		}
	}
	s.noteMember(id, member)
}

func (s *Service) noteMember(id wire.Topic, l *link) {
	if e := s.book[l.remote.ID]; e != nil && l.joined[id] && s.topics[id] != nil && s.topics[id].announced() {
		e.topics[id] = true
	}
}

func (s *Service) tell(l *link, id wire.Topic, members map[wire.NodeID]*link) {
	m := exchange.Members{Topic: id}
	for node, member := range members { // in no order, which spreads a crowd
		if node != l.remote.ID && member.contact.ID == node && len(m.Contacts) < exchange.MaxMembers {
			m.Contacts = append(m.Contacts, member.contact)
		}
	}
	if len(m.Contacts) > 0 && s.cfg.Exchange {
		select {
		case l.queue <- m:
		default:
		}
	}
}

func (s *Service) write(ctx context.Context, l *link, ch swarm.Channel, hub *exchange.Hub) {
	var greeting []byte
	for wake.Up(l.stale); ; {
		var batch []wire.Message
		select {
		case <-ctx.Done():
			return
		case m := <-l.queue:
			batch = append(batch, wire.Message{Body: m.Encode()})
		case <-l.stale:
			if now := (exchange.Hello{Contact: s.cfg.Host.Contact(), Hub: hub}).Encode(); !bytes.Equal(now, greeting) {
				greeting, batch = now, append(batch, wire.Message{Body: now})
			}
			for _, m := range s.news(l) {
				batch = append(batch, wire.Message{Body: m.Encode()})
			}
		}
		if len(batch) > 0 && ch.Send(batch) != nil {
			return
		}
	}
}

// news returns what brings a peer up to date with our swarms.
func (s *Service) news(l *link) (messages []exchange.Message) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var leave, join, ask []wire.Topic
	for _, said := range []map[wire.Topic]bool{l.told, l.asked} {
		for id := range said {
			if t := s.topics[id]; t == nil || l.told[id] && !t.announced() {
				leave = append(leave, id)
				delete(l.told, id)
				delete(l.asked, id)
			}
		}
	}
	for id, t := range s.topics {
		if s.noteMember(id, l); t.announced() && !l.told[id] && len(l.told) < maxSwarms {
			l.told[id], join = true, append(join, id)
		}
		if s.cfg.Exchange && !l.asked[id] && len(l.asked) < maxSwarms/2 && (t.hungry() || len(s.members(id)) < target) {
			l.asked[id], ask = true, append(ask, id)
		}
	}
	for part := range slices.Chunk(leave, exchange.MaxTopics) {
		messages = append(messages, exchange.Leave(part))
	}
	for part := range slices.Chunk(join, exchange.MaxTopics) {
		messages = append(messages, exchange.Join(part))
	}
	for part := range slices.Chunk(ask, exchange.MaxTopics) {
		messages = append(messages, exchange.Ask(part))
	}
	return messages
}
