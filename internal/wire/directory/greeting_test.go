package directory

import (
	"reflect"
	"testing"

	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/merkle/directory"
)

func FuzzGreeting(f *testing.F) {
	longest := directory.NewSigner([32]byte{1}).Anchor(string(make([]byte, directory.MaxIDSize)), 7, directory.Hash{2})
	g := Greeting{wire.Topic{3}, true, []directory.Anchor{longest, longest, longest}}
	whole := g.Encode()
	if got, err := ParseGreeting(whole); err != nil || !reflect.DeepEqual(got, g) || len(whole) > MaxGreetingSize {
		f.Fatalf("got %+v, %v from %d bytes", got, err, len(whole))
	}
	g.Anchors = append(g.Anchors, longest)
	for _, bad := range [][]byte{nil, whole[:32], whole[:34], whole[:len(whole)-1], g.Encode()} {
		if _, err := ParseGreeting(bad); err == nil {
			f.Errorf("%d bytes passed", len(bad))
		}
		f.Add(bad)
	}
	f.Add(whole)
	f.Fuzz(func(t *testing.T, b []byte) {
		if g, err := ParseGreeting(b); err == nil {
			if again, err := ParseGreeting(g.Encode()); err != nil || !reflect.DeepEqual(again, g) {
				t.Errorf("%+v came back as %+v, %v", g, again, err)
			}
		}
	})
}
