// Package importer turns a file, folder or stream into a hashtree, a drive, or the blocks of a feed.
package importer

import (
	"context"
	"errors"
	"io"
	"runtime"

	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/node/internal/pipeline"
)

// Options say how to build a tree and where to put it.
type Options struct {
	Plain bool // do not encrypt
	Flat  bool // see hashtree.Flat

	Store store.Store // nil to compute the link only
	Refer bool        // store where chunks lie in their files, and not their bytes

	Home    string // as for Find
	Private []string

	// Progress, if set, is called often, on the caller's goroutine.
	Progress func(hashtree.Totals)
}

// Result is a built tree.
type Result struct {
	Root    hashtree.Link
	Totals  hashtree.Totals
	Skipped []Skipped
}

// minWeight bounds how many small files are read at once.
const minWeight = 128 << 10

type importer struct {
	Options
	builder hashtree.Builder
	steps   *pipeline.Pipeline
	source  *Source
	result  Result

	before, now Scanned // for Rescan
}

func run(ctx context.Context, opts Options, walk func(im *importer, done func(hashtree.Link)) error) (Result, error) {
	im := &importer{Options: opts, builder: hashtree.Builder{Plain: opts.Plain}}
	if opts.Flat {
		im.builder.MaxLinks = hashtree.Flat
	}
	if opts.Store != nil {
		im.builder.Put = func(c hashtree.CID, stored []byte) error {
			return opts.Store.Put(store.HashtreeKey(c.Hash), stored, c.Encrypted)
		}
	}
	im.steps = pipeline.New(ctx, uint64(min(4+2*runtime.GOMAXPROCS(0), 40))*hashtree.ChunkSize)
	defer im.steps.Close()
	err := walk(im, func(root hashtree.Link) { im.result.Root = root })
	if err == nil {
		err = im.steps.Flush()
	}
	return im.result, err
}

func (im *importer) count(t hashtree.Totals) error {
	err := im.result.Totals.Add(t)
	if im.Progress != nil {
		im.Progress(im.result.Totals)
	}
	return err
}

// errPassed is for a chunk of a file that will not be finished.
var errPassed = errors.New("the chunk is passed over")

// chunk adds a step that appends to file what read returns: a buffer with room
// to encrypt in. Ref says where that lies, if it is in a file.
func (im *importer) chunk(file *hashtree.FileBuilder, ref store.Ref, read func() (*wire.Buffer, error)) error {
	var (
		link   hashtree.Link
		passed bool
	)
	return im.steps.Add(max(ref.Size, minWeight), func(context.Context) error {
		buf, err := read()
		if passed = errors.Is(err, errPassed); passed {
			return nil
		} else if err != nil {
			return err
		}
		defer buf.Release()
		var stored []byte
		switch link, stored = im.builder.Chunk(buf.B); {
		case im.Store == nil:
			return nil
		case im.Refer && ref.Path != "":
			ref.Key, ref.Encrypted = link.Key, link.Encrypted
			return im.Store.Refer(store.HashtreeKey(link.Hash), ref)
		}
		return im.builder.Put(link.CID, stored)
	}, func() error {
		if err := im.count(hashtree.Totals{Size: link.Size}); err != nil || passed {
			return err
		}
		return file.Append(link)
	})
}

// finish adds the step that ends a file or symlink.
func (im *importer) finish(file *hashtree.FileBuilder, meta hashtree.Meta, done func(hashtree.Link)) error {
	return im.steps.Add(minWeight/16, nil, func() error { return im.end(file, meta, done) })
}

func (im *importer) end(file *hashtree.FileBuilder, meta hashtree.Meta, done func(hashtree.Link)) error {
	link, err := file.Finish()
	if err != nil {
		return err
	}
	link.Meta = meta
	done(link)
	totals := link.Totals()
	totals.Size = 0 // its chunks were counted
	return im.count(totals)
}

func newChunk(size uint64) *wire.Buffer {
	buf := wire.NewBuffer(int(size) + hashtree.Overhead)
	buf.B = buf.B[:size]
	return buf
}

// Stream builds the tree of a file whose content is all of r.
func Stream(ctx context.Context, r io.Reader, opts Options) (Result, error) {
	return run(ctx, opts, func(im *importer, done func(hashtree.Link)) error { return im.stream(ctx, r, done) })
}

func (im *importer) stream(ctx context.Context, r io.Reader, done func(hashtree.Link)) error {
	file := im.builder.NewFile()
	for n := hashtree.ChunkSize; n == hashtree.ChunkSize; {
		var err error
		buf := newChunk(hashtree.ChunkSize)
		if n, err = hashtree.ReadChunk(input{ctx, r}, buf.B); n > 0 && err == nil {
			if buf.B = buf.B[:n]; n < hashtree.ChunkSize/2 { // else many small files would each hold a whole chunk's room
				whole := buf
				buf = newChunk(uint64(n))
				copy(buf.B, whole.B)
				whole.Release()
			}
			err = im.chunk(file, store.Ref{Size: uint64(n)}, func() (*wire.Buffer, error) { return buf, nil })
		}
		if err != nil {
			return err
		}
	}
	return im.finish(file, "", done)
}
