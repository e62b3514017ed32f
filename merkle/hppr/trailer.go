package hppr

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// The trailer form puts the data first and the headers after it, so that a packet
// can be sent while it is being made. A mark in the data is written twice.
const trailerMark = "⋯" + Mark

// Trailer returns p in the trailer form.
func (p *Packet) Trailer() []byte {
	out := append(make([]byte, 0, len(p.Data)+1024), trailerMark+": "...)
	if out = append(out, byte(p.Kind())); p.Kind() != Blob {
		out = append(append(out, ' '), Address{Coordinate: p.Coordinate, Kind: p.Kind(), Signer: p.Signer}.String()...)
	}
	out = append(append(append(out, '\n'), bytes.ReplaceAll(p.Data, []byte(trailerMark), []byte(trailerMark+trailerMark))...), '\n')
	for _, h := range slices.Backward(p.Hashes()) {
		if h.Kind != Blob {
			out = p.appendOwn(out, h.Kind)
		}
		out = appendMark(out, trailerMark, h)
	}
	return out
}

// Segment decodes one packet in the trailer form from bytes that come in any portions. The zero value is ready.
type Segment struct {
	// Kind is set once the opening line is in, and Opening too if that line has a coordinate. Neither is verified yet.
	Kind    Kind
	Opening Address
	// Packet is set once the last line is in. It is verified, and agrees with the opening line.
	Packet *Packet

	text    []byte // of the opening line, and later of the closing ones
	data    []byte
	matched int // bytes of a mark, or of a mark and what follows it, that are not in data yet
	closing bool
	line    int // where the last closing line starts in text
	marks   int // closing marklines so far
}

// Feed takes bytes up to the end of the opening line or of the packet, and returns how many.
func (s *Segment) Feed(b []byte) (n int, err error) {
	switch {
	case s.Kind == 0:
		return s.open(b)
	case !s.closing:
		if n, err = s.unescape(b); len(s.data) > MaxData+1 {
			return n, fmt.Errorf("a segment's data is %w of %d bytes", ErrTooLarge, MaxData)
		}
	}
	for s.closing && s.Packet == nil && n < len(b) && err == nil {
		part, whole := firstLine(b[n:])
		if s.text, n = append(s.text, part...), n+len(part); len(s.text)-s.line > MaxLine+1 || len(s.text) > MaxHead {
			return n, fmt.Errorf("a segment's headers are %w", ErrTooLarge)
		} else if !whole {
			continue
		}
		if bytes.HasPrefix(s.text[s.line:], []byte(trailerMark+": ")) {
			s.marks++
		}
		if s.line = len(s.text); s.marks == 1+strings.IndexByte("BPS", byte(s.Kind)) {
			err = s.finish()
		}
	}
	return n, err
}

// firstLine returns at most a little more than the longest line.
func firstLine(b []byte) (part []byte, whole bool) {
	b = b[:min(len(b), MaxAddress)]
	if i := bytes.IndexByte(b, '\n'); i >= 0 {
		return b[:i+1], true
	}
	return b, false
}

func (s *Segment) open(b []byte) (n int, err error) {
	part, whole := firstLine(b)
	if s.text = append(s.text, part...); len(s.text) > MaxAddress {
		return len(part), fmt.Errorf("a segment's first line is %w", ErrTooLarge)
	} else if !whole {
		return len(part), nil
	}
	rest, marked := strings.CutPrefix(string(s.text[:len(s.text)-1]), trailerMark+": ")
	kind, where, placed := strings.Cut(rest, " ")
	if !marked || len(kind) != 1 || Kind(kind[0]).String() == "" {
		return len(part), errors.New("a segment does not start with ⋯🖧: and B, P or S")
	}
	if placed {
		if s.Opening, err = ParseAddress(where); err != nil {
			return len(part), err
		}
	}
	s.Kind, s.text = Kind(kind[0]), s.text[:0]
	return len(part), nil
}

func (s *Segment) unescape(b []byte) (n int, _ error) {
	const pair, closer = trailerMark + trailerMark, trailerMark + ": "
	for n < len(b) && len(s.data) <= MaxData+1 {
		if s.matched == 0 {
			plain := b[n:min(len(b), n+MaxData+2-len(s.data))]
			if i := bytes.IndexByte(plain, pair[0]); i >= 0 {
				plain = plain[:i]
			}
			if s.data, n = append(s.data, plain...), n+len(plain); len(plain) > 0 {
				continue
			}
		}
		switch c := b[n]; {
		case len(s.text) > 0 && c == ' ':
			s.text, s.closing = append(s.text, c), true
			return n + 1, nil
		case len(s.text) == 0 && s.matched == len(trailerMark) && c == ':':
			s.text = append(s.text, closer[:len(closer)-1]...)
		case len(s.text) == 0 && c == pair[s.matched]:
			if s.matched++; s.matched == len(pair) {
				s.data, s.matched = append(s.data, trailerMark...), 0
			}
		case s.matched < len(trailerMark): // no part of a mark starts another, so c is looked at afresh
			s.data, s.matched = append(s.data, pair[:s.matched]...), 0
			continue
		default:
			return n, errors.New("a segment's data has a single ⋯🖧")
		}
		n++
	}
	return n, nil
}

func (s *Segment) finish() error {
	next, p := LinesIn(&s.text), new(Packet)
	text, err := next.named(trailerMark)
	if err == nil {
		p.Blob, err = hashOf(Blob, text)
	}
	for i, into := range []*Hash{&p.Plex, &p.Seal}[:s.marks-1] {
		kind := [...]Kind{Plex, Seal}[i]
		if err == nil {
			text, err = p.readOwn(next, kind, trailerMark)
		}
		if err == nil {
			*into, err = hashOf(kind, text)
		}
	}
	if err != nil {
		return err
	}
	// The line feed before the closing mark is framing, though some writers may leave it out.
	if p.Data = bytes.TrimSuffix(s.data, []byte{'\n'}); len(s.data) <= MaxData && p.sumOf(Blob) != p.Blob {
		p.Data = s.data
	}
	switch err := p.Verify(); {
	case len(p.Data) > MaxData:
		return fmt.Errorf("a segment's data is %w of %d bytes", ErrTooLarge, MaxData)
	case err != nil:
		return err
	case s.Opening != Address{} && !s.Opening.Fits(p):
		return errors.New("a segment's headers do not agree with its first line")
	}
	s.Packet = p
	return nil
}
