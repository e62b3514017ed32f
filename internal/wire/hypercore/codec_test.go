package hypercore

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/wire"
	tree "github.com/peer/peer/merkle/hypercore"
)

var ours = Handshake{Extensions: []string{Extension}}.Dialect()

func TestMessagesSurviveTheStream(t *testing.T) {
	testgen.Property(t, func(t *rapid.T) {
		n := rapid.Uint64Range(0, tree.MaxLength-9).Draw(t, "number")
		size := rapid.SampledFrom([]int{0, 1, 200, 40_000, 700_000}).Draw(t, "size")
		values := [][]byte{testgen.Bytes("value", size), {}, {1}, {2, 3}}
		proof := tree.Proof{Nodes: tree.Leaves(n, values[1:]), Signature: &tree.Signature{9}}
		blocks := tree.Range{Start: n, End: n + 4}
		sent := rapid.Permutation([]Message{
			Fetch{n, blocks, Brief}, Done{n}, Have{Blocks: blocks}, Data{n, values[0], proof}, Pause{}, Rekey{},
			Subtree{Start: n, Values: values, Proof: proof}, Subtree{Start: n, Leaves: tree.Leaves(n, values)},
		}).Draw(t, "messages")
		cipher := Cipher{Key: tree.Key{1}, Nonce: Nonce(bytes.Repeat([]byte{0xff}, 24))}
		sealer, stream := Sealer{Cipher: cipher, Channel: Channel(n)}, []byte(KeepAlive)
		for _, m := range sent {
			sealer.Seal(m, 0)
			if _, ok := m.(Rekey); ok {
				sealer.Rekey()
			}
		}
		for _, out := range sealer.Output {
			stream = append(stream, out.B...)
		}
		var got []Message
		splitter := Splitter{Limit: MaxFrameSize}
		for chunk := range slices.Chunk(stream, rapid.IntRange(1+size/100, len(stream)).Draw(t, "step")) {
			testgen.Check(t, splitter.Split(wire.Wrap(chunk), func(f Frame) error {
				plain, err := cipher.Unseal(nil, f.Payload)
				testgen.Check(t, err)
				m, err := ours.Decode(plain)
				if _, ok := m.(Rekey); ok {
					cipher.Rekey()
				}
				got = append(got, m)
				return err
			}))
		}
		if !reflect.DeepEqual(got, sent) || sealer.Bytes != len(stream)-1 {
			t.Fatal("the messages changed")
		}
	})
}

// Other versions of peer must draw the same key. Node's crypto module gave this box.
func TestTheCipherAfterARekeyIsStable(t *testing.T) {
	sealer := Sealer{Cipher: Cipher{Key: tree.Key{1}, Nonce: Nonce{2, 23: 3}}}
	sealer.Rekey()
	sealer.Seal(Pause{}, 0)
	if got := hex.EncodeToString(sealer.Output[0].B[2:]); got != "cd9781dd36202262b8b84a4225e1082261" {
		t.Errorf("got %s", got)
	}
}

func TestBitfieldsSurvive(t *testing.T) {
	testgen.Property(t, func(t *rapid.T) {
		start := rapid.Uint64Range(0, 1<<40).Draw(t, "start")
		var want tree.Set
		at := start
		for i, n := range rapid.SliceOfN(rapid.OneOf(rapid.Uint64Range(0, 30), rapid.Uint64Range(0, 1<<44)), 0, 20).Draw(t, "runs") {
			if at += n; i%2 == 0 {
				want.Add(tree.Range{Start: at - n, End: at})
			}
		}
		limit := rapid.IntRange(0, 12).Draw(t, "limit")
		got, covered, whole, err := NewBitfield(want, tree.Range{Start: start, End: at}).Blocks(start, limit)
		if err != nil || whole != (len(want) <= limit) || !slices.Equal(got, want[:min(limit, len(want))]) || whole && covered.End < at {
			t.Fatalf("got %v of %v, %v; want %v", got, covered, err, want)
		}
	})
}

func TestTheExtensionGoesByTheSendersList(t *testing.T) {
	done, second := Done{7}.Append(nil), Handshake{Extensions: []string{"alpha", Extension}}.Dialect()
	for _, d := range []Dialect{{}, second} {
		if m, _ := d.Decode(done); reflect.TypeOf(m) != reflect.TypeFor[Other]() {
			t.Errorf("got %+v", m)
		}
	}
	done[0]++
	if m, _ := second.Decode(done); m != (Done{7}) {
		t.Errorf("got %+v", m)
	}
}

