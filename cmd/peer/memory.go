package main

import (
	"context"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"github.com/peer/peer/internal/wake"
)

// releaseWhenIdle gives back the memory of a burst of work once that is over. Go would
// keep it for minutes, since it collects only as a program allocates.
func releaseWhenIdle(ctx context.Context) {
	const (
		lookEvery  = 3 * time.Second
		idleBytes  = 512 << 10 // allocated between two looks
		burstBytes = 16 << 20
	)
	sample := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	for last, released := uint64(0), uint64(0); ; {
		if !wake.After(ctx, lookEvery) {
			return
		}
		metrics.Read(sample)
		now := sample[0].Value.Uint64()
		if now-last < idleBytes && now-released > burstBytes {
			runtime.GC() // a pool lets go of its buffers only in the second collection
			debug.FreeOSMemory()
			released = now
		}
		last = now
	}
}
