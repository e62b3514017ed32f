// A program of another module, which has only what peer exports.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/peer/peer/node"
	"github.com/peer/peer/sim"
)

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}

func main() {
	ctx, homes, from, to := context.Background(), os.Args[1], os.Args[2], os.Args[3]
	sharer := must(node.Open(ctx, node.Config{Home: filepath.Join(homes, "a"), Network: node.Loopback}))
	defer sharer.Close()
	getter := must(node.Open(ctx, node.Config{Home: filepath.Join(homes, "b"), Network: node.Loopback}))
	defer getter.Close()
	got := must(getter.Get(ctx, must(sharer.Share(ctx, from, node.ShareOptions{})).Ticket, node.GetOptions{Path: to}))

	w := sim.New(sim.Config{Seed: 1})
	a, b := w.Add(sim.NodeConfig{}), w.Add(sim.NodeConfig{})
	b.Dial(a)
	item := w.NewItem(1, 1<<20)
	a.Pin(item)
	fetch := b.Fetch(item, sim.FetchOptions{Timeout: time.Minute})
	fmt.Println(got.Files, w.Settle(), fetch.Outcome == sim.Done)
}
