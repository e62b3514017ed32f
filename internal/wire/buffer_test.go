package wire

import (
	"testing"

	"pgregory.net/rapid"

	"github.com/peer/peer/internal/testgen"
)

func TestBuffersHaveTheirSizeAndWasteUnderHalf(t *testing.T) {
	testgen.Property(t, func(t *rapid.T) {
		n := max(0, 1<<rapid.IntRange(0, 23).Draw(t, "power")+rapid.IntRange(-200, 200).Draw(t, "off"))
		b := NewBuffer(n)
		defer b.Release()
		if len(b.B) != n || cap(b.B) > 2*n+256 {
			t.Fatalf("got %d of %d bytes", len(b.B), cap(b.B))
		}
	})
}

func TestABufferLastsUntilItsLastRelease(t *testing.T) {
	b := Copy([]byte("kept")).Retain()
	if b.Release(); string(b.B) != "kept" {
		t.Errorf("got %q", b.B)
	}
	b.Release()
	defer func() {
		if recover() == nil {
			t.Error("a release too many went unnoticed")
		}
	}()
	b.Release()
}

func TestNodeIDsRoundTrip(t *testing.T) {
	testgen.Property(t, func(t *rapid.T) {
		id := NodeID(rapid.SliceOfN(rapid.Byte(), 32, 32).Draw(t, "id"))
		if got, err := ParseNodeID(id.String()); got != id || err != nil {
			t.Fatalf("got %v, %v", got, err)
		}
		if _, err := ParseNodeID("Qm" + id.String()[2:]); err == nil {
			t.Fatal("accepted an id of another kind")
		}
	})
}
