package client

import (
	"context"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/merkle/directory"
)

const (
	// MaxEffort takes hours on one core. A server that asks for more is not waited for.
	MaxEffort = 1 << 20

	// A seed is given up this long before it expires, but used at least this long, since our clock may be wrong.
	seedMargin = 5 * time.Second
	// longestSeed limits the harm of a clock that is wrong the other way.
	longestSeed = 100 * time.Second
)

// work solves the server's puzzle, and takes a new one whenever the seed nears its expiry, which loses nothing.
func (s *Session) work(ctx context.Context) (*directory.Solution, error) {
	if s.options.NoWork {
		return new(directory.Solution), nil
	}
	for tries := uint64(0); ctx.Err() == nil; {
		var (
			p     directory.Puzzle
			first uint64
		)
		if err := s.patiently(ctx, func() (err error) {
			p, err = s.server.Puzzle(ctx)
			return err
		}); err != nil {
			return nil, err
		}
		if p.Effort > MaxEffort {
			return nil, fault.Refused.Errorf("the directory asks for a proof of work of effort %d, and the limit is %d", p.Effort, MaxEffort)
		}
		if err := binary.Read(s.options.Random, binary.LittleEndian, &first); err != nil {
			return nil, fmt.Errorf("choose where a proof of work starts: %w", err)
		}
		now := s.options.Now()
		deadline := now.Add(min(max(unix(p.UseBefore).Sub(now), 2*seedMargin)-seedMargin, longestSeed))
		s.report(Working, tries, p.ExpectedTries())
		if solution, ok := p.Solve(first, s.options.Workers, func() bool {
			tries++
			s.report(Working, tries, p.ExpectedTries())
			return ctx.Err() == nil && s.options.Now().Before(deadline)
		}); ok {
			return &solution, nil
		}
	}
	return nil, context.Cause(ctx)
}
