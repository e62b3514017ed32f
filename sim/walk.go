package sim

import (
	"slices"

	"github.com/peer/peer/internal/replication/hashtree"
)

// What `peer get` keeps in flight: 24 MiB, with each block counted as at least 48 KiB.
const (
	fetchWindow = 24 << 20
	minWeight   = 48 << 10
)

// walk is a fetch of a tree, as `peer get --pin` makes one.
type walk struct {
	*Fetch
	asked, got, weight int
}

func (f *walk) begin() {
	for item := f.Item; f.asked < len(item.blocks); f.asked++ {
		b := item.blocks[f.asked]
		weight := max(len(b.data), minWeight)
		if f.weight > 0 && (slices.Contains(item.stages[:], f.asked) || f.weight+weight > fetchWindow) {
			return
		}
		want := hashtree.Want{Fetch: f.id, Hash: b.hash, Keep: true, Reply: func(got hashtree.Block, _ error) {
			f.proc.world.checkBytes(f.Node, "took", b.hash, 0, got.Data.B, true)
			got.Data.Release()
			f.arrived(weight)
		}}
		if f.asked >= item.stages[1] {
			want.Size = len(b.data)
		}
		f.weight += weight
		f.proc.world.checks.own(f.Node, b.hash)
		f.proc.trees.post(want)
	}
}

func (f *walk) arrived(weight int) {
	f.got, f.weight, f.moved = f.got+1, f.weight-weight, f.proc.world.now
	switch {
	case f.Finished():
	case f.got == len(f.Item.blocks):
		f.Node.pin(f.Item)
		f.end(Done)
	default:
		f.begin()
	}
}

func (f *walk) inspect(reply func(received, fetched uint64)) {
	f.proc.trees.post(hashtree.Inspect{Fetch: f.id, Reply: func(s hashtree.Status) { reply(s.Received, s.Fetched) }})
}

func (f *walk) forget() { f.proc.trees.post(hashtree.Forget{Fetch: f.id}) }
