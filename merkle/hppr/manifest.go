package hppr

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// The headers of a manifest: a Plex with no data that lists the parts of some larger content.
const (
	chunkLink   = "Chunk+Link"
	totalLength = "Content-Total-Length"
	fullHash    = "Content-Hash-Full"
)

// MaxManifestDepth is how deep manifests may nest.
const MaxManifestDepth = 8

// Chunk is the bytes of some content from Start up to End. Its Hash is that of a Blob, or of a Plex that is a manifest too.
type Chunk struct {
	Start, End uint64
	Hash       Hash
}

// Manifest has at least one chunk. They start at 0, and leave no gap.
type Manifest struct {
	Chunks []Chunk
	Full   Hash // of all the content as one Blob, or zero
}

// Size returns that of the content.
func (m Manifest) Size() uint64 {
	if len(m.Chunks) == 0 {
		return 0
	}
	return m.Chunks[len(m.Chunks)-1].End
}

// Append adds a part at the end.
func (m *Manifest) Append(h Hash, size uint64) {
	m.Chunks = append(m.Chunks, Chunk{m.Size(), m.Size() + size, h})
}

// Headers returns the manifest as extra headers.
func (m Manifest) Headers() (hs Headers) {
	for _, c := range m.Chunks {
		hs = append(hs, Header{chunkLink, fmt.Sprintf("%d..%d %s", c.Start, c.End, c.Hash)})
	}
	return hs.With(totalLength, strconv.FormatUint(m.Size(), 10)).With(fullHash, m.Full.String())
}

// Manifest returns what p lists. It has no chunks if p is an ordinary packet, and also with an error.
func (p *Packet) Manifest() (Manifest, error) {
	if p.Extra.Get(chunkLink) == "" {
		return Manifest{}, nil
	}
	m, err := p.manifest()
	if err != nil {
		return Manifest{}, fmt.Errorf("bad manifest at %s: %w", p.Coordinate, err)
	}
	return m, nil
}

func (p *Packet) manifest() (m Manifest, err error) {
	for _, link := range p.Extra.All(chunkLink) {
		span, hash, _ := strings.Cut(link, " ")
		from, to, _ := strings.Cut(span, "..")
		start, startOK := parseDecimal(from)
		end, endOK := parseDecimal(to)
		switch h, err := ParseHash(hash); {
		case err != nil || !startOK || !endOK || h.Kind == Seal:
			return m, fmt.Errorf("the link %.100q is not <start>..<end> and the hash of a Blob or a Plex", link)
		case start != m.Size() || end <= start:
			return m, fmt.Errorf("the range %s is empty, or does not follow on from byte %d", span, m.Size())
		case h.Kind == Blob && end-start > MaxData:
			return m, fmt.Errorf("the range %s is %w of a Blob", span, ErrTooLarge)
		default:
			m.Append(h, end-start)
		}
	}
	totals, fulls := p.Extra.All(totalLength), p.Extra.All(fullHash)
	switch {
	case len(p.Data) > 0:
		return m, errors.New("it has data of its own")
	case len(totals) != 1 || totals[0] != strconv.FormatUint(m.Size(), 10):
		return m, fmt.Errorf("it needs one %s, of %d", totalLength, m.Size())
	case len(fulls) > 1:
		return m, fmt.Errorf("it has more than one %s", fullHash)
	case len(fulls) == 1:
		m.Full, err = hashOf(Blob, fulls[0])
	}
	return m, err
}
