package server

import (
	"fmt"
	"io"
	"slices"
	"sync"

	rpc "github.com/peer/peer/internal/wire/directory"
	"github.com/peer/peer/merkle/directory"
)

// seedLife is how many seconds a puzzle may be used for.
const seedLife = 120

// puzzles are those that were issued and have not lapsed. A restart forgets them, and so what was spent on them too.
type puzzles struct {
	mu   sync.Mutex
	live []*puzzle
}

type puzzle struct {
	directory.Puzzle
	spent map[string]bool // guarded by the server's lock for writing
}

func (p *puzzles) forget(now uint64) {
	p.live = slices.DeleteFunc(p.live, func(q *puzzle) bool { return q.UseBefore < now })
}

// issue gives all who ask within one second the same puzzle, so that asking cannot fill the memory.
func (p *puzzles) issue(now, effort uint64, random io.Reader) (directory.Puzzle, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.forget(now)
	if n := len(p.live); n == 0 || p.live[n-1].UseBefore < now+seedLife {
		q := &puzzle{directory.Puzzle{Effort: effort, UseBefore: now + seedLife}, map[string]bool{}}
		if _, err := io.ReadFull(random, q.Seed[:]); err != nil {
			return directory.Puzzle{}, fmt.Errorf("make a seed: %w", err)
		}
		p.live = append(p.live, q)
	}
	return p.live[len(p.live)-1].Puzzle, nil
}

func (p *puzzles) find(now uint64, seed directory.Seed) *puzzle {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.forget(now)
	if i := slices.IndexFunc(p.live, func(q *puzzle) bool { return q.Seed == seed }); i >= 0 {
		return p.live[i]
	}
	return nil
}

// check returns the puzzle that a solution answers.
func (p *puzzles) check(now uint64, s directory.Solution) (*puzzle, error) {
	q := p.find(now, s.Seed)
	switch {
	case q == nil:
		return nil, rpc.Reject(rpc.UnknownSeed)
	case now >= q.UseBefore:
		return nil, rpc.Reject(rpc.ExpiredSeed)
	}
	return q, reject(s.Verify(q.Effort))
}

// reject makes a broken rule, or nil, into what a client is told.
func reject(err error) error {
	if err == nil {
		return nil
	}
	return rpc.Reject(rpc.Rejection(err.Error()))
}
