package store

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"reflect"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"pgregory.net/rapid"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/testgen"
	frames "github.com/peer/peer/internal/wire/hypercore"
	"github.com/peer/peer/merkle/hypercore"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func span(start, end int) hypercore.Range {
	return hypercore.Range{Start: uint64(start), End: uint64(end)}
}

// values returns blocks on both sides of the size that goes in a pack. They repeat every 35.
func values(start, end int) (all [][]byte) {
	sizes := []int{0, 1, 100, hypercore.MinSharedSize - 1, hypercore.MinSharedSize, 3000, 700}
	for i := start; i < end; i++ {
		all = append(all, testgen.Bytes(fmt.Sprint(i%5), sizes[i%len(sizes)]))
	}
	return all
}

func written(t rapid.TB, s Store, blocks ...[]byte) *Feed {
	f := must(s.Feeds().Create(hypercore.Seed{1}))
	testgen.Check(t, f.Append(blocks...))
	return f
}

func copyOf(s Store, f *Feed) *Feed { return must(s.Feeds().Open(f.Key())) }

// read returns the blocks from the start of r that are held.
func read(f *Feed, r hypercore.Range) [][]byte {
	got, _, err := f.Read(r, 1<<30)
	return must(got, err)
}

func expectBlocks(t rapid.TB, f *Feed, start int, want [][]byte) {
	t.Helper()
	if got := read(f, span(start, start+len(want))); !slices.EqualFunc(got, want, bytes.Equal) {
		t.Fatalf("from block %d on it gives %d that are not the %d wanted", start, len(got), len(want))
	}
}

func prove(f *Feed, i hypercore.Index) (p hypercore.Proof) {
	err := f.View(func(tree hypercore.Tree) (err error) {
		p, err = hypercore.Prove(tree, i, hypercore.HoldsNothing)
		return err
	})
	return must(p, err)
}

// send copies one block with its whole proof.
func send(from, to *Feed, block int) error {
	return to.Put(uint64(block), read(from, span(block, block+1)), prove(from, hypercore.LeafIndex(uint64(block))))
}

func packBytes(s Store) (sum uint64) {
	for _, number := range must(s.Feeds().packs.list()) {
		sum += must(s.Feeds().packs.size(number))
	}
	return sum
}

func TestProofVectors(t *testing.T) {
	v := testgen.Vectors[struct {
		Sequences []struct {
			Name  string
			Key   hypercore.Key
			Steps []struct {
				Digest  hypercore.Digest
				Message testgen.Hex `json:"data_message"`
				Length  uint64      `json:"length_after"`
				Bytes   uint64      `json:"bytes_after"`
			}
		}
		Rejected []struct {
			Name    string
			Key     hypercore.Key
			Message testgen.Hex `json:"data_message"`
		}
		Forks []struct {
			Key           hypercore.Key
			First, Second testgen.Hex
		}
	}](t, "proofs.json")
	if len(v.Sequences)*len(v.Rejected)*len(v.Forks) == 0 {
		t.Fatal("vectors are missing")
	}
	decode := func(body []byte) frames.Data {
		data, _ := must(frames.Dialect{}.Decode(append([]byte{4}, body...))).(frames.Data)
		return data
	}
	put := func(f *Feed, m frames.Data) error { return f.Put(m.Block, [][]byte{m.Value}, m.Proof) }
	empty := func(key hypercore.Key) *Feed { return must(NewMemory(nil).Feeds().Open(key)) }
	for _, seq := range v.Sequences {
		f := empty(seq.Key)
		for i, step := range seq.Steps {
			m, digest := decode(step.Message), hypercore.Digest(0)
			testgen.Check(t, f.View(func(tree hypercore.Tree) error {
				digest = hypercore.DigestOf(tree, m.Block, f.Copy().Length())
				return nil
			}))
			if err := put(f, m); err != nil || digest != step.Digest || f.Copy().Length() != step.Length || f.Copy().Bytes() != step.Bytes {
				t.Fatalf("%s, step %d: got digest %b, %+v, %v", seq.Name, i, digest, f.Copy(), err)
			}
			testgen.Check(t, send(f, empty(seq.Key), int(m.Block)))
		}
	}
	for _, c := range v.Rejected {
		f := empty(c.Key)
		if err := put(f, decode(c.Message)); !errors.Is(err, hypercore.ErrBadProof) || f.Copy().Length() > 0 || len(f.Copy().Held) > 0 {
			t.Errorf("%s: got %+v, %v", c.Name, f.Copy(), err)
		}
	}
	for _, c := range v.Forks {
		f := empty(c.Key)
		testgen.Check(t, put(f, decode(c.First)))
		if _, forked := errors.AsType[*hypercore.Fork](put(f, decode(c.Second))); !forked || len(must(f.Forks())) != 1 || f.Copy().Held.Count() != 1 {
			t.Errorf("got %+v", f.Copy())
		}
	}
}

