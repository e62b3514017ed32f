package node

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"syscall"
	"time"

	"golang.org/x/time/rate"

	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/swarm/discovery"
	"github.com/peer/peer/internal/wake"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/node/internal/fetch"
	"github.com/peer/peer/node/internal/network"
)

// After a failure a swarm's work is tried again, less and less often, but for ever.
const (
	firstRetry  = time.Second
	latestRetry = time.Minute
)

// A name is followed through at most this many changes a second. Those in between are passed over.
const moveRate, moveBurst = 3, 6

// swarms are those that this process is taking part in.
type swarms struct {
	editing sync.Mutex // held to change a record from outside, which stops its member first

	mu      sync.Mutex
	running map[wire.Topic]*member
}

func (s *swarms) all() map[wire.Topic]*member {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.running)
}

func (s *swarms) stop(topic wire.Topic) {
	s.mu.Lock()
	m := s.running[topic]
	if s.mu.Unlock(); m != nil {
		m.cancel()
		<-m.done
	}
}

// member is the node's part in one swarm.
type member struct {
	*local
	topic     wire.Topic
	target    link.Link // zero for a plain topic
	tree      link.Tree // the mutable root that it follows or publishes, or zero
	visit     *network.Visit
	cancel    context.CancelFunc
	done      chan struct{}
	moves     *rate.Limiter // paces the members that take one another's place as a name changes
	mirroring chan struct{} // is full while a tree is being written to the mirror, or the member is being replaced

	mu       sync.Mutex
	record   store.Pin
	complete bool
	version  uint64 // of a joined feed, that it is complete up to; 0 if that is not known
	progress Progress
	failure  string
	stale    string       // why its name, if it has one, was not followed the last time
	feed     *store.Feed  // if it has one
	forum    *fetch.Forum // likewise, while it runs
	place    placeState   // if it has one
}

// enter durably makes or changes the record of a swarm, and takes part in that.
func (l *local) enter(topic wire.Topic, edit func(p *store.Pin, member bool) error) (*member, error) {
	l.swarms.editing.Lock()
	defer l.swarms.editing.Unlock()
	l.swarms.stop(topic)
	p, found, err := l.store.PinOf(store.SwarmKey(topic))
	if err != nil {
		return nil, err
	} else if !found {
		p.Swarm = &store.Swarm{Topic: topic}
	}
	next := p
	next.Swarm = new(*p.Swarm)
	if err = edit(&next, found); err == nil {
		err = l.store.Pin(next)
	}
	if err == nil {
		return l.takePart(next), nil
	} else if found {
		l.takePart(p)
	}
	return nil, err
}

// exit durably leaves a swarm.
func (l *local) exit(topic wire.Topic) error {
	l.swarms.editing.Lock()
	defer l.swarms.editing.Unlock()
	l.swarms.stop(topic)
	l.swarms.mu.Lock()
	delete(l.swarms.running, topic)
	l.swarms.mu.Unlock()
	defer wake.Up(l.background.sweep)
	if err := l.store.Unpin(store.SwarmKey(topic)); err != nil {
		return err
	}
	l.home.DropMirror(topic)
	l.home.DropMirror(snapshotKey(topic))
	l.home.DropMirror(scanKey(topic))
	return nil
}

func (l *local) resumeSwarms() error {
	l.swarms.editing.Lock()
	defer l.swarms.editing.Unlock()
	pins, err := l.store.Pins()
	running := l.swarms.all()
	for _, p := range pins {
		if p.Swarm != nil && running[p.Swarm.Topic] == nil {
			l.takePart(p)
		}
	}
	return err
}

func (l *local) takePart(p store.Pin) *member {
	m := &member{local: l, topic: p.Swarm.Topic, record: p, done: make(chan struct{}), mirroring: make(chan struct{}, 1)}
	m.tree, _ = link.ParseTree(p.Swarm.Tree)
	m.target, _ = link.Parse(p.Link) // it was checked before it was recorded
	m.complete = describeRecord(p, wire.Contact{}).Complete
	if m.target.System == link.Hypercore {
		m.feed, _ = l.store.Feeds().Open(m.target.Feed.Key) // a failure comes up again in its work
	}
	ctx, cancel := context.WithCancel(l.background.ctx)
	m.cancel = cancel
	l.swarms.mu.Lock()
	if m.moves = rate.NewLimiter(moveRate, moveBurst); l.swarms.running[m.topic] != nil {
		m.moves = l.swarms.running[m.topic].moves
	}
	l.swarms.running[m.topic] = m
	l.swarms.mu.Unlock()
	wake.Up(l.background.retrack)
	if !l.background.spawn(func(context.Context) { m.run(ctx) }) {
		close(m.done)
	}
	return m
}

func (m *member) run(ctx context.Context) {
	defer close(m.done)
	defer func() {
		if m.visit != nil {
			m.visit.Close()
		}
	}()
	if alias := m.swarm().Alias; alias.Link != "" {
		var watching sync.WaitGroup
		defer watching.Wait()
		watching.Go(func() { m.watchName(ctx, alias) })
	}
	for wait := firstRetry; ; wait = min(2*wait, latestRetry) {
		began, err := time.Now(), m.work(ctx)
		if err == nil || ctx.Err() != nil {
			<-ctx.Done()
			return
		} else if time.Since(began) > latestRetry {
			wait = firstRetry
		}
		m.fail(err)
		for full := errors.Is(err, store.ErrFull) || errors.Is(err, syscall.ENOSPC); full && m.store.Room() != nil && wake.After(ctx, firstRetry); {
			wait = firstRetry
		}
		wake.After(ctx, wait)
	}
}

