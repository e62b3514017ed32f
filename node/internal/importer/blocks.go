package importer

import (
	"bytes"
	"context"
	"errors"
	"io"
	"slices"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/plaintext"
	"github.com/peer/peer/internal/units"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/merkle/hypercore"
)

const (
	usualBlockSize = 64 << 10
	readSize       = 256 << 10
	maxGroup       = 4096 // blocks
)

// Lines appends each line of r as a block, without its line feed, as soon as it has come.
func Lines(ctx context.Context, r io.Reader, commit func(blocks ...[]byte) error) error {
	return batch(ctx, func(ctx context.Context, add adder) error { return cutLines(input{ctx, r}, add) }, commit)
}

var errUTF16 = fault.Refused.Errorf("the input is UTF-16 text, which cannot be cut at line feeds; save it as UTF-8, or leave out --lines")

func cutLines(in input, add adder) error {
	var (
		buf   = make([]byte, 0, readSize) // starts with the line under way
		count uint64
	)
	for {
		buf = slices.Grow(buf, readSize/2)
		n, err := in.Read(buf[len(buf):min(cap(buf), len(buf)+readSize)])
		if err != nil && n == 0 && !errors.Is(err, io.EOF) {
			return err
		}
		end := bytes.LastIndexByte(buf[len(buf):len(buf)+n], '\n') + 1
		if end > 0 {
			end += len(buf)
		}
		if buf = buf[:len(buf)+n]; errors.Is(err, io.EOF) {
			end = len(buf)
		}
		if first, _, _ := bytes.Cut(buf[:end], []byte("\n")); len(first) > hypercore.MaxBlockSize || len(buf)-end > hypercore.MaxBlockSize {
			return fault.Refused.Errorf("line %d is over the limit of %s, and only those before it were appended; leave out --lines", count+1, units.Bytes(hypercore.MaxBlockSize))
		} else if count == 0 && end > 0 && plaintext.IsUTF16(buf) {
			return errUTF16
		}
		var lines [][]byte
		for line := range bytes.Lines(bytes.Clone(buf[:end])) {
			lines = append(lines, bytes.TrimSuffix(line, []byte("\n")))
		}
		for group := range slices.Chunk(lines, maxGroup) {
			add(group...)
		}
		if count += uint64(len(lines)); end > 0 {
			buf = buf[:copy(buf, buf[end:])]
		}
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

// Blocks appends r in blocks of a size, the last of which may be shorter. With a size
// of 0, an input that fits in one block is one, and a longer one is cut at 64 KiB.
func Blocks(ctx context.Context, r io.Reader, size int, commit func(blocks ...[]byte) error) error {
	return batch(ctx, func(ctx context.Context, add adder) error {
		in, each := input{ctx, r}, size
		if size == 0 {
			head, err := io.ReadAll(io.LimitReader(in, hypercore.MaxBlockSize+1))
			if err != nil {
				return err
			} else if len(head) <= hypercore.MaxBlockSize {
				add(head)
				return nil
			}
			in.r, each = io.MultiReader(bytes.NewReader(head), r), usualBlockSize
		}
		for {
			buf := make([]byte, each*min(max(readSize/each, 1), maxGroup))
			n, err := hashtree.ReadChunk(in, buf)
			if err != nil {
				return err
			}
			if add(slices.Collect(slices.Chunk(buf[:n], each))...); n < len(buf) {
				return nil
			}
		}
	}, commit)
}