// Blocks pass in any order, at any length, from a writer to a copy that clears some and from there to a third.
func TestASparseCopyProvesAllThatItHolds(t *testing.T) {
	testgen.Property(t, func(t *rapid.T) {
		fs := vfs.NewMem()
		disk, writer := open(t, fs), written(t, NewMemory(nil), values(0, 1)...)
		defer func() { testgen.Check(t, disk.Close()) }()
		middle, last := copyOf(disk, writer), copyOf(NewMemory(nil), writer)
		var held hypercore.Set
		pick := func() int { return rapid.IntRange(0, int(writer.Copy().Length())-1).Draw(t, "block") }
		t.Repeat(map[string]func(*rapid.T){
			"append": func(t *rapid.T) {
				n := int(writer.Copy().Length())
				testgen.Check(t, writer.Append(values(n, n+rapid.SampledFrom([]int{1, 2, 7, 70}).Draw(t, "count"))...))
			},
			"fetch": func(t *rapid.T) {
				block := pick()
				testgen.Check(t, send(writer, middle, block))
				held.Add(span(block, block+1))
			},
			"clear": func(t *rapid.T) {
				r := span(pick(), pick())
				if !r.Empty() {
					testgen.Check(t, errors.Join(middle.Clear(r), disk.Feeds().Collect()))
					held.Remove(r)
				}
			},
			"reopen": func(t *rapid.T) {
				testgen.Check(t, disk.Close())
				disk = open(t, fs)
				middle = copyOf(disk, writer)
			},
			"": func(t *rapid.T) {
				if got := middle.Copy().Held; !slices.Equal(got, held) {
					t.Fatalf("it holds %v; want %v", got, held)
				}
				if next := held.Next(span(pick(), 1<<20)); !next.Empty() {
					block := int(next.Start)
					testgen.Check(t, errors.Join(send(middle, last, block), send(middle, copyOf(NewMemory(nil), writer), block)))
					expectBlocks(t, last, block, values(block, block+1))
				}
			},
		})
	})
}

func TestAFeedSurvivesAPowerCutAtAnyWrite(t *testing.T) {
	batches := []int{1, 4, 80, 81, 300}
	mem := vfs.NewCrashableMem()
	var (
		cuts  []*vfs.MemFS
		acked []int // at each
		state = make(chan int, 1)
	)
	state <- -1
	random := rand.New(rand.NewPCG(1, 2))
	s := open(t, errorfs.Wrap(mem, errorfs.InjectorFunc(func(op errorfs.Op) error {
		length := <-state
		for _, kept := range []int{0, 50, 100} {
			if length >= 0 && op.Kind.ReadOrWrite() == errorfs.OpIsWrite && len(cuts) < 900 {
				cuts, acked = append(cuts, mem.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: kept, RNG: random})), append(acked, length)
			}
		}
		state <- length
		return nil
	})))
	ack := func(length int) {
		<-state
		state <- length
	}
	f := written(t, s)
	hashes := map[uint64]hypercore.Hash{0: f.Copy().Hash()}
	ack(0)
	for _, end := range batches {
		testgen.Check(t, f.Append(values(int(f.Copy().Length()), end)...))
		hashes[uint64(end)] = f.Copy().Hash()
		ack(end)
	}
	ack(-1)
	cuts, acked = append(cuts, mem.CrashClone(vfs.CrashCloneCfg{})), append(acked, 300)
	if testgen.Check(t, s.Close()); len(cuts) < 10*len(batches) {
		t.Fatalf("there were only %d cuts", len(cuts))
	}
	for i, fs := range cuts {
		s := open(t, fs)
		after := copyOf(s, f)
		c := after.Copy()
		if !c.Writable || int(c.Length()) < acked[i] || hashes[c.Length()] != c.Hash() {
			t.Fatalf("cut %d, after %d blocks were acknowledged, leaves %+v", i, acked[i], c)
		}
		testgen.Check(t, after.Append(values(int(c.Length()), 301)...))
		expectBlocks(t, after, 0, values(0, 301))
		testgen.Check(t, s.Close())
	}
}

