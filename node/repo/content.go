package repo

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/internal/exporter"
	"github.com/peer/peer/node/internal/pipeline"
	"github.com/peer/peer/node/internal/repofiles"
)

const (
	// Chunks are smaller than they may be, so that a range costs little and many can come from several peers.
	chunkSize      = 2 << 20
	chunksAtOnce   = 4   // in one exchange
	uploadsAtOnce  = 3   // exchanges
	manifestChunks = 448 // which leaves room for the writer's own headers
	// nestedTAI is that of every nested manifest, so that the same content at the same place has the same ones.
	nestedTAI hppr.TAI = "0000000000:000000000"
)

// Put seals all that r has as the newest version at a coordinate, and returns that packet.
// Content over the limit of a Blob is stored as chunks, and the packet is their manifest.
func (c *Client) Put(ctx context.Context, at hppr.Coordinate, r io.Reader, extra hppr.Headers) (*hppr.Packet, error) {
	extra, data, err := c.Prepare(ctx, at, r, extra)
	if err != nil {
		return nil, err
	}
	p, err := c.Seal(at, extra, data)
	if err != nil {
		return nil, err
	}
	return p, c.Store(ctx, p)
}

// Prepare is the first half of Put. It stores any chunks, and returns the headers and data that are left to Seal and store.
func (c *Client) Prepare(ctx context.Context, at hppr.Coordinate, r io.Reader, extra hppr.Headers) (_ hppr.Headers, data []byte, _ error) {
	if _, err := hppr.NewBlob(nil).At(at, nestedTAI, extra); err != nil {
		return nil, nil, fault.Usage.Errorf("make a packet at %.200s: %w", at, err)
	}
	var start bytes.Buffer
	if _, err := start.ReadFrom(io.LimitReader(r, hppr.MaxData+1)); err != nil || start.Len() <= hppr.MaxData {
		return extra, start.Bytes(), err
	}
	manifest, err := c.upload(ctx, at, io.MultiReader(&start, r), chunkSize, manifestChunks)
	return slices.Concat(extra, manifest.Headers()), nil, err
}

func (c *Client) upload(ctx context.Context, at hppr.Coordinate, r io.Reader, size, fanout int) (hppr.Manifest, error) {
	u := upload{Client: c.In(at.Group), size: size, fanout: fanout, nestedAt: at.Child(repofiles.ChunksSegment), steps: pipeline.New(ctx, uploadsAtOnce)}
	defer u.steps.Close()
	return u.all(ctx, r)
}

// upload stores chunks and the manifests between them and the top. A manifest follows its parts, so a repository never has one without them.
type upload struct {
	*Client
	size, fanout int // of a chunk, and of a manifest
	nestedAt     hppr.Coordinate
	steps        *pipeline.Pipeline
	levels       []hppr.Manifest // that are being filled, from the one that lists Blobs
}

func (u *upload) all(ctx context.Context, r io.Reader) (hppr.Manifest, error) {
	for more := true; more; {
		data := make([]byte, chunksAtOnce*u.size)
		n, err := readFull(r, data)
		if more = err == nil; !more && err != io.EOF { //nolint:errorlint // only io.EOF itself is a clean end
			return hppr.Manifest{}, fmt.Errorf("read the input: %w", err)
		}
		if err := u.add(ctx, data[:n]); err != nil {
			return hppr.Manifest{}, err
		}
	}
	err := u.steps.Flush()
	for level := 0; level < len(u.levels)-1 && err == nil; level++ {
		err = u.nest(ctx, level)
	}
	if err != nil {
		return hppr.Manifest{}, err
	}
	return u.levels[len(u.levels)-1], nil
}

// readFull differs from io.ReadFull in that a reader's own ErrUnexpectedEOF cannot pass for the end.
func readFull(r io.Reader, into []byte) (n int, err error) {
	for more := 0; n < len(into) && err == nil; n += more {
		more, err = r.Read(into[n:])
	}
	return n, err
}

func (u *upload) add(ctx context.Context, data []byte) error {
	var chunks []*hppr.Packet
	return u.steps.Add(1, func(ctx context.Context) error {
		for part := range slices.Chunk(data, u.size) {
			chunks = append(chunks, hppr.NewBlob(part))
		}
		return u.StoreAll(ctx, chunks)
	}, func() (err error) {
		for i := 0; i < len(chunks) && err == nil; i++ {
			err = u.link(ctx, 0, chunks[i].Blob, uint64(len(chunks[i].Data)))
		}
		return err
	})
}

func (u *upload) link(ctx context.Context, level int, h hppr.Hash, size uint64) error {
	if level == len(u.levels) {
		u.levels = append(u.levels, hppr.Manifest{})
	} else if len(u.levels[level].Chunks) == u.fanout {
		if err := u.nest(ctx, level); err != nil {
			return err
		}
	}
	u.levels[level].Append(h, size)
	return nil
}

// nest stores a level's manifest, and lists it in the one above.
func (u *upload) nest(ctx context.Context, level int) error {
	m := u.levels[level]
	p, err := hppr.NewBlob(nil).At(u.nestedAt, nestedTAI, m.Headers())
	if err == nil {
		err = u.Store(ctx, p)
	}
	if u.levels[level] = (hppr.Manifest{}); err != nil {
		return err
	}
	return u.link(ctx, level+1, p.Plex, m.Size())
}

// StoreAll stores packets of any kind and of one group, in as few round trips as it can.
func (c *Client) StoreAll(ctx context.Context, packets []*hppr.Packet) error {
	x, byHash := Exchange{}, map[hppr.Hash]*hppr.Packet{}
	for _, p := range packets {
		if byHash[p.Hash()] == nil {
			x.Have, byHash[p.Hash()] = append(x.Have, p.Address()), p
		}
	}
	x.Source = func(a hppr.Address) (*hppr.Packet, error) { return byHash[a.Hash], nil }
	outcomes, err := c.Exchange(ctx, x)
	for i := 0; i < len(outcomes) && err == nil; i++ {
		switch o := outcomes[i]; {
		case o.Err != nil:
			err = fmt.Errorf("store %s at %s: %w", o.Address, c.cfg.Name, o.Err)
		case o.Denied && o.Address.ByHash():
			err = fault.Refused.Errorf("%s takes chunks, as content over %d bytes needs, only from members who may write; check the identity", c.cfg.Name, hppr.MaxData)
		case o.Denied: // an exchange needs the right to read as well, and gives no reason
			err = c.Store(ctx, byHash[o.Address.Hash])
		}
	}
	return err
}

// Read writes the content at an address to w, with its chunks joined if it is a manifest, and returns its packet. No byte is written before it is verified.
func (c *Client) Read(ctx context.Context, a hppr.Address, w io.Writer) (*hppr.Packet, error) {
	p, err := c.Get(ctx, a)
	if err != nil {
		return nil, err
	}
	file, err := repofiles.File(c.at(p.Address()), hppr.Head{Packet: p, Size: len(p.Data)})
	if err != nil {
		return nil, err
	}
	manifest, _ := p.Manifest() // File has checked it
	whole := hppr.NewBlobHasher(file.Size)
	if !manifest.Full.IsZero() {
		w = io.MultiWriter(w, whole)
	}
	err = exporter.Stream(ctx, file, 0, file.Size, w, func(uint64) {})
	if err == nil && cmp.Or(manifest.Full, whole.Hash()) != whole.Hash() {
		err = fault.Refused.Errorf("the chunks of %s do not make the content whose hash its manifest gives; its writer must put it again", p.Coordinate)
	}
	return p, err
}
