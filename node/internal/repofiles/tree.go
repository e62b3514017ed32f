package repofiles

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strings"

	protocol "github.com/peer/peer/internal/wire/hppr"

	"golang.org/x/sync/errgroup"

	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/internal/exporter"
)

// HeadersAtOnce hides the round trips of a folder's many requests.
const HeadersAtOnce = 8

// Folder is files by their path. Its Size is that of all that is in it.
type Folder struct {
	exporter.Entry
	Files []hppr.Address // the version of each
	// Shadowed are Keys that are left out, since there are longer ones below them and a name cannot be both a file and a folder.
	Shadowed []hppr.Address
}

// Path returns where a Key lies below a folder's, and reports whether it is a file there.
func Path(root hppr.Coordinate, c hppr.Coordinate) (string, bool) {
	path, below := strings.CutPrefix(c.String(), string(root.Below()))
	return path, below && !strings.HasSuffix(path, "/"+ChunksSegment) && path != ChunksSegment
}

// Tree returns the folder at root that has what some addresses resolve to. One that has no packet is left out.
func Tree(ctx context.Context, source Source, root hppr.Coordinate, addresses []hppr.Address) (Folder, error) {
	addresses = slices.DeleteFunc(slices.Clone(addresses), func(a hppr.Address) bool { _, file := Path(root, a.Coordinate); return !file })
	entries := make([]exporter.Entry, len(addresses))
	tasks, asking := errgroup.WithContext(ctx)
	tasks.SetLimit(HeadersAtOnce)
	for i := 0; i < len(addresses) && asking.Err() == nil; i++ {
		tasks.Go(func() error {
			head, err := source.Headers(asking, addresses[i])
			if err == nil {
				addresses[i], head.Data = head.Address(), nil
				entries[i], err = File(source, head)
			} else if errors.Is(err, protocol.NotFound) && !addresses[i].Versioned() { // the repository's own word, and no timeout
				err = nil
			}
			return err
		})
	}
	if err := cmp.Or(tasks.Wait(), context.Cause(ctx)); err != nil {
		return Folder{}, err
	}
	top := new(node)
	for i, e := range entries {
		if e.Pieces != nil {
			path, _ := Path(root, addresses[i].Coordinate)
			n := top.at(path)
			n.file, n.version = e, addresses[i]
		}
	}
	var f Folder
	f.Entry = top.entry("", &f)
	return f, nil
}

type node struct {
	file     exporter.Entry
	version  hppr.Address
	children map[string]*node
}

func (n *node) at(path string) *node {
	for name := range strings.SplitSeq(path, "/") {
		if n.children == nil {
			n.children = map[string]*node{}
		}
		if n.children[name] == nil {
			n.children[name] = new(node)
		}
		n = n.children[name]
	}
	return n
}

func (n *node) entry(name string, f *Folder) exporter.Entry {
	if n.file.Name = name; n.file.Pieces != nil && n.children == nil {
		f.Files = append(f.Files, n.version)
		return n.file
	} else if n.file.Pieces != nil {
		f.Shadowed = append(f.Shadowed, n.version)
	}
	children, size := []exporter.Entry(nil), uint64(0)
	for _, name := range slices.Sorted(maps.Keys(n.children)) {
		child := n.children[name].entry(name, f)
		children, size = append(children, child), min(size+child.Size, 1<<62)
	}
	folder := exporter.Folder(name, children)
	folder.Size = size
	return folder
}
