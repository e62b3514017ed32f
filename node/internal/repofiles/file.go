// Package repofiles reads a repository's Keys as files and folders, for the exporter.
package repofiles

import (
	"context"
	"slices"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/internal/exporter"
)

// ChunksSegment follows a file's Key in that of its nested manifests. They are thus under the same rules, and never its tip.
const ChunksSegment = "🖧chunks"

// Executable is the header of a file that its owner may run.
var Executable = hppr.Header{Name: "File-Mode", Value: "executable"}

// Source is a repository.
type Source interface {
	// Get returns a verified packet.
	Get(context.Context, hppr.Address) (*hppr.Packet, error)
	// Headers returns one without its data, which is verified if it has none.
	Headers(context.Context, hppr.Address) (hppr.Head, error)
}

// File returns the content that a packet has or lists. If the head has no data, that is fetched when it is needed.
func File(source Source, head hppr.Head) (exporter.Entry, error) {
	manifest, err := head.Manifest()
	if err != nil {
		return exporter.Entry{}, fault.Refused.Errorf("%w", err)
	}
	chunked := len(manifest.Chunks) > 0
	if chunked && head.Size > 0 {
		return exporter.Entry{}, fault.Refused.Errorf("the manifest at %s has data of its own", head.Coordinate)
	}
	e := exporter.Entry{Size: uint64(head.Size) + manifest.Size(), Executable: head.Extra.Get(Executable.Name) == Executable.Value, Stamp: head.Hash().String()}
	e.Pieces = func(ctx context.Context, from, to uint64, visit func(exporter.Piece) error) error {
		if chunked {
			return walk{source, from, to, visit}.manifest(ctx, manifest, 0, 0)
		} else if from >= to {
			return nil
		}
		return visit(piece{source: source, address: head.Address(), blob: head.Blob, size: e.Size, data: head.Data, head: head.Packet})
	}
	return e, nil
}

// walk visits the chunks that overlap a range, and fetches only the manifests on the way to them.
type walk struct {
	source   Source
	from, to uint64
	visit    func(exporter.Piece) error
}

func (w walk) manifest(ctx context.Context, m hppr.Manifest, offset uint64, depth int) error {
	for _, c := range m.Chunks {
		start, size, err := offset+c.Start, c.End-c.Start, error(nil)
		switch {
		case start >= w.to || start+size <= w.from:
		case c.Hash.Kind == hppr.Blob:
			err = w.visit(piece{source: w.source, address: hppr.Address{Hash: c.Hash}, blob: c.Hash, offset: start, size: size})
		default:
			err = w.nested(ctx, c, start, depth+1)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (w walk) nested(ctx context.Context, c hppr.Chunk, offset uint64, depth int) error {
	if depth > hppr.MaxManifestDepth {
		return fault.Refused.Errorf("the manifests nest over the limit of %d deep", hppr.MaxManifestDepth)
	}
	p, err := w.source.Get(ctx, hppr.Address{Hash: c.Hash})
	if err != nil {
		return err
	}
	m, _ := p.Manifest() // a bad one has no size
	if m.Size() != c.End-c.Start {
		return errSize(c.Hash)
	}
	return w.manifest(ctx, m, offset, depth)
}

func errSize(h hppr.Hash) error {
	return fault.Refused.Errorf("%s is not the size that it is listed with; its writer must put the content again", h)
}

type piece struct {
	source       Source
	address      hppr.Address
	blob         hppr.Hash
	offset, size uint64
	data         []byte       // if it is here already
	head         *hppr.Packet // of a file in one piece; only its data can show that it is true
}

func (p piece) Span() (offset, size uint64) { return p.offset, p.size }
func (piece) Placed(_, _ string)            {}

func (p piece) Fetch(ctx context.Context) (*wire.Buffer, error) {
	if uint64(len(p.data)) == p.size {
		return wire.Wrap(p.data), nil
	}
	packet, err := p.source.Get(ctx, p.address)
	if err != nil {
		return nil, err
	} else if uint64(len(packet.Data)) != p.size || packet.Blob != p.blob {
		return nil, errSize(p.address.Hash)
	}
	if p.head != nil && !slices.Equal(packet.Extra, p.head.Extra) {
		return nil, p.errHead()
	}
	return wire.Wrap(packet.Data), nil
}

func (p piece) Claim(content []byte) (bool, error) {
	if hppr.NewBlob(content).Blob != p.blob {
		return false, nil
	} else if p.head == nil {
		return true, nil
	}
	whole := *p.head
	if whole.Data = content; whole.Verify() != nil {
		return false, p.errHead()
	}
	return true, nil
}

func (p piece) errHead() error {
	return fault.Refused.Errorf("the repository gave false headers for %s; use another", p.address.Coordinate)
}
