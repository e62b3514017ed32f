package sim_test

import (
	"fmt"
	"time"

	"github.com/peer/peer/sim"
)

// A block crosses a middle node that crashes on the way.
func Example() {
	w := sim.New(sim.Config{Seed: 1})
	a, middle, b := w.Add(sim.NodeConfig{Uplink: 1 << 20}), w.Add(sim.NodeConfig{}), w.Add(sim.NodeConfig{})
	middle.Dial(a)
	middle.Dial(b)
	item := w.NewItem(1, 5<<20)
	a.Pin(item)
	fetch := b.Fetch(item, sim.FetchOptions{Timeout: 2 * time.Minute})
	w.At(3*time.Second, middle.Crash)
	w.At(4*time.Second, middle.Start)
	fmt.Println(w.Settle(), fetch.Outcome == sim.Done)
	// Output: <nil> true
}
