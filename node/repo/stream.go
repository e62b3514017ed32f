package repo

import (
	"bytes"
	"context"
	"errors"
	"io"

	"github.com/peer/peer/internal/fault"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
)

// stream gives a session over to a command, and calls then once that is accepted.
func (c *Client) stream(ctx context.Context, command Command, argument string, then func(*session) error) error {
	return c.explain(ctx, command, argument, c.with(ctx, func(s *session) error {
		var extra hppr.Headers
		if s.greeting.Extended && (command == protocol.StreamPub || command == protocol.StreamSub) {
			extra = extra.With(protocol.AckHeader, "1")
		}
		if _, err := s.call(c.role(), command, extra, []byte(argument)); err != nil {
			return err
		}
		s.lost = true
		return then(s)
	}))
}

var errDropped = errors.New("the repository has ended the stream, as it does when it stops or its client falls behind")

// line reads one of a stream, which may be longer than a header.
func (s *session) line() (string, error) {
	switch line, err := s.conn.ReadSlice('\n'); {
	case errors.Is(err, io.EOF) || bytes.HasPrefix(line, []byte(hppr.Mark+": ")): // which starts its last word
		return "", errDropped
	case err != nil:
		return "", err
	default:
		return string(line[:len(line)-1]), nil
	}
}

func (c *Client) follow(ctx context.Context, command Command, argument string, ready func(), each func(string) error) error {
	return c.stream(ctx, command, argument, func(s *session) error {
		for ready(); ; {
			line, err := s.line()
			if err == nil {
				err = each(line)
			}
			if err != nil {
				return err
			}
		}
	})
}

// Watch calls each for what is stored or detached under a prefix after it has called ready, until that fails or ctx ends. Events are not signed.
func (c *Client) Watch(ctx context.Context, prefix hppr.Prefix, ready func(), each func(Event) error) error {
	return c.at(prefix.Parts()).follow(ctx, protocol.Watch, string(prefix), ready, func(line string) error {
		e, err := protocol.ParseEvent(line)
		if err = within(prefix, e.Address, err); err != nil {
			return fault.Refused.Errorf("bad event: %w", err)
		}
		return each(e)
	})
}

// Audit is Watch for the lines of the repository's audit that have some text in them. It is for ring0.
func (c *Client) Audit(ctx context.Context, filter string, ready func(), each func(line string) error) error {
	return c.follow(ctx, protocol.Audit, filter, ready, each)
}

// Publish opens a live stream under a prefix, and calls produce, whose send relays and stores one Seal.
// With one of our repositories, send returns once that is on disk; others acknowledge nothing.
func (c *Client) Publish(ctx context.Context, prefix hppr.Prefix, produce func(send func(*hppr.Packet) error) error) error {
	return c.at(prefix.Parts()).stream(ctx, protocol.StreamPub, string(prefix), func(s *session) error {
		return produce(func(p *hppr.Packet) error {
			s.conn.Pace.Expect(s.cfg.Timeout)
			defer s.conn.Pace.Stop()
			if err := s.conn.Send(p.Trailer()); err != nil {
				return s.broken(err)
			} else if !s.greeting.Extended {
				return nil
			}
			if err := s.refusal(); err != nil {
				return err
			}
			if line, err := s.line(); err != nil || line != p.Hash().String() {
				return s.broken(errDropped)
			}
			return nil
		})
	})
}

// refusal reads a Null packet, if that is what comes next.
func (s *session) refusal() error {
	switch next, err := s.conn.Peek(1); {
	case err != nil:
		return s.broken(err)
	case next[0] != hppr.Mark[0]:
		return nil
	}
	if _, err := s.receive(); err != nil {
		return err
	}
	return s.broken(errDropped)
}

// subscribe sends a request that has no response but a refusal.
func (s *session) subscribe(request protocol.Frame) error {
	if err := s.conn.Send(request.Parts()); err != nil {
		return s.broken(err)
	}
	if _, err := s.conn.Peek(1); errors.Is(err, io.EOF) {
		return nil
	}
	return s.refusal()
}

// Subscribe calls ready, and then each with the segments of a live stream at or under a prefix, once they are whole and verified.
// It returns nil when the publisher ends it. A repository that is not ours gives no sign of being ready before its first bytes.
func (c *Client) Subscribe(ctx context.Context, prefix hppr.Prefix, ready func(), each func(*hppr.Packet) error) error {
	return c.at(prefix.Parts()).stream(ctx, protocol.StreamSub, string(prefix), func(s *session) error {
		ready()
		for segment, begun := new(hppr.Segment), false; ; {
			if _, err := s.conn.Peek(1); errors.Is(err, io.EOF) && !begun {
				return nil
			} else if err != nil {
				return errors.New("the stream was cut in the middle of a segment, which is left out")
			} else if !begun {
				if err := s.refusal(); err != nil {
					return err
				}
			}
			ahead, _ := s.conn.Peek(s.conn.Buffered())
			n, err := segment.Feed(ahead)
			if _, _ = s.conn.Discard(n); err == nil && segment.Packet != nil {
				err = within(prefix, segment.Packet.Address(), nil)
			}
			if err != nil {
				return fault.Refused.Errorf("bad segment: %w", err)
			} else if begun = segment.Packet == nil; begun {
				continue
			}
			if err := each(segment.Packet); err != nil {
				return err
			}
			segment = new(hppr.Segment)
		}
	})
}
