package reposerver

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"github.com/peer/peer/internal/repository"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
)

// maxLag is how many bytes of a stream may wait for a subscriber, which are shared with the others.
const maxLag = hppr.MaxData + 8<<20

// relays are the streams that are being published, the oldest first.
type relays struct {
	mu  sync.Mutex
	all []*relay
}

type relay struct {
	prefix hppr.Prefix

	// These are under the lock of relays.
	subscribers []*subscriber
	opening     hppr.Prefix // of the segment that is under way, or ""
	pieces      [][]byte    // of it, for those who come late
}

type subscriber struct {
	*backlog
	who   repository.Principal
	reads bool // the segment that is under way
}

func (c *session) publish(r request) (func() error, error) {
	prefix, err := parsed(r, hppr.ParsePrefix)
	if err == nil && len(r.who.Mask(prefix, protocol.OpWrite)) == 0 {
		err = r.who.Require(protocol.OpWrite, prefix)
	}
	if err != nil {
		return nil, err
	}
	rs, stream := &c.relays, &relay{prefix: prefix}
	rs.mu.Lock()
	defer rs.mu.Unlock()
	if slices.ContainsFunc(rs.all, func(other *relay) bool { return other.prefix == prefix }) {
		return nil, protocol.Forbidden.Errorf("that prefix has a publisher already")
	}
	rs.all = append(rs.all, stream)
	return func() error {
		defer rs.end(stream)
		err := c.respond(r.command, []byte(protocol.Acknowledgement))
		for err == nil {
			r.memory.release()
			err = c.segment(r, stream)
		}
		return c.refusal(err, c.owner).Fatally()
	}, nil
}

func (rs *relays) end(stream *relay) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	rs.all = slices.DeleteFunc(rs.all, func(each *relay) bool { return each == stream })
	for _, s := range stream.subscribers {
		s.end()
	}
}

// pass relays a piece of the segment at a place. The last ends it.
func (rs *relays) pass(stream *relay, opening hppr.Prefix, piece []byte, last bool) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	for _, s := range stream.subscribers {
		if stream.opening == "" {
			s.reads = s.who.AllowsAll(protocol.OpRead, opening)
		}
		if s.reads {
			s.add(piece)
		}
	}
	if stream.opening, stream.pieces = opening, append(stream.pieces, piece); last {
		stream.opening, stream.pieces = "", nil
	}
}

// segment relays one while it arrives. No byte goes out before its first line has been checked, and the last only once it is on disk.
func (c *session) segment(r request, stream *relay) error {
	c.conn.Pace.Stop()
	if _, err := c.conn.Peek(1); err != nil {
		return errOver
	}
	var (
		s     hppr.Segment
		piece []byte
		size  int
	)
	for s.Packet == nil {
		c.expect(idlePatiences) // a live source may be slow
		if _, err := c.conn.Peek(1); errors.Is(err, io.EOF) {
			return protocol.Invalid.Errorf("the last segment is cut short")
		} else if err != nil {
			return errOver
		}
		ahead, _ := c.conn.Peek(c.conn.Buffered())
		const copies, overhead = 3, 64 // the relay's, and the decoder's as it grows
		if err := r.memory.grow(copies*len(ahead) + overhead); err != nil {
			return err
		}
		opened := s.Kind != 0
		n, err := s.Feed(ahead)
		if err != nil {
			return protocol.Malformed(err)
		}
		piece = append(piece, ahead[:n]...)
		if _, _ = c.conn.Discard(n); !opened && s.Kind != 0 {
			if err := stream.admits(r.who, &s); err != nil {
				return err
			}
		}
		if size += n; s.Kind != 0 && s.Packet == nil {
			if err := r.who.MayBring(s.Opening.Coordinate, size); err != nil {
				return err
			}
			c.relays.pass(stream, s.Opening.Prefix(), bytes.Clone(piece), false)
			piece = piece[:0]
		}
	}
	c.conn.Pace.Stop()
	if !stream.prefix.Covers(s.Packet.Address().Prefix()) {
		return errOutside()
	} else if err := cmp.Or(r.who.Put([]*hppr.Packet{s.Packet})[0], c.repo.Packets.Sync()); err != nil {
		return err
	}
	c.relays.pass(stream, s.Opening.Prefix(), piece, true)
	if c.expect(1); r.extra.Get(protocol.AckHeader) != "" && c.conn.Send(fmt.Appendln(nil, s.Packet.Seal)) != nil {
		return errOver
	}
	return nil
}

func errOutside() error { return protocol.Invalid.Errorf("a segment lies outside the stream's prefix") }

func (stream *relay) admits(who repository.Principal, s *hppr.Segment) error {
	if s.Kind != hppr.Seal || s.Opening.ByHash() {
		return protocol.Invalid.Errorf("a segment must be a Seal, with its coordinate in its first line")
	} else if !stream.prefix.Covers(s.Opening.Prefix()) {
		return errOutside()
	}
	return who.Require(protocol.OpWrite, s.Opening.Prefix())
}

func (c *session) subscribe(r request) (func() error, error) {
	prefix, err := parsed(r, hppr.ParsePrefix)
	if err == nil {
		err = r.who.Require(protocol.OpRead, prefix)
	}
	if err != nil {
		return nil, err
	}
	rs := &c.relays
	rs.mu.Lock()
	defer rs.mu.Unlock()
	i := slices.IndexFunc(rs.all, func(each *relay) bool {
		return prefix.Covers(each.prefix) && r.who.Allows(protocol.OpRead, each.prefix)
	})
	if i < 0 {
		return nil, protocol.NotFound.Errorf("nobody is publishing there")
	}
	stream, s := rs.all[i], &subscriber{backlog: newBacklog(maxLag), who: r.who}
	head, data := protocol.Frame{Null: protocol.TooLarge.Errorf("the subscriber fell more than %d MiB behind", maxLag>>20).Fatally().Null()}.Parts()
	s.lost = [][]byte{head, data}
	if s.reads = stream.opening != "" && s.who.AllowsAll(protocol.OpRead, stream.opening); s.reads {
		for _, piece := range stream.pieces {
			s.add(piece)
		}
	}
	stream.subscribers = append(stream.subscribers, s)
	return func() error {
		defer func() {
			rs.mu.Lock()
			defer rs.mu.Unlock()
			stream.subscribers = slices.DeleteFunc(stream.subscribers, func(each *subscriber) bool { return each == s })
		}()
		if r.extra.Get(protocol.AckHeader) != "" {
			if err := c.respond(r.command, []byte(protocol.Acknowledgement)); err != nil {
				return err
			}
		}
		return c.stream(s.backlog)
	}, nil
}
