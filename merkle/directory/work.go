package directory

import (
	"encoding/binary"
	"errors"
	"math/bits"
	"sync"

	"lukechampine.com/blake3"

	"github.com/peer/peer/merkle/internal/equix"
)

// Seed is the random part of a puzzle.
type Seed [32]byte

// MarshalText implements encoding.TextMarshaler.
func (s Seed) MarshalText() ([]byte, error) { return Hash(s).MarshalText() }

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *Seed) UnmarshalText(text []byte) error { return (*Hash)(s).UnmarshalText(text) }

// Puzzle is the proof of work that a server asks for with an update.
type Puzzle struct {
	Seed      Seed
	Effort    uint64 // one Equi-X solution in this many is good enough
	UseBefore uint64 // in Unix seconds, by the server's clock
}

// Solution answers a puzzle.
type Solution struct {
	Seed  Seed
	Nonce uint64
	EquiX []byte
}

// Encode returns the puzzle as BCS.
func (p Puzzle) Encode() []byte {
	const algorithmEquiX = 0
	return appendNumber(appendBytes(appendNumber([]byte{algorithmEquiX}, p.Effort), p.Seed[:]), p.UseBefore)
}

// Encode returns the solution as BCS.
func (s Solution) Encode() []byte {
	return appendBytes(appendNumber(appendBytes(nil, s.Seed[:]), s.Nonce), s.EquiX)
}

func (s Seed) challenge(nonce uint64) []byte {
	key := toWords(blake3.Sum256(s[:]))
	sum := keyed(&key, binary.BigEndian.AppendUint64(nil, nonce))
	return sum[:]
}

func meets(s equix.Solution, effort uint64) bool {
	sum := blake3.Sum256(s[:])
	overflow, _ := bits.Mul64(binary.BigEndian.Uint64(sum[:]), effort)
	return overflow == 0
}

// Verify checks the solution's work. Its errors go on the wire, and are worded as other servers word them.
func (s Solution) Verify(effort uint64) error {
	switch {
	case len(s.EquiX) != len(equix.Solution{}):
		return errors.New("invalid solution length")
	case equix.Verify(s.Seed.challenge(s.Nonce), equix.Solution(s.EquiX)) != nil:
		return errors.New("invalid equix solution")
	case !meets(equix.Solution(s.EquiX), effort):
		return errors.New("insufficient effort")
	}
	return nil
}

// ExpectedTries returns how many nonces it takes on average to solve the puzzle. Past tries bring success no nearer.
func (p Puzzle) ExpectedTries() uint64 { return max(p.Effort/2, 1) }

// Solve tries nonces from first on, with some workers, of which the caller is one. After each nonce that
// fails it calls proceed, never twice at once, and gives up when that returns false.
func (p Puzzle) Solve(first uint64, workers int, proceed func() bool) (found Solution, ok bool) {
	var (
		mu      sync.Mutex
		stopped bool
		group   sync.WaitGroup
	)
	workers = max(workers, 1)
	report := func(nonce uint64, candidates []equix.Solution) (more bool) {
		mu.Lock()
		defer mu.Unlock()
		for _, c := range candidates {
			if !ok && meets(c, p.Effort) {
				found, ok = Solution{p.Seed, nonce, c[:]}, true
			}
		}
		stopped = stopped || ok || !proceed()
		return !stopped
	}
	work := func(nonce uint64) {
		solver := new(equix.Solver)
		for report(nonce, solver.Solve(p.Seed.challenge(nonce))) {
			nonce += uint64(workers)
		}
	}
	for i := 1; i < workers; i++ {
		group.Go(func() { work(first + uint64(i)) })
	}
	work(first)
	group.Wait()
	return found, ok
}
