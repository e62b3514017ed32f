package sim

import (
	"bytes"
	"encoding/binary"
	"io"
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/peer/peer/internal/replication/hashtree"
	"github.com/peer/peer/internal/store"
	tree "github.com/peer/peer/merkle/hashtree"
)

// Item is a file or folder of random bytes, as a real encrypted tree; or a real feed; or real HPPR records; or a real Arbor community; or a real name directory.
type Item struct {
	index   int
	size    uint64
	blocks  []*block // in the order in which a reader learns of them: the root, other nodes, chunks
	stages  [2]int   // how many blocks come before the other nodes, and before the chunks
	holders []*Node  // that have pinned it
	feed    *feed    // if it is one, in place of blocks
	records *records // likewise
	forum   *forum   // likewise
	names   *names   // likewise
}

type block struct {
	item *Item
	hash tree.Hash
	data []byte
}

// minFileSize keeps two random files from being the same.
const minFileSize = 16

// NewItem makes a file, or a folder if files is over 1, that no node has yet. Each file has at least 16 bytes.
func (w *World) NewItem(files int, fileSize int64) *Item {
	item := &Item{index: len(w.items)}
	var seed [32]byte
	binary.BigEndian.PutUint64(seed[:], w.random.Uint64())
	content := rand.NewChaCha8(seed)

	var nodes, chunks []*block
	keep := func(into *[]*block, h tree.Hash, stored []byte) {
		w.blocks[h] = &block{item, h, bytes.Clone(stored)}
		*into, item.size = append(*into, w.blocks[h]), item.size+uint64(len(stored))
	}
	builder := tree.Builder{Put: func(c tree.CID, stored []byte) error {
		keep(&nodes, c.Hash, stored)
		return nil
	}}
	links := make([]tree.Link, max(1, files))
	for i := range links { // with a Put that cannot fail, neither can the builder
		file := builder.NewFile()
		for left := max(fileSize, minFileSize); left > 0; left -= tree.ChunkSize {
			plain := make([]byte, min(left, tree.ChunkSize))
			_, _ = io.ReadFull(content, plain)
			link, stored := builder.Chunk(plain)
			keep(&chunks, link.Hash, stored)
			_ = file.Append(link)
		}
		links[i], _ = file.Finish()
		links[i].Name = strconv.Itoa(i)
	}
	if files > 1 {
		_, _ = builder.Dir(links)
	}
	slices.Reverse(nodes)
	item.blocks, item.stages = slices.Concat(nodes, chunks), [2]int{1, max(1, len(nodes))}
	w.items = append(w.items, item)
	return item
}

// Index returns the item's place among those that the world has made.
func (it *Item) Index() int { return it.index }

// Size returns the bytes in all of the item's blocks.
func (it *Item) Size() uint64 { return it.size }

// Pin puts an item in the node's store for good, as `peer add` does. The node may be off. The item must be a tree.
func (n *Node) Pin(item *Item) {
	for _, b := range item.blocks {
		_ = n.store.Put(store.HashtreeKey(b.hash), b.data, true) // the memory store cannot fail
		n.world.noteBlock(n, b)
	}
	if n.pin(item); n.proc != nil {
		n.proc.trees.post(hashtree.Stocked{})
	}
}

func (n *Node) pin(item *Item) {
	_ = n.store.Pin(store.Pin{Root: store.HashtreeKey(item.blocks[0].hash)})
	if !slices.Contains(n.pins, item) {
		n.pins, item.holders = append(n.pins, item), append(item.holders, n)
	}
}
