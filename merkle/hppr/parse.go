package hppr

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
)

// Head is a packet without its data. Its form has been checked, and its hashes and signature have not.
type Head struct {
	*Packet
	Size int // of the data
}

// Bytes returns all that comes before the data.
func (h Head) Bytes() []byte {
	return h.appendInner(appendMark(make([]byte, 0, 512), Mark, h.Hash()), h.Kind(), h.Size)
}

// Lines gives the next line without its line feed. It fails with io.EOF only before a line's first byte.
type Lines func() (string, error)

var errLongLine = fmt.Errorf("a line is %w of %d bytes", ErrTooLarge, MaxLine)

// LinesOf reads from a stream whose buffer holds at least MaxLine+1 bytes. It refuses a long line without waiting for its end.
func LinesOf(r *bufio.Reader) Lines {
	return func() (string, error) {
		for seen := 0; ; {
			ahead, err := r.Peek(min(max(r.Buffered(), seen+1), MaxLine+1))
			switch i := bytes.IndexByte(ahead[seen:], '\n'); {
			case i >= 0:
				line := string(ahead[:seen+i])
				_, err := r.Discard(len(line) + 1)
				return line, err
			case len(ahead) > MaxLine:
				return "", errLongLine
			case err != nil && len(ahead) > 0:
				return "", Unexpected(err)
			case err != nil:
				return "", err
			}
			seen = len(ahead)
		}
	}
}

// LinesIn takes lines off the front of *rest.
func LinesIn(rest *[]byte) Lines {
	return func() (string, error) {
		line, _, found := bytes.Cut((*rest)[:min(len(*rest), MaxLine+1)], []byte{'\n'})
		switch {
		case found:
			*rest = (*rest)[len(line)+1:]
			return string(line), nil
		case len(line) > MaxLine:
			return "", errLongLine
		case len(line) > 0:
			return "", io.ErrUnexpectedEOF
		}
		return "", io.EOF
	}
}

// Unexpected turns the end of a stream into an error, for a place where more must follow.
func Unexpected(err error) error {
	if err == io.EOF { //nolint:errorlint // only io.EOF itself is a clean end
		return io.ErrUnexpectedEOF
	}
	return err
}

// Header reads a header that must be there.
func (next Lines) Header() (Header, error) {
	line, err := next()
	if err != nil {
		return Header{}, Unexpected(err)
	}
	return ParseHeader(line)
}

func (next Lines) named(name string) (string, error) {
	h, err := next.Header()
	if err == nil && h.Name != name {
		err = fmt.Errorf("the header %.40q stands where %s belongs", h.Name, name)
	}
	return h.Value, err
}

// Blank reads the empty line that follows Data-Length.
func (next Lines) Blank() error {
	line, err := next()
	if err == nil && line != "" {
		return errors.New("no empty line follows Data-Length")
	}
	return Unexpected(err)
}

func hashOf(k Kind, text string) (Hash, error) {
	h, err := ParseHash(text)
	if err == nil && h.Kind != k {
		return Hash{}, fmt.Errorf("a %s stands where a %s belongs", h.Kind, k)
	}
	return h, err
}

// readOwn reads the headers of a Seal or a Plex and the markline after them, and returns that line's hash.
func (p *Packet) readOwn(next Lines, k Kind, mark string) (text string, err error) {
	if k == Seal {
		if text, err = next.named("Seal-By"); err == nil {
			p.Signer, err = parseVerifier(text)
		}
		if err == nil {
			text, err = next.named("Seal-Sig")
		}
		if err != nil {
			return "", err
		} else if err := decodeB64A(p.Signature[:], text); err != nil {
			return "", fmt.Errorf("bad Seal-Sig: %w", err)
		}
		return next.named(mark)
	}
	for i, into := range [...]*string{&p.Group, &p.API, &p.Key, &text} {
		if *into, err = next.named([...]string{"Group", "API", "Key", "TAI"}[i]); err != nil {
			return "", err
		}
	}
	if p.TAI, err = ParseTAI(text); err == nil {
		err = p.Coordinate.Check()
	}
	for h := (Header{}); err == nil; {
		if h, err = next.Header(); err == nil && h.Name == mark {
			return h.Value, nil
		} else if err == nil {
			err = p.Extra.extend(h)
		}
	}
	return "", err
}

