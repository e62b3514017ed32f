package swarm

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/peer/peer/internal/wire"
)

// Handler runs one channel until it ends. It returns an error only if the peer
// broke the protocol; the peer is then disconnected and shunned.
type Handler func(Remote, Channel) error

// openTimeout is how long a connection may go without a channel.
const openTimeout = 20 * time.Second

// Swarm runs transports and hands their channels to handlers.
type Swarm struct {
	self     wire.NodeID
	handlers map[string]Handler
	services map[string]func(Remote, Channel)
	log      *slog.Logger
	dials    *rate.Limiter

	ctx    context.Context //nolint:containedctx // the swarm's lifetime
	cancel context.CancelFunc
	tasks  sync.WaitGroup

	mu         sync.Mutex
	transports []Transport // the best first
	roster     *Roster[Conn]
	changed    chan struct{} // closed and replaced when the roster changes
}

// New returns a swarm with no transports, and one handler for each protocol.
// Ranking names the transports that may be added, the fastest first.
func New(self wire.NodeID, ranking []string, handlers map[string]Handler, log *slog.Logger) *Swarm {
	s := &Swarm{self: self, handlers: handlers, log: log, dials: rate.NewLimiter(dialRate, dialBurst), roster: NewRoster[Conn](self, ranking), changed: make(chan struct{})}
	s.services = map[string]func(Remote, Channel){}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	return s
}

// Add takes over a transport. Add all before Close.
func (s *Swarm) Add(t Transport) {
	s.mu.Lock()
	s.transports = append(s.transports, t)
	slices.SortFunc(s.transports, func(a, b Transport) int { return s.roster.rank(a.Name()) - s.roster.rank(b.Name()) })
	s.mu.Unlock()
	s.tasks.Go(func() {
		for {
			conn, err := t.Accept()
			if err != nil {
				return
			}
			s.tasks.Go(func() { s.run(conn) })
		}
	})
}

// selected returns the transports with the given names, or all if none is given.
func (s *Swarm) selected(names []string) []Transport {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(s.transports), func(t Transport) bool {
		return len(names) > 0 && !slices.Contains(names, t.Name())
	})
}

// Contact says how to reach this node over the named transports, or over all if none is named.
func (s *Swarm) Contact(transports []string) wire.Contact {
	all := wire.Contact{ID: s.self}
	for _, t := range s.selected(transports) {
		c := t.Contact()
		all.Addrs, all.Relays = append(all.Addrs, c.Addrs...), append(all.Relays, c.Relays...)
		all.Nostr = cmp.Or(all.Nostr, c.Nostr)
	}
	return all
}

// Wants reports whether a new connection to the peer with this Remote.Name would be of use.
func (s *Swarm) Wants(name string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.roster.Wants(time.Now(), name)
}

// Peers returns the other end of the best connection to each peer, oldest first.
func (s *Swarm) Peers() (peers []Remote) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, m := range s.roster.members {
		if i := slices.IndexFunc(peers, func(r Remote) bool { return r.Name == m.remote.Name }); i < 0 {
			peers = append(peers, m.remote)
		} else if s.roster.worth(m.remote) < s.roster.worth(peers[i]) {
			peers[i] = m.remote
		}
	}
	return peers
}

// Close ends every connection and transport, and waits for the handlers.
func (s *Swarm) Close() (err error) {
	s.cancel()
	for _, t := range s.selected(nil) {
		err = errors.Join(err, t.Close())
	}
	s.tasks.Wait()
	return err
}

// update changes the roster, and closes the connections that the change returns.
func (s *Swarm) update(change func() []Conn) {
	s.mu.Lock()
	conns := change()
	close(s.changed)
	s.changed = make(chan struct{})
	s.mu.Unlock()
	for _, c := range conns {
		_ = c.Close() // nothing more can be done with it
	}
}

// run sees a connection through to its end.
func (s *Swarm) run(conn Conn) {
	remote := conn.Remote()
	var refused error
	s.update(func() (replaced []Conn) {
		if replaced, refused = s.roster.Admit(time.Now(), conn, remote); refused != nil {
			return []Conn{conn}
		}
		return replaced
	})
	if refused != nil {
		s.log.Debug("refused a connection", "peer", remote.Name, "cause", refused)
		return
	}
	s.log.Debug("connected", "peer", remote.Name, "transport", remote.Transport)
	c := &channels{swarm: s, conn: conn, open: map[string]int{}}
	idle := time.AfterFunc(openTimeout, c.closeIfIdle)
	if conn.Initiator() {
		s.tasks.Go(c.openAll)
	}
	for {
		ch, err := conn.Accept()
		if err != nil {
			break
		}
		c.start(ch)
	}
	idle.Stop()
	s.update(func() []Conn {
		s.roster.Remove(conn)
		return []Conn{conn}
	})
	s.log.Debug("disconnected", "peer", remote.Name, "transport", remote.Transport)
}

// channels tracks one connection's channels. It closes the connection after the
// last, and also when a protocol that both sides speak has none left, since only a new connection would bring that back.
type channels struct {
	swarm *Swarm
	conn  Conn

	mu     sync.Mutex
	open   map[string]int // by protocol
	served int            // for services
}

func (c *channels) openAll() {
	ctx, cancel := context.WithTimeout(c.swarm.ctx, openTimeout)
	defer cancel()
	for _, protocol := range slices.Sorted(maps.Keys(c.swarm.handlers)) {
		if ch, err := c.conn.Open(ctx, protocol); err == nil {
			c.start(ch)
		}
	}
	c.closeIfIdle()
}

func (c *channels) start(ch Channel) {
	const perProtocol = 2 // both sides may have dialled the one connection
	s, protocol, remote := c.swarm, ch.Protocol(), c.conn.Remote()
	handler := s.handlers[protocol]
	c.mu.Lock()
	defer c.mu.Unlock()
	if service := s.services[protocol]; service != nil && remote.Native() {
		c.serve(ch, service)
		return
	} else if handler == nil || c.open[protocol] >= perProtocol {
		_ = ch.Close()
		return
	}
	c.open[protocol]++
	s.tasks.Go(func() {
		watched := &spoken{Channel: ch}
		if offence := handler(remote, watched); offence != nil {
			s.log.Warn("dropped a peer", "peer", remote.Name, "cause", offence)
			s.update(func() []Conn { return s.roster.Ban(time.Now(), remote.Name) })
		}
		_ = ch.Close()
		c.mu.Lock()
		c.open[protocol]--
		last := c.open[protocol] == 0
		if last {
			delete(c.open, protocol)
		}
		if c.mu.Unlock(); last && watched.heard.Load() {
			_ = c.conn.Close()
		}
		c.closeIfIdle()
	})
}

// spoken is a channel that notes whether the other side has used it. One that lacks the protocol only closes it.
type spoken struct {
	Channel
	heard atomic.Bool
}

func (s *spoken) Receive() (*wire.Buffer, error) {
	msg, err := s.Channel.Receive()
	if err == nil {
		s.heard.Store(true)
	}
	return msg, err
}

func (c *channels) closeIfIdle() {
	c.mu.Lock()
	idle := len(c.open) == 0
	c.mu.Unlock()
	if idle {
		_ = c.conn.Close()
	}
}