func TestBadInputIsRefused(t *testing.T) {
	testgen.CapMemory(t, 64)
	node := append([]byte{0x1a, 38, 8, 0, 0x18, 0, 0x12, 32}, make([]byte, 32)...)
	if _, err := ours.Decode(append([]byte{typeData, 8, 0}, node...)); err != nil {
		t.Fatal(err)
	}
	for name, plain := range map[string][]byte{
		"empty":            {},
		"no block":         {typeRequest, 0x10, 1},
		"the draft's node": append([]byte{typeData, 8, 0, 0x1a, 38, 8, 0, 0x10, 0, 0x1a, 32}, make([]byte, 32)...),
		"many nodes":       append([]byte{typeData, 8, 0}, bytes.Repeat(node, 300)...),
		"short signature":  {typeData, 8, 0, 0x22, 1, 0},
		"many blocks":      Subtree{Values: make([][]byte, 2*MaxSubtree)}.Append(nil),
		"no blocks":        Subtree{}.Append(nil),
	} {
		if m, err := ours.Decode(plain); err == nil {
			t.Errorf("%s: got %+v", name, m)
		}
	}
	splitter := Splitter{Limit: MaxFrameSize}
	if splitter.Split(wire.Wrap(binary.AppendUvarint(nil, MaxFrameSize+1)), nil) == nil {
		t.Error("took a frame over the limit")
	}
	splitter = Splitter{Limit: MaxFrameSize}
	testgen.Check(t, splitter.Split(wire.Wrap(append(binary.AppendUvarint(nil, MaxFrameSize), 0)), nil))
	if cap(splitter.partial.B) > 2*trusted {
		t.Error("allocated for what was only promised")
	}
}

func TestNoMessageReachesPastTheLongestFeed(t *testing.T) {
	testgen.CapMemory(t, 16)
	const end = 1 << 51
	for _, past := range []uint64{end + 1, 1<<64 - 1} {
		claim := binary.AppendUvarint(append(binary.AppendUvarint([]byte{typeHave, 8}, end-1), 0x10), past)
		if m, err := ours.Decode(claim); err != nil || !reflect.DeepEqual(m, Have{Blocks: tree.Range{Start: end - 1, End: end}}) {
			t.Errorf("a claim up to %d is read as %+v, %v", past, m, err)
		}
	}
	for block, taken := range map[uint64]bool{end - 1: true, end: false} {
		for _, plain := range [][]byte{binary.AppendUvarint([]byte{typeData, 8}, block), Subtree{Start: block, Values: [][]byte{{1}}}.Append(nil)} {
			if _, err := ours.Decode(plain); (err == nil) != taken {
				t.Errorf("block %d in a message of type %d: %v", block, plain[0], err)
			}
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, m := range []Message{Have{Bitfield: Bitfield{1, 0, 0x18, 0xff}}, Data{Value: []byte("a")}, Subtree{Values: [][]byte{{1}, {2}}}, Fetch{}} {
		f.Add(m.Append(nil))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		split := func(size int) (frames string) {
			s := &Splitter{Limit: 1024}
			for piece := range slices.Chunk(data, size) {
				if s.Split(wire.Wrap(piece), func(f Frame) error { frames += fmt.Sprintf("%d %x;", f.Channel, f.Payload); return nil }) != nil {
					break
				}
			}
			return frames
		}
		if whole := split(len(data) + 1); split(3) != whole {
			t.Fatalf("in pieces it is %s, and whole %s", split(3), whole)
		}
		if o, err := DecodeOpen(data); err == nil && testgen.Must(DecodeOpen(o.Encode())) != o {
			t.Fatalf("%+v does not come back", o)
		}
		if set, covered, _, err := Bitfield(data).Blocks(5, 8); err == nil && (len(set) > 8 || !slices.Equal(tree.SetOf(set...).Within(covered), set)) {
			t.Fatalf("got %v of %v", set, covered)
		}
		if m, err := ours.Decode(data); err == nil {
			if again, err := ours.Decode(m.Append(nil)); err != nil || !bytes.Equal(again.Append(nil), m.Append(nil)) {
				t.Fatalf("%+v came back as %+v, %v", m, again, err)
			}
		}
	})
}
