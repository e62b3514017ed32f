package reconcile

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/peer/peer/internal/testgen"
)

type sorted []string

func (s sorted) in(span Span) sorted {
	from, _ := slices.BinarySearch(s, span.From)
	to, _ := slices.BinarySearch(s, span.To)
	return s[from:max(from, to)]
}

func (s sorted) Sum(span Span) (sum Sum, _ error) {
	for _, item := range s.in(span) {
		sum.Add(SumOf([]byte(item)))
	}
	return sum, nil
}

func (s sorted) Each(span Span, skip uint64, visit func(string) bool) error {
	for s = s.in(span); skip < uint64(len(s)) && visit(s[skip]); {
		skip++
	}
	return nil
}

// compare returns what only one side has, and all that was said.
func compare(t rapid.TB, ours sorted, theirs Set) (differ []string, said []byte) {
	for w := NewWalk(Under("k")); !w.Done(); {
		question := w.Question()
		answer, err := Answer(theirs, question)
		testgen.Check(t, err)
		found, err := w.Take(answer, ours, Mask{Under("k")})
		testgen.Check(t, err)
		said = append(append(said, question...), answer...)
		for _, l := range found {
			differ = append(differ, difference(ours.in(l.Span), l.Items)...)
		}
	}
	slices.Sort(differ)
	return differ, said
}

func difference(a, b sorted) (differ []string) {
	for _, item := range slices.Concat(a, b) {
		_, inA := slices.BinarySearch(a, item)
		if _, inB := slices.BinarySearch(b, item); inA != inB {
			differ = append(differ, item)
		}
	}
	slices.Sort(differ)
	return differ
}

func sample(seed uint64, size int, missing float64) (s sorted) {
	random := rand.New(rand.NewPCG(seed, 0))
	for i := range size {
		if random.Float64() >= missing {
			s = append(s, fmt.Sprint("k", i))
		}
	}
	slices.Sort(s)
	return s
}

func TestFindsExactlyTheDifferenceAndNothingHidden(t *testing.T) {
	testgen.Property(t, func(t *rapid.T) {
		size, shares := rapid.SampledFrom([]int{0, 5, 40, 3000}).Draw(t, "size"), rapid.SampledFrom([]float64{0, 0.002, 0.3, 0.9, 1})
		ours, theirs := sample(1, size, shares.Draw(t, "ours")), sample(rapid.Uint64().Draw(t, "seed"), size, shares.Draw(t, "theirs"))
		mask := rapid.SampledFrom([]Mask{{Under("k")}, {{"k", "k12"}, {"k2", "k25"}, Under("k9")}, nil}).Draw(t, "mask")
		var visible sorted
		for _, span := range mask {
			visible = append(visible, theirs.in(span)...)
		}
		got, said := compare(t, ours, mask.Of(theirs))
		if want := difference(ours, visible); !slices.Equal(got, want) {
			t.Fatalf("found %d differences of %d", len(got), len(want))
		}
		if _, without := compare(t, ours, visible); !bytes.Equal(said, without) {
			t.Fatal("the answers depend on what the mask hides")
		}
	})
}

func TestCostFollowsTheDifference(t *testing.T) {
	theirs := sample(0, 50_000, 0)
	if differ, said := compare(t, slices.Delete(slices.Clone(theirs), 777, 778), theirs); len(differ) != 1 || len(said) > 1500 {
		t.Errorf("%d differences took %d bytes", len(differ), len(said))
	}
}

func TestAnAnswerMustMakeProgress(t *testing.T) {
	var a answer
	a.number(1)
	a.summary(Sum{Count: 1})
	if _, err := NewWalk(Under("k")).Take(a.out, sorted{}, Mask{Under("k")}); !errors.Is(err, ErrMalformed) {
		t.Errorf("got %v", err)
	}
}

func FuzzMessages(f *testing.F) {
	set, question := sample(0, 100, 0), NewWalk(Under("k")).Question()
	answer, _ := Answer(set, question)
	f.Add(question)
	f.Add(answer)
	f.Fuzz(func(t *testing.T, data []byte) {
		_, asQuestion := Answer(set, data)
		_, asAnswer := NewWalk(Under("k")).Take(data, set[1:], Mask{Under("k")})
		for _, err := range []error{asQuestion, asAnswer} {
			if err != nil && !errors.Is(err, ErrMalformed) {
				t.Fatal(err)
			}
		}
	})
}