// work returns nil once there is nothing more to do than serve.
func (m *member) work(ctx context.Context) (err error) {
	s := m.swarm()
	if m.visit == nil {
		goal := network.Goal{Protocol: string(m.target.System), Ticket: m.target.Contact, Topic: m.meeting(), Part: discovery.Origin}
		if s.Joined {
			goal.Part = discovery.Member
		}
		if m.visit, err = m.network.Visit(nodesOf(m.reach().For(goal.Protocol), m.target), goal); err != nil {
			return err
		}
	}
	switch err := m.visit.Connect(); {
	case err != nil:
		return err
	case s.Watch && s.Published != nil:
		return m.watchTree(ctx)
	case s.Watch:
		return m.watchDrive(ctx)
	case s.Joined && m.target.System == link.Hashtree:
		return m.keepTree(ctx)
	case s.Joined && m.target.System == link.Hypercore:
		return m.follow(ctx)
	case s.Joined && m.target.System == link.HPPR:
		return m.followPlace(ctx)
	case m.target.System == link.Arbor:
		return m.followForum(ctx)
	}
	return nil
}

// meeting returns the topic under which it meets peers. For a name, that is the topic of what the name leads to.
func (m *member) meeting() wire.Topic {
	if m.target.System == "" {
		return m.topic
	}
	return m.target.Meeting()
}

func (m *member) reach() network.Reach { return m.remembering(network.Reach{}, m.swarm()) }

// remembering adds the peers and relays of a swarm's record. It passes over what a narrower network mode rules out: the swarm may have other members.
func (l *local) remembering(reach network.Reach, s store.Swarm) network.Reach {
	known := network.Reach{Peers: s.Peers, Relays: s.Relays}.Within(l.host.Network)
	reach.Peers, reach.Relays = slices.Concat(reach.Peers, known.Peers), slices.Concat(reach.Relays, known.Relays)
	return reach
}

func (m *member) swarm() store.Swarm {
	m.mu.Lock()
	defer m.mu.Unlock()
	return *m.record.Swarm
}

// save durably changes the record.
func (m *member) save(edit func(*store.Pin)) error {
	m.mu.Lock()
	p := m.record
	m.mu.Unlock()
	p.Swarm = new(*p.Swarm)
	edit(&p)
	if err := m.store.Pin(p); err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.record = p
	return nil
}

func (m *member) fail(err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if text := err.Error(); text != m.failure && !errors.Is(err, store.ErrFull) { // that is logged once for all swarms
		m.log.Warn("a swarm is held up", "swarm", m.topic.Short(), "cause", text)
	}
	m.failure, m.progress.Rate = err.Error(), 0
}

// begin notes that there is something to fetch.
func (m *member) begin() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.complete = false
}

// finish notes that all is done, for now.
func (m *member) finish(size uint64) {
	m.visit.Hungry(false)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.complete, m.failure, m.progress = true, "", Progress{Size: size, Verified: size}
}

// fetchConfig has an operation run for ever, and report to the member.
func (m *member) fetchConfig(lease *store.Lease) fetch.Config {
	cfg := m.local.fetchConfig(m.loops()[m.target.System], lease, m.visit, FetchOptions{Timeout: NoTimeout}, streams{Progress: func(p Progress) {
		m.mu.Lock()
		defer m.mu.Unlock()
		if m.complete {
			return
		} else if p.Waiting != "" && m.progress.Waiting == "" {
			m.log.Info("a swarm is waiting", "swarm", m.topic.Short(), "cause", p.Waiting)
		}
		if m.progress = p; p.Rate > 0 || p.Waiting != "" {
			m.failure = ""
		}
	}})
	cfg.Copy = true
	return m.withServers(cfg, m.swarm().Blossom, m.target)
}

func (m *member) describe() Swarm {
	self, peers := m.network.Contact(), m.network.Members(m.meeting())
	if m.target.System == link.HPPR {
		m.review()
	}
	if m.target.System == link.Arbor {
		m.reviewForum()
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	s := describeRecord(m.record, self)
	if now := m.target; m.feed != nil && now.IsTicket { // whoever gets it waits for at least this version
		now.Feed.Length = max(now.Feed.Length, m.feed.Copy().Length())
		s.Ticket = now.Ticket(self)
	}
	if m.tree.Name != "" && self.ID != (wire.NodeID{}) {
		now := m.tree
		newest, _ := m.roots.Get(now.ID())
		now.Version, now.Contact = newest.Event.CreatedAt, self
		s.Ticket = now.Ticket()
	}
	if s.Complete, s.Peers, s.Waiting = m.complete, peers, m.failure; !m.complete || m.progress.Size > 0 {
		s.Size, s.Verified, s.Rate = max(m.progress.Size, s.Size), m.progress.Verified, m.progress.Rate
	}
	if s.Waiting == "" && !m.complete {
		s.Waiting = m.progress.Waiting
	}
	if s.Waiting = cmp.Or(s.Waiting, m.stale); m.feed != nil {
		c := m.feed.Copy()
		s.Complete = s.Complete && (m.version == 0 || m.version == c.Length())
		if s.Version = c.Length(); m.target.Feed.Kind == link.PlainFeed && m.complete {
			s.Size, s.Verified = c.Bytes(), c.Bytes()
		}
	}
	return s
}