// ReadHead reads up to a packet's data, of which there may be limit bytes. It fails with io.EOF if there is no packet.
func ReadHead(next Lines, limit int) (Head, error) {
	line, err := next()
	if err != nil {
		return Head{}, err
	}
	return ReadHeadAfter(line, next, limit)
}

// ReadHeadAfter is ReadHead for a packet whose first line has been read.
func ReadHeadAfter(markline string, next Lines, limit int) (Head, error) {
	h, _, err := readHead(markline, next, limit, func() bool { return false })
	return h, err
}

// readHead stops after an inner markline if ended says so, and returns that line's hash.
func readHead(markline string, next Lines, limit int, ended func() bool) (_ Head, omitted Hash, _ error) {
	text, ok := strings.CutPrefix(markline, Mark+": ")
	if !ok || strings.HasSuffix(text, "\r") {
		return Head{}, Hash{}, errors.New("it does not start with a markline (🖧: and a hash) that ends in a bare line feed")
	}
	p := new(Packet)
	layer, err := ParseHash(text)
	for err == nil && layer.Kind != Blob {
		inner := Blob
		if layer.Kind == Seal {
			p.Seal, inner = layer, Plex
		} else {
			p.Plex = layer
		}
		if text, err = p.readOwn(next, layer.Kind, Mark); err == nil {
			layer, err = hashOf(inner, text)
		}
		if err == nil && ended() {
			return Head{Packet: p}, layer, nil
		}
	}
	h := Head{Packet: p}
	if p.Blob = layer; err == nil {
		text, err = next.named("Data-Length")
	}
	if err == nil {
		h.Size, err = ParseLength(text, limit)
	}
	if err == nil {
		err = next.Blank()
	}
	if err != nil {
		return Head{}, Hash{}, err
	}
	return h, Hash{}, nil
}

// Parse reads and verifies exactly one packet in its full form. The result's Data is part of data.
func Parse(data []byte) (*Packet, error) {
	t, err := ParseThin(data)
	if err != nil {
		return nil, err
	} else if !t.Omitted.IsZero() {
		return nil, fmt.Errorf("it is thin, or cut short: %s is left out", t.Omitted)
	}
	return t.Fill(nil)
}

// Thin is a packet that may leave out an inner one. Nothing of it has been verified.
type Thin struct {
	Omitted Hash // zero if it is whole
	Outer   *Packet
}

// ParseThin reads exactly one packet, full or thin.
func ParseThin(data []byte) (Thin, error) {
	next := LinesIn(&data)
	line, err := next()
	if err != nil {
		return Thin{}, fmt.Errorf("it has no markline: %w", Unexpected(err))
	}
	h, omitted, err := readHead(line, next, MaxData, func() bool { return len(data) == 0 })
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return Thin{}, errors.New("it ends in the middle of its headers")
	case err != nil:
		return Thin{}, err
	case len(data) != h.Size:
		return Thin{}, fmt.Errorf("it has %d bytes of data, and its Data-Length is %d", len(data), h.Size)
	}
	h.Data = data
	return Thin{omitted, h.Packet}, nil
}

// Around puts the omitted packet in, and verifies nothing.
func (t Thin) Around(inner *Packet) *Packet {
	p := *t.Outer
	switch t.Omitted.Kind {
	case Plex:
		p = *inner
		p.Seal, p.Signer, p.Signature = t.Outer.Seal, t.Outer.Signer, t.Outer.Signature
	case Blob:
		p.Blob, p.Data = inner.Blob, inner.Data
	default:
	}
	return &p
}

// Fill puts the omitted packet in, if there is one, and verifies the whole.
func (t Thin) Fill(inner *Packet) (*Packet, error) {
	if !t.Omitted.IsZero() && inner.Hash() != t.Omitted {
		return nil, fmt.Errorf("it leaves out %s, and not %s", t.Omitted, inner.Hash())
	}
	p := t.Around(inner)
	if err := p.Verify(); err != nil {
		return nil, err
	}
	return p, nil
}
