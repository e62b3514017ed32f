package client

import (
	"context"

	"github.com/peer/peer/merkle/directory"
)

// Chunks visits each verified header from first to last, with the updates that the server lists for it. They are not verified.
// Every update raises a nonce and so changes the root. Where the root stays, the chunk is thus proved empty, and is not fetched.
func (s *Session) Chunks(ctx context.Context, first, last uint64, visit func(height uint64, c directory.Chunk) error) error {
	var root directory.Hash
	if first > 0 {
		before, err := s.client.header(first - 1)
		if err != nil {
			return err
		}
		root = before.Root
	}
	for height := first; height <= last; {
		headers, err := s.client.Headers(height, min(last, height+batch-1))
		if err != nil {
			return err
		}
		for _, h := range headers {
			chunk := directory.Chunk{Header: h}
			if h.Root != root {
				s.report(Scanning, height-first, last-first+1)
				if chunk, err = s.chunk(ctx, height, h); err != nil {
					return err
				}
			}
			if err := visit(height, chunk); err != nil {
				return err
			}
			height, root = height+1, h.Root
		}
		if s.report(Scanning, height-first, last-first+1); ctx.Err() != nil {
			return context.Cause(ctx)
		}
	}
	return nil
}

func (s *Session) chunk(ctx context.Context, height uint64, h directory.Header) (c directory.Chunk, err error) {
	err = s.patiently(ctx, func() error {
		c, err = s.server.Chunk(ctx, height)
		return err
	})
	if err == nil && c.Header != h {
		err = FalseChunk.Errorf("chunk %d does not have the header that was signed", height)
	}
	return c, err
}
