package node

import (
	"cmp"
	"context"
	"time"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/forest"
	engine "github.com/peer/peer/internal/replication/arbor"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/wake"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/arbor"
	"github.com/peer/peer/node/internal/fetch"
	"github.com/peer/peer/node/internal/loop"
	"github.com/peer/peer/node/internal/network"
)

func (l *local) openForest(pool *loop.Pool) {
	l.forest = forest.New(l.store.Forest())
	l.arbor = loop.New(engine.New(l.forest, l.identity.ID()), pool, l.traffic)
}

// serveForums is a relay only to those who came to a listener, and not to a stranger on WebRTC.
func (l *local) serveForums(remote swarm.Remote, ch swarm.Channel) error {
	if !remote.Native() && Transport(remote.Transport) != TCP {
		return nil
	}
	return l.arbor.Serve(remote, ch)
}

func (l *local) expireForums() {
	if err := l.forest.Expire(time.Now()); err != nil {
		l.log.Warn("cannot remove the posts that have expired", "cause", err)
	}
}

// inForum brings the community of a target up to date, and calls do with the target while it goes on following. Offline, do gets no fetch.Forum.
// With no target it fetches the relays' lists.
func (l *local) inForum(ctx context.Context, target link.Link, reach network.Reach, opts ForumOptions, s streams, do func(*fetch.Forum, *arbor.Node) error) error {
	id := target.Forum.ID
	n, err := l.forest.Get(id)
	switch {
	case err != nil:
		return err
	case n != nil && n.Type == arbor.Identity:
		return fault.Usage.Errorf("that is the id of the identity %q; give that of a forum or a post", n.Name)
	case opts.Offline && n == nil && !id.IsZero():
		return fault.NotFound.Errorf("this home does not have that forum or post; leave out --offline")
	case opts.Offline:
		return do(nil, n)
	case n != nil:
		target.Forum.ID = n.Community
	}
	p, member, err := l.store.PinOf(store.SwarmKey(target.Topic()))
	if err != nil {
		return err
	}
	kept := member && !p.Partial && l.online() && len(reach.Peers)+len(reach.Relays) == 0
	if joined, _ := link.Parse(p.Link); member {
		reach = l.remembering(reach, *p.Swarm)
		if target.Contact.ID == (wire.NodeID{}) {
			target.Contact = joined.Contact
		}
	}
	goal := network.Goal{Protocol: string(link.Arbor), Ticket: target.Contact}
	if !id.IsZero() {
		goal.Topic = target.Topic()
	}
	visit, err := l.network.Visit(reach.For(goal.Protocol), goal)
	if err != nil {
		return err
	}
	defer visit.Close()
	if err := visit.Connect(); err != nil {
		return err
	}
	f := fetch.JoinForum(l.fetchConfig(l.arbor, nil, visit, FetchOptions{Timeout: opts.Timeout}, s), l.forest, id, visit.Sources)
	defer f.Close()
	if _, err = f.CatchUp(ctx, kept); err == nil && !id.IsZero() {
		n, err = l.forest.Forest.Get(id)
	}
	if err != nil {
		return err
	}
	return do(f, n)
}

// followForum keeps a community in step with the swarm's nodes, and with any relays that were named.
func (m *member) followForum(ctx context.Context) error {
	f := fetch.JoinForum(fetch.Config{Loop: m.arbor, Sources: m.visit, Log: m.log}, m.forest, m.target.Forum.ID, m.visit.Sources)
	defer f.Close()
	m.mu.Lock()
	m.forum = f
	m.mu.Unlock()
	for recorded, wait := false, gatherFor; wake.After(ctx, wait); wait = min(2*wait, reviewEvery) {
		complete, peers := m.reviewForum()
		if m.visit.Hungry(peers == 0 && !complete); !complete || recorded {
			continue
		}
		if n, _ := m.forest.Get(f.Target); n != nil { // else it is tried again
			recorded = m.save(func(p *store.Pin) { p.Partial, p.Name = false, cmp.Or(n.Name, p.Name) }) == nil
		}
	}
	return nil
}

// reviewForum sets how the swarm stands. Once it has been in step with a peer, it is complete whenever no exchange is under way.
func (m *member) reviewForum() (complete bool, peers int) {
	m.mu.Lock()
	f := m.forum
	if m.mu.Unlock(); f == nil {
		return false, 0
	}
	status, held := f.Look()
	why, _ := f.Why(status)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.complete = held && (status.InStep > 0 || !m.record.Partial && status.Busy == 0 && status.Failure == nil)
	if m.progress = (Progress{Verified: status.Received}); !m.complete && status.Busy == 0 {
		m.progress.Waiting = why
	}
	return m.complete, status.InStep + status.Busy
}
