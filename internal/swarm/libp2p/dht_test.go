package libp2p

import (
	"fmt"
	"testing"

	"github.com/ipfs/go-datastore"

	"github.com/peer/peer/internal/testgen"
)

func TestTheDHTKeepsOnlySoManyRecords(t *testing.T) {
	testgen.CapMemory(t, 160)
	s, kept := &boundedStore{Datastore: datastore.NewMapDatastore()}, 0
	put := func(i int) error { return s.Put(t.Context(), datastore.NewKey(fmt.Sprint(i)), make([]byte, 1<<20)) }
	for i := range 100 {
		if put(i) == nil {
			kept++
		}
	}
	if testgen.Check(t, s.Delete(t.Context(), datastore.NewKey("0"))); kept != 63 || put(200) != nil {
		t.Errorf("it kept %d MiB, or made no room again", kept)
	}
}
