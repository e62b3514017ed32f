package directory

import (
	"bytes"
	"testing"

	"pgregory.net/rapid"

	"github.com/peer/peer/internal/testgen"
)

func TestAnUpdateSurvivesEncodingAndNoChangeToItVerifies(t *testing.T) {
	signer := NewSigner([32]byte{1})
	keys := []PublicKey{signer.Key(), NewSigner([32]byte{2}).Key(), NewSigner([32]byte{3}).Key()}
	testgen.Property(t, func(t *rapid.T) {
		want := signer.Update(rapid.String().Draw(t, "key"), State{
			rapid.Uint64().Draw(t, "nonce"), rapid.SliceOf(rapid.SampledFrom(keys)).Draw(t, "owners"), rapid.SliceOfN(rapid.Byte(), 0, 300).Draw(t, "value"),
		})
		b := want.Encode()
		if got, err := ParseUpdate(b); err != nil || got.Key != want.Key || !got.Equal(want.State) || got.Verify() != nil {
			t.Fatalf("got %+v, %v", got, err)
		}
		at := rapid.IntRange(0, len(b)-1).Draw(t, "at")
		if _, err := ParseUpdate(b[:at]); err == nil {
			t.Fatal("a part of it decodes")
		}
		b[at] ^= 1 << rapid.IntRange(0, 7).Draw(t, "bit")
		if got, err := ParseUpdate(b); err == nil && got.Verify() == nil {
			t.Fatal("it verifies with a bit changed")
		}
	})
}

func FuzzBCS(f *testing.F) {
	for _, c := range testgen.Vectors[bcsVectors](f, "bcs.json").Cases {
		f.Add([]byte(c.BCS))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		if a, err := ParseAnchor(b); err == nil && !bytes.Equal(a.Encode(), b) {
			t.Error("an anchor has two spellings")
		}
		if u, err := ParseUpdate(b); err == nil { // its owners may have been sorted
			if again, err := ParseUpdate(u.Encode()); err != nil || !bytes.Equal(again.Encode(), u.Encode()) {
				t.Errorf("an update changes when it is encoded: %v", err)
			} else if len(u.Encode()) == len(b) && len(u.Owners) < 2 && !bytes.Equal(u.Encode(), b) {
				t.Error("an update has two spellings")
			}
		}
		if s, err := ParseState(b); err == nil {
			if again, err := ParseState(s.Encode()); err != nil || !again.Equal(s) {
				t.Errorf("a state changes when it is encoded: %v", err)
			} else if len(s.Encode()) == len(b) && len(s.Owners) < 2 && !bytes.Equal(s.Encode(), b) {
				t.Error("a state has two spellings")
			}
		}
	})
}

func FuzzProof(f *testing.F) {
	for _, c := range testgen.Vectors[smtVectors](f, "smt.json").Verify {
		f.Add([]byte(c.Proof))
	}
	f.Fuzz(func(t *testing.T, proof []byte) {
		present, err := Proof(proof).Root(PathOf("key"), []byte("value"))
		if absent, _ := Proof(proof).Root(PathOf("key"), nil); err == nil && present == absent {
			t.Error("one proof shows a key both present and absent")
		} else if err != nil {
			return
		}
		again, siblings := emptyProof(), proof[bitmapSize:]
		for level := range depth {
			if new(Path(proof)).bit(level) == 0 {
				again, siblings = again.with(level, Hash(siblings)), siblings[len(Hash{}):]
			}
		}
		if !bytes.Equal(again, proof) {
			t.Error("a proof has two spellings")
		}
	})
}
