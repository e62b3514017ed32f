package hashtree

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"reflect"
	"testing"

	"pgregory.net/rapid"

	"github.com/peer/peer/internal/pack"
	"github.com/peer/peer/internal/testgen"
	tree "github.com/peer/peer/merkle/hashtree"
)

type frameVectors struct {
	Frames []struct {
		Type, I, N  int
		HTL         *uint8
		H, D, Frame testgen.Hex
	}
	Fragmentation []struct {
		Seed   string
		Size   int
		H      testgen.Hex
		Frames []struct{ SHA256 testgen.Hex }
	}
	HTL []struct {
		HTL, Out uint8
		AtMax    bool `json:"decrement_at_max"`
		AtMin    bool `json:"decrement_at_min"`
	}
}

func encode(f Frame) []byte { return f.Encode().AppendTo(nil) }

func TestFrameVectors(t *testing.T) {
	v := testgen.Vectors[frameVectors](t, "frames.json")
	if len(v.Frames) == 0 || len(v.Fragmentation) == 0 || len(v.HTL) == 0 {
		t.Fatal("vectors are missing")
	}
	for i, c := range v.Frames {
		var want Frame = Response{Hash: tree.Hash(c.H), Data: c.D, Index: c.I, Count: c.N}
		if c.Type == typeRequest {
			want = Request{tree.Hash(c.H), MaxHTL, false, false}
		}
		if c.HTL != nil {
			want = Request{tree.Hash(c.H), *c.HTL, false, false}
		}
		if got, err := Decode(c.Frame); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("frame %d decodes to %v, %v", i, got, err)
		}
		if weWriteIt := c.Type != typeRequest || c.HTL != nil; weWriteIt && !bytes.Equal(encode(want), c.Frame) {
			t.Errorf("frame %d encodes to %x", i, encode(want))
		}
	}
	for _, c := range v.Fragmentation {
		parts := Response{Hash: tree.Hash(c.H), Data: testgen.Bytes(c.Seed, c.Size)}.Split(FragmentSize)
		if len(parts) != len(c.Frames) {
			t.Fatalf("%d bytes take %d frames", c.Size, len(parts))
		}
		for i, part := range parts {
			if sum := sha256.Sum256(encode(part)); !bytes.Equal(sum[:], c.Frames[i].SHA256) {
				t.Errorf("fragment %d of %d bytes differs", i, c.Size)
			}
		}
	}
	for _, c := range v.HTL {
		if got := (Coins{c.AtMax, c.AtMin}).Decrement(c.HTL); got != c.Out {
			t.Errorf("%+v gives %d", c, got)
		}
	}
}

func TestCoinsAreIndependentAndHaveTheirOdds(t *testing.T) {
	got := map[Coins]int{}
	for bits := range uint64(8) {
		got[Toss(bits)]++
	}
	if want := (map[Coins]int{{true, true}: 1, {false, true}: 1, {true, false}: 3, {false, false}: 3}); !reflect.DeepEqual(got, want) {
		t.Errorf("got %v", got)
	}
}

func TestFramesRoundTripAndNoPrefixDecodes(t *testing.T) {
	testgen.Property(t, func(t *rapid.T) {
		h, flag := tree.Sum([]byte(rapid.String().Draw(t, "hash"))), rapid.Bool().Draw(t, "flag")
		count := rapid.IntRange(0, maxFragments).Draw(t, "count")
		data := testgen.Bytes("data", rapid.IntRange(0, 70000).Draw(t, "size"))
		for _, want := range []Frame{
			Request{h, rapid.Uint8Max(MaxHTL).Draw(t, "htl"), count%2 == 0, flag}, Miss{h, Reason(count % 4)}, Cancel{h}, Have{h, flag},
			Response{h, data, rapid.IntRange(0, max(0, count-1)).Draw(t, "index"), count, flag},
		} {
			msg := encode(want)
			if got, err := Decode(msg); err != nil || !reflect.DeepEqual(got, want) {
				t.Fatalf("got %v, %v", got, err)
			}
			if _, err := Decode(msg[:rapid.IntRange(0, len(msg)-1).Draw(t, "cut")]); err == nil {
				t.Fatal("part of a frame decoded")
			}
		}
	})
}

func TestOddFrames(t *testing.T) {
	testgen.CapMemory(t, 16)
	frame := func(kind byte, fields int, rest func(*pack.Writer)) []byte {
		w := begin(kind, fields, tree.Hash{1})
		rest(w)
		return w.Bytes()
	}
	later := frame(typeRequest, 3, func(w *pack.Writer) {
		w.Text("q").Uint(7)
		w.Text("htl").Uint(200)
	})
	if got, err := Decode(later); got != (Request{tree.Hash{1}, MaxHTL, false, false}) {
		t.Errorf("an unknown key and too many hops give %v, %v", got, err)
	}
	if _, err := Decode([]byte{0x07, 0xff}); !errors.Is(err, ErrUnknownFrame) {
		t.Errorf("a later release's frame gives %v", err)
	}
	for name, msg := range map[string][]byte{
		"no data":        frame(typeResponse, 1, func(*pack.Writer) {}),
		"claims 4 GiB":   frame(typeResponse, 2, func(w *pack.Writer) { w.Text("d").Raw([]byte{0xc6, 0xff, 0xff, 0xff, 0xff}) }),
		"index too high": encode(Response{Data: []byte{1}, Index: 2, Count: 2}),
		"negative index": encode(Response{Data: []byte{1}, Index: -1, Count: 2}),
		"too many parts": encode(Response{Data: []byte{1}, Count: maxFragments + 1}),
		"trailing bytes": append(encode(Cancel{}), 0),
	} {
		if _, err := Decode(msg); err == nil || errors.Is(err, ErrUnknownFrame) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, c := range testgen.Vectors[frameVectors](f, "frames.json").Frames {
		f.Add([]byte(c.Frame))
	}
	f.Fuzz(func(t *testing.T, msg []byte) {
		if frame, err := Decode(msg); err == nil {
			if again, err := Decode(encode(frame)); err != nil || !reflect.DeepEqual(again, frame) {
				t.Errorf("%v came back as %v, %v", frame, again, err)
			}
		}
	})
}