func TestAnAppendThatFailsLeavesNothing(t *testing.T) {
	fail := &errorfs.Toggle{Injector: errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileWriteAt {
			return errorfs.ErrInjected
		}
		return nil
	})}
	s := open(t, errorfs.Wrap(vfs.NewMem(), fail))
	f := written(t, s, values(0, 5)...)
	before := f.Copy()
	fail.On()
	if err := f.Append(values(5, 20)...); !errors.Is(err, errorfs.ErrInjected) || !reflect.DeepEqual(f.Copy(), before) {
		t.Errorf("got %+v, %v", f.Copy(), err)
	}
	fail.Off()
	if err := f.Append([]byte("small"), make([]byte, hypercore.MaxBlockSize+1)); !errors.Is(err, fault.Refused) {
		t.Errorf("got %v", err)
	}
	if err := copyOf(NewMemory(nil), f).Append([]byte("not ours")); !errors.Is(err, fault.Refused) {
		t.Errorf("got %v", err)
	}
	testgen.Check(t, f.Append(values(30, 40)...))
	expectBlocks(t, f, 0, slices.Concat(values(0, 5), values(30, 40)))
	testgen.Check(t, s.Close())
}

func TestAForkIsKeptAsEvidenceAndChangesNothing(t *testing.T) {
	ours, theirs := written(t, NewMemory(nil), values(0, 9)...), written(t, NewMemory(nil), slices.Concat(values(0, 6), values(7, 12))...)
	fs := vfs.NewCrashableMem()
	s := open(t, fs)
	f := copyOf(s, ours)
	testgen.Check(t, send(ours, f, 6))
	for _, block := range []int{6, 10, 0} { // held, past the end, and one that is the same in both
		if _, forked := errors.AsType[*hypercore.Fork](send(theirs, f, block)); !forked {
			t.Errorf("block %d is not seen to be of a fork", block)
		}
	}
	after := open(t, fs.CrashClone(vfs.CrashCloneCfg{}))
	f = copyOf(after, ours)
	forks := must(f.Forks())
	if len(forks) != 1 || forks[0].Ours.Head.Hash() != ours.Copy().Hash() || forks[0].Theirs.Head.Hash() != theirs.Copy().Hash() || f.Copy().Hash() != ours.Copy().Hash() || f.Copy().Held.Count() != 1 {
		t.Errorf("got %+v in %+v", forks, f.Copy())
	}
	expectBlocks(t, f, 6, values(6, 7))
	testgen.Check(t, errors.Join(s.Close(), after.Close()))
}

func TestEqualBlocksAreStoredOnceAndFreedWithTheLast(t *testing.T) {
	twins(t, func(t *testing.T, _ vfs.FS, s Store) {
		a, b := testgen.Bytes("a", 5000), testgen.Bytes("b", 9000)
		first, second := written(t, s, a, b, a, b), must(s.Feeds().Create(hypercore.Seed{2}))
		testgen.Check(t, second.Append(b))
		draft := must(s.Feeds().Draft())
		testgen.Check(t, draft.Append(testgen.Bytes("never finished", 20_000)))
		s.Feeds().Discard(draft)
		for _, step := range []struct {
			feed   *Feed
			blocks hypercore.Range
			left   uint64
		}{{first, span(0, 2), 14_000}, {first, span(2, 4), 9000}, {second, span(0, 1), 0}} {
			expectBlocks(t, second, 0, [][]byte{b})
			if testgen.Check(t, errors.Join(step.feed.Clear(step.blocks), s.Feeds().Collect())); packBytes(s) != step.left {
				t.Fatalf("%d bytes are left; want %d", packBytes(s), step.left)
			}
		}
	})
}

