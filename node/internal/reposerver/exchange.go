package reposerver

import (
	"cmp"
	"sync"

	"github.com/peer/peer/internal/wire"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/internal/repoconn"
)

// promise is a packet that is to be sent. A small one is kept from when it was looked up.
type promise struct {
	hash hppr.Hash
	head hppr.Head
}

func newPromise(head hppr.Head) promise {
	const smallData, fewHeaders = 512, 1
	if head.Size > smallData || len(head.Extra) > fewHeaders {
		return promise{hash: head.Hash()}
	}
	return promise{head: head}
}

func (c *session) exchange(r request) (func() error, error) {
	statuses, err := protocol.ParseAnnouncement(r.data)
	var (
		sending   []promise
		receiving []hppr.Address
	)
	for i := 0; i < len(statuses) && err == nil; i++ {
		l, head := &statuses[i], hppr.Head{}
		if l.Verb == protocol.Have {
			l.Verb, err = r.who.Has(l.Address)
		} else {
			l.Verb, head, err = r.who.Needs(l.Address)
		}
		if l.Verb == protocol.Recv {
			receiving = append(receiving, l.Address)
		} else if l.Verb == protocol.Send && err == nil {
			sending = append(sending, newPromise(head))
		}
	}
	return func() error {
		if len(sending)+len(receiving) == 0 {
			return c.respond(r.command, append([]byte(protocol.Finished), protocol.JoinLines(statuses)...))
		} else if err := c.respond(r.command, append([]byte(protocol.Pending), protocol.JoinLines(statuses)...)); err != nil {
			return err
		}
		failures, err := c.transfer(r, sending, receiving)
		if err != nil {
			return err
		}
		return c.respond(r.command, append([]byte(protocol.Finished), protocol.JoinLines(c.results(statuses, failures))...))
	}, err
}

func (c *session) results(statuses []protocol.Line, failures []error) (results []protocol.Line) {
	for _, l := range statuses {
		result := protocol.Line{Verb: protocol.OK, Address: l.Address}
		if l.Verb == protocol.Recv {
			if failures[0] != nil {
				result.Verb, result.Failure = protocol.Fail, c.refusal(failures[0], c.owner)
			}
			failures = failures[1:]
		}
		if l.Verb == protocol.Recv || l.Verb == protocol.Send {
			results = append(results, result)
		}
	}
	return results
}

// room is a lease of its own, which is returned when its packet has been dealt with.
func (c *session) room(bytes int) (release func(), _ error) {
	l := &lease{server: c.Server, source: c.source, pace: c.conn.Pace, used: freeBytes - freeBytes/16}
	return l.release, l.grow(bytes)
}

// transfer moves both ways at once. It returns why each packet that was to be received is not on disk, or nil.
func (c *session) transfer(r request, sending []promise, receiving []hppr.Address) (failures []error, _ error) {
	c.expect(1)
	defer c.conn.Pace.Stop()
	var (
		sender  sync.WaitGroup
		unsent  error
		stopped = sync.OnceFunc(func() { _ = c.conn.Close() })
	)
	sender.Go(func() {
		// The client counts packets, so one that was promised cannot be skipped.
		if unsent = c.sendAll(sending); unsent != nil && len(receiving) > 0 {
			stopped()
		}
	})
	failures = make([]error, len(receiving))
	err := c.conn.Receive(c.ctx, receiving, c.room, func(b *repoconn.Batch) error {
		var sound []*hppr.Packet
		for i, p := range b.Packets {
			if b.Failures[i] == nil {
				sound = append(sound, p)
			}
		}
		refusals := r.who.Put(sound)
		for i, failure := range b.Failures {
			if failure != nil {
				failures[b.First+i] = protocol.Malformed(failure)
			} else {
				failures[b.First+i], refusals = refusals[0], refusals[1:]
			}
		}
		return nil
	})
	switch sender.Wait(); {
	case unsent != nil:
		return nil, c.refusal(unsent, c.owner).Fatally()
	case err != nil:
		return nil, unreadable(err, c.conn.Pace)
	case len(receiving) > 0:
		c.conn.Pace.Stop()
		err = c.repo.Packets.Sync()
	}
	for i := range failures {
		failures[i] = cmp.Or(failures[i], err)
	}
	return failures, nil
}

func (c *session) sendAll(promises []promise) (err error) {
	for _, p := range promises {
		if p.head.Packet == nil {
			p.head, err = c.repo.Packets.Head(p.hash)
		}
		if err == nil {
			err = c.sendPacket(p.head)
		}
		if err != nil {
			return err
		}
	}
	if c.conn.Flush() != nil {
		return errOver
	}
	return nil
}

func (c *session) sendPacket(head hppr.Head) error {
	release, err := c.room(head.Size)
	if err != nil {
		return err
	}
	defer release()
	buffer := wire.NewBuffer(head.Size)
	defer buffer.Release()
	p, err := c.repo.Packets.Load(head, buffer.B)
	if err == nil && c.conn.Queue(p.Head(), p.Data) != nil {
		return errOver
	}
	return err
}
