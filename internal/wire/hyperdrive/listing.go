package hyperdrive

import (
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/peer/peer/merkle/hypercore"
)

// Limits on a drive.
const (
	maxItems = 1 << 24
	maxDepth = 256
	// A path implies its folders, at two bytes each. These bound the items for a number of entries.
	freeItems, itemsPerEntry = 1 << 17, 8
)

// Item is a file, folder or link as the entries so far leave it.
type Item struct {
	Stat
	children map[string]*Item
}

// Child returns an item of a folder, or nil. The receiver may be nil.
func (it *Item) Child(name string) *Item {
	if it == nil {
		return nil
	}
	return it.children[name]
}

// Children returns a folder's items, by name. The receiver may be nil.
func (it *Item) Children() iter.Seq2[string, *Item] {
	return func(yield func(string, *Item) bool) {
		if it == nil {
			return
		}
		for _, name := range slices.Sorted(maps.Keys(it.children)) {
			if !yield(name, it.children[name]) {
				return
			}
		}
	}
}

// Find returns the item at a path below this one, or nil.
func (it *Item) Find(path string) *Item {
	for name := range names(path) {
		it = it.Child(name)
	}
	return it
}

// names returns the parts of a path. One slash may lead. A second gives an empty name, which no exporter takes.
func names(path string) iter.Seq[string] {
	return func(yield func(string) bool) {
		if strings.HasPrefix(path, "//") && !yield("") {
			return
		}
		for name := range strings.SplitSeq(path, "/") {
			if name != "" && name != "." && !yield(name) {
				return
			}
		}
	}
}

// Listing is a drive's folders after some of its entries.
type Listing struct {
	Root *Item

	items, entries int
	blocks, bytes  uint64 // where the last entry's content ended
}

// NewListing returns an empty drive's.
func NewListing() *Listing { return &Listing{Root: &Item{Stat: Stat{Type: Dir}}} }

// Apply plays the next entry. The last word on a path counts, and a folder needs no entry of its own.
func (l *Listing) Apply(e Entry) error {
	if e.unplaced {
		e.Blocks, e.Offset = hypercore.Range{Start: l.blocks, End: l.blocks + e.Blocks.Len()}, l.bytes
	}
	l.blocks, l.bytes = min(e.Blocks.End, hypercore.MaxLength), min(e.Offset+e.Size, hypercore.MaxBytes)
	if target := l.Root.Find(e.Target); e.Type == Hardlink && target != nil && target.Type != Dir {
		e.Stat = target.Stat
	}
	if l.entries++; l.items > freeItems+itemsPerEntry*l.entries {
		return fmt.Errorf("its paths imply more than %d folders for each entry, which is the limit", itemsPerEntry)
	}
	it, depth := l.Root, 0
	for name := range names(e.Name) {
		if depth++; depth > maxDepth+1 || l.items >= maxItems {
			return fmt.Errorf("it is over the limit of %d folders inside folders, or of %d entries", maxDepth, maxItems)
		}
		if it.Type != Dir {
			it.Stat = Stat{Type: Dir}
		}
		if it.children == nil {
			it.children = map[string]*Item{}
		}
		if it.children[name] == nil {
			it.children[strings.Clone(name)] = &Item{Stat: Stat{Type: Dir}}
			l.items++
		}
		it = it.children[name]
	}
	if it == l.Root && e.Type != Dir {
		return fmt.Errorf("%q is not a name for a file", e.Name)
	}
	if it.Stat = e.Stat; e.Type != Dir {
		it.children = nil
	}
	for _, name := range e.Removed {
		delete(it.children, name)
	}
	return nil
}
