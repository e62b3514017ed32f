package hashtree

import (
	"cmp"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/peer/peer/internal/fault"
)

// Flat is the Builder.MaxLinks that puts all of a file's chunks in one node, as the
// JavaScript implementation does. It changes the root of files over 348 MiB.
const Flat = -1

// Builder writes trees. The zero value computes encrypted roots in the
// default shape and stores nothing. It is as safe for concurrent use as Put.
type Builder struct {
	Plain     bool // do not encrypt
	ChunkSize int  // 0 is the package's ChunkSize
	MaxLinks  int  // 0 is the package's MaxLinks

	// Put receives each block before any node that links to it. It must not keep stored.
	Put func(c CID, stored []byte) error
}

// Chunk returns the stored form of one chunk and a link to it, without calling
// Put. It encrypts in place if plain has Overhead bytes of spare capacity.
// Callers that hash on many cores pair it with [Builder.NewFile].
func (b Builder) Chunk(plain []byte) (Link, []byte) {
	l := Link{Size: uint64(len(plain))}
	if b.Plain {
		l.Hash = Sum(plain)
		return l, plain
	}
	var stored []byte
	stored, l.CID = Encrypt(plain[:0], plain)
	return l, stored
}

// put stores one block, overwriting plain.
func (b Builder) put(plain []byte) (Link, error) {
	l, stored := b.Chunk(plain)
	if len(stored) > MaxBlockSize {
		return Link{}, fault.Refused.Errorf("a block of %d bytes is over the limit of %d", len(stored), MaxBlockSize)
	}
	if b.Put == nil {
		return l, nil
	}
	return l, b.Put(l.CID, stored)
}

// File reads r to its end and returns a link to its content.
func (b Builder) File(r io.Reader) (Link, error) {
	size := cmp.Or(b.ChunkSize, ChunkSize)
	buf := make([]byte, size, size+Overhead)
	f := b.NewFile()
	for first := true; ; first = false {
		n, err := ReadChunk(r, buf)
		if err != nil {
			return Link{}, err
		}
		if n > 0 || first {
			chunk, err := b.put(buf[:n])
			if err == nil {
				err = f.Append(chunk)
			}
			if err != nil {
				return Link{}, err
			}
		}
		if n < size {
			return f.Finish()
		}
	}
}

// ReadChunk fills buf from r. A short count means that r ended cleanly. Unlike
// io.ReadFull, it does not confuse that with r reporting io.ErrUnexpectedEOF.
func ReadChunk(r io.Reader, buf []byte) (n int, err error) {
	for n < len(buf) && err == nil {
		var more int
		more, err = r.Read(buf[n:])
		n += more
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return n, err
}

// Dir returns a link to a folder of entries, which it sorts by name. A listing
// that outgrows one chunk is stored as a file whose content is the node.
func (b Builder) Dir(entries []Link) (Link, error) {
	slices.SortFunc(entries, func(x, y Link) int { return strings.Compare(x.Name, y.Name) })
	node := Node{Dir, entries}
	if node.isSplit() {
		// Real subfolders with these names would be read as parts of one folder and merged.
		entries[0].Meta = emptyMeta
	}
	size, err := node.size()
	if err != nil {
		return Link{}, err
	}
	encoded := node.Encode()
	if len(encoded) > MaxFolderBytes {
		return Link{}, errFolderTooLarge
	}
	f := b.NewFile()
	for plain := range slices.Chunk(encoded, cmp.Or(b.ChunkSize, ChunkSize)) {
		chunk, err := b.put(plain)
		if err == nil {
			err = f.Append(chunk)
		}
		if err != nil {
			return Link{}, err
		}
	}
	root, err := f.Finish()
	return Link{CID: root.CID, Type: Dir, Size: size}, err
}

// FileBuilder joins a file's chunks, in order, into a tree. It holds one
// unfinished node for each level, so its memory is logarithmic in the file.
type FileBuilder struct {
	b      Builder
	levels [][]Link
}

// NewFile starts a file.
func (b Builder) NewFile() *FileBuilder { return &FileBuilder{b: b} }

// Append adds the next chunk, which the caller has stored.
func (f *FileBuilder) Append(chunk Link) error { return f.push(0, chunk) }

// push closes a full run only when another link follows it, since a run that
// turns out to be the only one is the root.
func (f *FileBuilder) push(level int, l Link) error {
	if level == len(f.levels) {
		f.levels = append(f.levels, nil)
	}
	if len(f.levels[level]) == cmp.Or(f.b.MaxLinks, MaxLinks) {
		if err := f.promote(level); err != nil {
			return err
		}
	}
	f.levels[level] = append(f.levels[level], l)
	return nil
}

func (f *FileBuilder) promote(level int) error {
	l, err := f.join(f.levels[level])
	if err != nil {
		return err
	}
	f.levels[level] = f.levels[level][:0]
	return f.push(level+1, l)
}

// join returns one link for a run. A lone link stands for itself.
func (f *FileBuilder) join(run []Link) (Link, error) {
	if len(run) == 1 {
		return run[0], nil
	}
	node := Node{File, run}
	size, err := node.size()
	if err != nil {
		return Link{}, err
	}
	l, err := f.b.put(node.Encode())
	return Link{CID: l.CID, Type: File, Size: size}, err
}

// Finish returns the link to the whole file.
func (f *FileBuilder) Finish() (Link, error) {
	if len(f.levels) == 0 {
		return f.b.put(nil)
	}
	for level := 0; level < len(f.levels)-1; level++ {
		if err := f.promote(level); err != nil {
			return Link{}, err
		}
	}
	return f.join(f.levels[len(f.levels)-1])
}