func TestASurveyAdoptsOnlyWhatItMay(t *testing.T) {
	block := func(name string) []byte { return testgen.Bytes(name, 1000) }
	all := [][]byte{block("held"), block("x"), block("y"), block("z"), block("held"), block("other"), block("new"), block("new")}
	writer := written(t, NewMemory(nil), all...)
	proof := prove(writer, hypercore.IndexOver(4, 4))
	for across, want := range map[bool]hypercore.Set{false: {span(0, 1), span(4, 5)}, true: {span(0, 1), span(4, 6)}} {
		s := NewMemory(nil)
		f := copyOf(s, writer)
		testgen.Check(t, errors.Join(must(s.Feeds().Create(hypercore.Seed{2})).Append(block("other")), send(writer, f, 0)))

		lies := hypercore.Leaves(4, all[4:]) // these sizes have the right sum, so the proof holds
		lies[2].Size, lies[3].Size = 1001, 999
		_, _ = f.Survey(lies, proof, across)
		f.awaited = nil
		later := must(f.Survey(hypercore.Leaves(4, all[4:]), proof, across))
		if !slices.Equal(f.Copy().Held, want) || !slices.Equal(later, hypercore.Set{span(7, 8)}) {
			t.Errorf("across %t: it holds %v and puts off %v", across, f.Copy().Held, later)
		}
		testgen.Check(t, errors.Join(send(writer, f, 5), send(writer, f, 6)))
		expectBlocks(t, f, 4, all[4:])
	}
}

func TestADamagedBlockIsNotServedAndCanBeReplaced(t *testing.T) {
	for name, damage := range map[string]func(pack string) error{
		"changed": func(pack string) error {
			data := must(os.ReadFile(pack))
			data[len(data)-1]++
			return os.WriteFile(pack, data, 0o600)
		},
		"cut short": func(pack string) error { return os.Truncate(pack, 1500) },
	} {
		home := t.TempDir()
		s := must(Open(vfs.Default, home, quiet))
		all := [][]byte{testgen.Bytes("a", 1000), testgen.Bytes("b", 1000)}
		f := written(t, s, all...)
		testgen.Check(t, damage(s.Feeds().packs.path(1)))
		if got := read(f, span(0, 2)); len(got) != 1 || !slices.Equal(f.Copy().Held, hypercore.Set{span(0, 1)}) {
			t.Errorf("%s: it gives %d blocks and holds %v", name, len(got), f.Copy().Held)
		}
		testgen.Check(t, send(written(t, NewMemory(nil), all...), f, 1))
		expectBlocks(t, f, 0, all)
		testgen.Check(t, s.Close())
	}
}

func TestAStaticFeedIsNamedByItsContent(t *testing.T) {
	twins(t, func(t *testing.T, _ vfs.FS, s Store) {
		want := hypercore.Key(written(t, NewMemory(nil), values(0, 200)...).Copy().Hash())
		for range 2 {
			draft := must(s.Feeds().Draft())
			testgen.Check(t, errors.Join(draft.Append(values(0, 3)...), s.Feeds().Collect(), draft.Append(values(3, 200)...)))
			f := must(s.Feeds().Finish(draft))
			if testgen.Check(t, s.Feeds().Collect()); f.Key() != want || !f.Copy().Static() || len(must(s.Feeds().List())) != 1 {
				t.Errorf("got %+v", f.Copy())
			}
			expectBlocks(t, f, 0, values(0, 200))
			testgen.Check(t, send(f, copyOf(NewMemory(nil), f), 77))
		}
	})
}
