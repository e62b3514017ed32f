package importer

import (
	"context"

	"golang.org/x/sync/semaphore"
)

// A batch is signed and synced as one. The next gathers meanwhile, so batches
// are as large as the disk is slow, and a lone block is not kept waiting.
const (
	maxBatch  = 8 << 20
	blockCost = 256 // charged for each, so that small ones count
)

// group is blocks that were read together.
type group struct {
	blocks [][]byte
	cost   int64
}

// adder takes over some blocks. It waits while too many are waiting.
type adder func(blocks ...[]byte)

// batch runs produce on its own goroutine, and commits the blocks that it adds, in order.
// All that was added is committed, even if produce then fails, unless a commit does.
func batch(ctx context.Context, produce func(ctx context.Context, add adder) error, commit func(blocks ...[]byte) error) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	var (
		room     = semaphore.NewWeighted(2 * maxBatch)
		groups   = make(chan group, 1024)
		produced error
	)
	go func() {
		defer close(groups)
		produced = produce(ctx, func(blocks ...[]byte) {
			g := group{blocks: blocks}
			for _, b := range blocks {
				g.cost = min(g.cost+int64(len(b))+blockCost, maxBatch)
			}
			_ = room.Acquire(context.WithoutCancel(ctx), g.cost) // fails only if its context ends
			groups <- g
		})
	}()
	var failed error
	for all := range groups {
		for all.cost < maxBatch && len(groups) > 0 {
			next := <-groups
			all = group{append(all.blocks, next.blocks...), all.cost + next.cost}
		}
		if failed == nil {
			failed = commit(all.blocks...)
		}
		if room.Release(all.cost); failed != nil {
			stop()
		}
	}
	if failed != nil {
		return failed
	}
	return produced
}
