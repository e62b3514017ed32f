package server

import (
	"testing"

	"github.com/peer/peer/internal/testgen"
	rpc "github.com/peer/peer/internal/wire/directory"
	"github.com/peer/peer/merkle/directory"
)

func TestAPuzzleLastsTwoMinutes(t *testing.T) {
	testgen.CapMemory(t, 16)
	var p puzzles
	random := testgen.Stream("seeds", 1<<20)
	first := testgen.Must(p.issue(0, 1, random))
	for now := range uint64(1000) {
		for range 100 {
			testgen.Must(p.issue(now, 1, random))
		}
		q, err := p.check(now, directory.Solution{Seed: first.Seed})
		if (q != nil) != (now < 120) || now == 120 && err.Error() != rpc.Reject(rpc.ExpiredSeed).Error() || len(p.live) > 121 {
			t.Fatalf("after %d s it says %v, and keeps %d puzzles", now, err, len(p.live))
		}
	}
}
