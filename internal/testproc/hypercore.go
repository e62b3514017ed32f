package testproc

import (
	"encoding/json"
	"path/filepath"
	"testing"

	"github.com/peer/peer/internal/testgen"
)

// Hypercore is the npm packages as a peer with one feed or archive.
type Hypercore struct{ *Process }

// StartHypercore runs peer.mjs in dir with one of the sets of packages beside it.
func StartHypercore(t testing.TB, dir, set string) Hypercore {
	t.Helper()
	return Hypercore{Exec(t, "node", "--no-deprecation", filepath.Join(dir, "peer.mjs"), set)}
}

// Order is one of the commands in peer.mjs, with its arguments.
type Order struct {
	Do     string   `json:"do"`
	Link   string   `json:"link"`
	URL    string   `json:"url"`
	File   string   `json:"file"`
	Live   bool     `json:"live"`
	Sparse bool     `json:"sparse"`
	Blocks [][]byte `json:"blocks"`
	From   int      `json:"from"`
	To     int      `json:"to"`
	Offset int      `json:"offset"`
	Size   int      `json:"size"`
	Batch  int      `json:"batch"`
}

// Reply answers an Order.
type Reply struct {
	Result
	URL    string   `json:"url"`
	Blocks [][]byte `json:"blocks"`
	Errors []string `json:"errors"`
}

// Do carries out orders, and returns the last reply. It fails the test if the peer has found fault with another.
func (h Hypercore) Do(orders ...Order) (r Reply) {
	h.t.Helper()
	for _, order := range orders {
		testgen.Check(h.t, json.NewEncoder(h.Stdin).Encode(order))
		if r = Next[Reply](h.Process); len(r.Errors) > 0 {
			h.t.Fatalf("the stock peer says %q", r.Errors)
		}
	}
	return r
}

// Append appends input to a feed in a home.
func Append(t testing.TB, home, name, input string, flags ...string) Result {
	t.Helper()
	file := filepath.Join(testgen.Files{"input": input}.Write(t, t.TempDir()), "input")
	return Run(t, home, append([]string{"feed", "append", name, file}, flags...)...)
}

// Blocks waits for some blocks from `feed read`, which must be numbered from first.
func (p *Process) Blocks(first, count int) (blocks [][]byte) {
	p.t.Helper()
	for i := first; i < first+count; i++ {
		got := Next[struct {
			Index int    `json:"index"`
			Data  []byte `json:"data"`
		}](p)
		if blocks = append(blocks, got.Data); got.Index != i {
			p.t.Fatalf("got block %d; want %d", got.Index, i)
		}
	}
	return blocks
}
