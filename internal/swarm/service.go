package swarm

import (
	"context"

	"github.com/peer/peer/internal/wire"
)

// maxServed is how many channels of services one connection may have open.
const maxServed = 32

// Offer adds a service: a protocol whose channels are opened when they are needed, and whose ending
// means nothing for the connection. Serve runs one. Offer all before the first transport is added.
func (s *Swarm) Offer(protocol string, serve func(Remote, Channel)) { s.services[protocol] = serve }

// Open starts a channel to a node's service, once there is a connection to that node.
func (s *Swarm) Open(ctx context.Context, id wire.NodeID, protocol string) (Channel, error) {
	for {
		var best *member[Conn]
		s.mu.Lock()
		for _, m := range s.roster.members {
			if m.remote.ID == id && (best == nil || s.roster.worth(m.remote) < s.roster.worth(best.remote)) {
				best = &m
			}
		}
		changed := s.changed
		if s.mu.Unlock(); best != nil {
			return best.conn.Open(ctx, protocol)
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

// Changed returns what closes when a connection next begins or ends.
func (s *Swarm) Changed() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.changed
}

// serve runs a channel of a service. The caller holds the lock.
func (c *channels) serve(ch Channel, service func(Remote, Channel)) {
	if c.served >= maxServed {
		_ = ch.Close()
		return
	}
	c.served++
	c.swarm.tasks.Go(func() {
		service(c.conn.Remote(), ch)
		_ = ch.Close()
		c.mu.Lock()
		defer c.mu.Unlock()
		c.served--
	})
}
