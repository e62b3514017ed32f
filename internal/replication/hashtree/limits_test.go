package hashtree

import (
	"fmt"
	"runtime"
	"testing"
	"time"

	"github.com/peer/peer/internal/replication"
	"github.com/peer/peer/internal/testgen"
	frames "github.com/peer/peer/internal/wire/hashtree"
)

func TestBlocksThatNeverEndAreLimited(t *testing.T) {
	for size, most := range map[int]int{1: 4 * maxAssemblies, 4 << 20: maxAssembling >> 22} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			testgen.CapMemory(t, 256)
			h, asked := newHost(t, alwaysDown, stock, 4), []func(){}
			h.transmit = func(peer replication.PeerID, msg []byte) {
				if f, ok := testgen.Must(frames.Decode(msg)).(frames.Request); ok {
					asked = append(asked, func() { h.from(peer, frames.Response{Hash: f.Hash, Data: make([]byte, size), Count: 2}) })
				}
			}
			for i := range 100 {
				h.fetch(sum(fmt.Sprint(i)), false)
			}
			peak := 0
			for begun := 0; begun < 4*most; h.pass(time.Second) {
				for ; len(asked) > 0 && begun < 4*most; asked, begun = asked[1:], begun+1 {
					if asked[0](); begun%8 == 0 && size > 1 {
						runtime.GC()
					}
					held := 0
					for _, p := range h.peers {
						held += len(p.assemblies)
					}
					peak = max(peak, held)
				}
			}
			if peak > most || peak < most/2 {
				t.Errorf("it held %d; the limit is %d", peak, most)
			}
			h.expectIdle()
		})
	}
}
