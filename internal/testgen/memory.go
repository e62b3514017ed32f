package testgen

import (
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"testing"
	"time"
)

func metric(name string) int64 {
	sample := []metrics.Sample{{Name: name}}
	metrics.Read(sample)
	return int64(sample[0].Value.Uint64())
}

// CapMemory fails the test if, before it ends, the live heap grows by more than some MiB. Garbage does not count:
// the collector is made to run at half the cap, and what it finds alive is watched. The test must not be parallel.
// What is allocated during a collection counts as alive, so give at least twice what is kept. On a busy machine one can
// stall, so a test that makes garbage as fast as it can also calls runtime.GC before that comes to half the cap.
func CapMemory(t testing.TB, mib int64) {
	t.Helper()
	const live = "/gc/heap/live:bytes"
	debug.FreeOSMemory()
	base := metric(live)
	limit := debug.SetMemoryLimit(metric("/memory/classes/total:bytes") - metric("/memory/classes/heap/released:bytes") + mib<<19)
	stop, peak := make(chan struct{}), make(chan int64)
	go func() {
		for most := base; ; most = max(most, metric(live)) {
			select {
			case <-stop:
				runtime.GC()
				peak <- max(most, metric(live))
				return
			case <-time.After(time.Millisecond):
			}
		}
	}()
	t.Cleanup(func() {
		t.Helper()
		last := metric(live)
		close(stop)
		grown := (max(last, <-peak) - base) >> 20
		debug.SetMemoryLimit(limit)
		if t.Logf("the heap grew by %d MiB", grown); grown > mib {
			t.Errorf("that is over the cap of %d", mib)
		}
	})
}
