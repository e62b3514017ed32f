package repo

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/peer/peer/internal/fault"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/internal/repoconn"
)

// Exchange is packets to move both ways at once, each named by its versioned coordinate or, if it is a Blob, by its hash.
type Exchange struct {
	Need, Have []hppr.Address
	// Source returns one of Have that the repository wants. It is done with that packet when it asks for the next.
	Source func(hppr.Address) (*hppr.Packet, error)
	// Sink takes verified packets, from several goroutines and in no promised order. Their data is valid only during the call.
	Sink func([]*hppr.Packet) error
}

// Outcome is how one packet of an exchange fared. It has moved, unless a field is set.
type Outcome struct {
	Address hppr.Address
	Known   bool  // the repository had it already
	Denied  bool  // it may not move, or the repository lacks it
	Err     error // the repository could not store it
}

// Exchange returns an outcome for each of Need and then of Have. It takes any number, a page at a time.
func (c *Client) Exchange(ctx context.Context, x Exchange) (outcomes []Outcome, err error) {
	lines := make([]protocol.Line, 0, len(x.Need)+len(x.Have))
	for i, a := range slices.Concat(x.Need, x.Have) {
		if lines = append(lines, protocol.Line{Verb: protocol.Need, Address: a}); i >= len(x.Need) {
			lines[i].Verb = protocol.Have
		}
	}
	for page := range slices.Chunk(lines, protocol.MaxLines) {
		client := c.at(page[0].Address)
		if err := c.with(ctx, func(s *session) error {
			more, err := s.exchange(ctx, client.role(), page, x)
			outcomes = append(outcomes, more...)
			return err
		}); err != nil {
			return nil, client.explain(ctx, protocol.Exchange, "", err)
		}
	}
	return outcomes, nil
}

func (s *session) exchange(ctx context.Context, role Role, lines []protocol.Line, x Exchange) ([]Outcome, error) {
	result, err := s.call(role, protocol.Exchange, nil, protocol.JoinLines(lines))
	if err != nil {
		return nil, err
	}
	s.lost = s.lost || !s.greeting.Extended // the specification does not say that a session goes on
	pending, statuses, err := protocol.ParseStatuses(result, lines)
	var (
		moving   []protocol.Line
		outcomes = make([]Outcome, len(statuses))
		places   []int
	)
	for i, l := range statuses {
		if outcomes[i] = (Outcome{l.Address, l.Verb == protocol.Have, l.Verb == protocol.Deny, nil}); l.Verb == protocol.Send || l.Verb == protocol.Recv {
			moving, places = append(moving, l), append(places, i)
		}
	}
	if err == nil && !pending && len(moving) > 0 {
		err = errors.New("an exchange ends before its packets have moved")
	}
	if err == nil && pending {
		if statuses, err = s.transfer(ctx, moving, x); err == nil {
			for i, l := range statuses {
				if l.Failure != nil {
					outcomes[places[i]].Err = l.Failure
				}
			}
		}
	}
	if err != nil {
		return nil, s.broken(err)
	}
	return outcomes, nil
}

// transfer returns the repository's last word on each packet.
func (s *session) transfer(ctx context.Context, moving []protocol.Line, x Exchange) ([]protocol.Line, error) {
	var (
		coming         []hppr.Address
		sender         sync.WaitGroup
		unread, unsent error
	)
	for _, l := range moving {
		if l.Verb == protocol.Send {
			coming = append(coming, l.Address)
		}
	}
	s.conn.Pace.Expect(s.cfg.Timeout)
	sender.Go(func() {
		for _, l := range moving {
			if l.Verb != protocol.Recv || unsent != nil {
				continue
			}
			var p *hppr.Packet
			if p, unread = x.Source(l.Address); unread != nil {
				s.close() // the repository counts packets, so none can be skipped
				return
			}
			unsent = s.conn.Queue(p.Head(), p.Data)
		}
		unsent = cmp.Or(unsent, s.conn.Flush())
	})
	err := s.conn.Receive(ctx, coming, nil, func(b *repoconn.Batch) error {
		if err := cmp.Or(b.Failures...); err != nil {
			return fault.Refused.Errorf("the repository sent a bad packet: %w", err)
		}
		return x.Sink(b.Packets)
	})
	var f protocol.Frame
	if err == nil {
		f, err = s.receive()
	}
	if err != nil {
		s.close()
	}
	sender.Wait()
	if err = cmp.Or(unread, err, unsent); err != nil {
		return nil, err
	}
	result, err := s.result(protocol.Exchange, f)
	if err != nil {
		return nil, err
	}
	_, results, err := protocol.ParseStatuses(result, moving)
	return results, err
}
