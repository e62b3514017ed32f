package testgen

import (
	"runtime"
	"testing"
)

type verdict struct {
	testing.TB
	end    func()
	failed bool
}

func (v *verdict) Cleanup(end func())    { v.end = end }
func (v *verdict) Errorf(string, ...any) { v.failed = true }

func TestTheCapCountsWhatIsKeptAndNotGarbage(t *testing.T) {
	for kept, over := range map[int]bool{1: false, 128: true} {
		v := &verdict{TB: t}
		CapMemory(v, 32)
		held := make([][]byte, kept)
		for i := range 256 {
			if held[i%kept] = make([]byte, 1<<20); i%8 == 0 {
				runtime.GC()
			}
		}
		runtime.KeepAlive(held)
		if v.end(); v.failed != over {
			t.Errorf("keeping %d MiB: failed is %v", kept, v.failed)
		}
	}
}
