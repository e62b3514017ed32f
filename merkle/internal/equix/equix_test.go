package equix

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/peer/peer/internal/testgen"
)

func littleEndian(words []uint64) (b []byte) {
	for _, w := range words {
		b = binary.LittleEndian.AppendUint64(b, w)
	}
	return b
}

func (in instruction) String() string {
	text := [...]string{"", "UMULH", "SMULH", "MUL", "SUB", "XOR", "ADDSH", "ROR", "ADDC", "XORC", "TARGET", "BRANCH"}[in.op]
	if traits[in.op].writes {
		text += fmt.Sprint(" d", in.dst)
	}
	if traits[in.op].reads {
		text += fmt.Sprint(" s", in.src)
	}
	if in.op >= opAddShifted && in.op != opTarget {
		text += fmt.Sprintf(" %x", uint32(in.constant))
	}
	return text
}

func TestHashXVectors(t *testing.T) {
	type known struct {
		Seed, Hash, Blake2b testgen.Hex
		Input               uint64 `json:",string"`
		Program             []string
	}
	v := testgen.Vectors[struct {
		Cases, Traces []known
		Rejected      []testgen.Hex `json:"rejected_seeds"`
	}](t, "hashx.json")
	for _, c := range slices.Concat(v.Traces, v.Cases) {
		if keys := deriveKeys(c.Seed); c.Blake2b != nil && !bytes.Equal(littleEndian(keys[:]), c.Blake2b) {
			t.Fatalf("seed %q has the keys %x", c.Seed, keys)
		}
		f, ok := newFunction(c.Seed)
		for i, want := range c.Program {
			if got := f.program[i].String(); got != want {
				t.Fatalf("instruction %d of seed %q is %s, want %s", i, c.Seed, got, want)
			}
		}
		if got := f.hash(c.Input); !ok || !bytes.Equal(littleEndian(got[:]), c.Hash) {
			t.Errorf("seed %q hashes %d to %x", c.Seed, c.Input, got)
		}
	}
	for _, seed := range v.Rejected {
		if _, ok := newFunction(seed); ok || new(Solver).Solve(seed) != nil {
			t.Errorf("seed %q is accepted", seed)
		}
	}
}

func sorted(solutions []Solution) []Solution {
	return slices.SortedFunc(slices.Values(solutions), func(a, b Solution) int { return bytes.Compare(a[:], b[:]) })
}

func TestEquiXVectors(t *testing.T) {
	v := testgen.Vectors[struct {
		Solve []struct {
			Challenge testgen.Hex
			Solutions []testgen.Hex
		}
		Verify []struct {
			Name, Result        string
			Challenge, Solution testgen.Hex
		}
	}](t, "equix.json")
	solver := new(Solver)
	for i, c := range v.Solve {
		var want []Solution
		for _, s := range c.Solutions {
			want = append(want, Solution(s))
			testgen.Check(t, Verify(c.Challenge, Solution(s)))
		}
		if testing.Short() && i != 6 { // a solve is slow under the race detector
			continue
		}
		if got := solver.Solve(c.Challenge); !slices.Equal(sorted(got), sorted(want)) {
			t.Errorf("challenge %x has the solutions %x, want %x", c.Challenge, got, want)
		}
	}
	results := map[string]error{"order": errOrder, "challenge": errChallenge, "partial_sum": errPartialSum, "final_sum": errFinalSum}
	for _, c := range v.Verify {
		if err := Verify(c.Challenge, Solution(c.Solution)); !errors.Is(err, results[c.Result]) {
			t.Errorf("%s: got %v, want %s", c.Name, err, c.Result)
		}
	}
}

func TestABatchHashesAsOneInputAtATimeDoes(t *testing.T) {
	b := new(batch)
	testgen.Property(t, func(t *rapid.T) {
		f, _ := newFunction(rapid.SliceOfN(rapid.Byte(), 0, 300).Draw(t, "seed"))
		first := rapid.Uint64().Draw(t, "first")
		var got [lanes]uint64
		b.hash(f, first, &got)
		for lane := rapid.IntRange(0, 7).Draw(t, "lane"); lane < lanes; lane += 8 {
			if got[lane] != f.hash(first + uint64(lane))[0] {
				t.Fatalf("lane %d differs", lane)
			}
		}
	})
}

func FuzzVerify(f *testing.F) {
	f.Add([]byte("a"), uint64(0xb47d365aa1732227), uint64(0xf25f0d5ea0771bb2))
	f.Fuzz(func(t *testing.T, challenge []byte, left, right uint64) {
		if Verify(challenge, Solution(littleEndian([]uint64{left, right}))) == nil && left > right {
			t.Error("halves that are out of order are accepted")
		}
	})
}

// solvePlainly is the solver as it would first be written: one input at a time, and a slice for each bucket.
func solvePlainly(challenge []byte) (found []Solution) {
	type item struct {
		sum    uint64
		inputs []byte
	}
	f, ok := newFunction(challenge)
	if !ok {
		return nil
	}
	var items []item
	for i := range uint64(inputs) {
		items = append(items, item{f.hash(i)[0], binary.LittleEndian.AppendUint16(nil, uint16(i))})
	}
	for stage, mask := range []uint64{stageMask, 1<<(2*stageBits) - 1, finalMask} {
		buckets, pairs := make([][]item, stageMask+1), []item(nil)
		for _, a := range items {
			bucket := a.sum >> (stage * stageBits) & stageMask
			buckets[bucket] = append(buckets[bucket], a)
			for _, b := range buckets[-bucket&stageMask] {
				if (a.sum+b.sum)&mask == 0 {
					pairs = append(pairs, item{a.sum + b.sum, slices.Concat(a.inputs, b.inputs)})
				}
			}
		}
		items = pairs
	}
	for _, it := range items {
		found = append(found, Solution(it.inputs).ordered())
	}
	return found
}

// BenchmarkSolve compares, on one core, the solver with a plain one, and with itself hashing one input at a time.
func BenchmarkSolve(b *testing.B) {
	s := new(Solver)
	unbatched := func(challenge []byte) []Solution {
		f, ok := newFunction(challenge)
		if !ok {
			return nil
		}
		for i := range uint64(inputs) {
			s.sums[0][i] = f.hash(i)[0]
		}
		return s.search()
	}
	var spent [3]time.Duration
	for n := 0; b.Loop(); n++ {
		var found [3][]Solution
		for i, solve := range []func([]byte) []Solution{s.Solve, solvePlainly, unbatched} {
			start := time.Now() //nolint:forbidigo // a benchmark
			found[i] = solve(fmt.Append(nil, "challenge ", n))
			spent[i] += time.Since(start) //nolint:forbidigo // a benchmark
			if !slices.Equal(slices.Compact(sorted(found[i])), sorted(found[0])) {
				b.Fatalf("solver %d disagrees on challenge %d", i, n)
			}
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(spent[0].Seconds()*1e3/float64(b.N), "ms/solve")
	b.ReportMetric(float64(spent[1])/float64(spent[0]), "x-plain")
	b.ReportMetric(float64(spent[2])/float64(spent[0]), "x-unbatched")
}
