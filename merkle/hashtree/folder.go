package hashtree

import (
	"context"
	"regexp"
	"slices"
	"strings"

	"github.com/peer/peer/internal/fault"
)

// lookahead is how many blocks a traversal prefetches. With enough of them in
// flight, a tree costs round trips by its depth and not by its breadth.
const lookahead = 512

var errFolderTooLarge = fault.Refused.Errorf("a folder's listing is over the limit of %d MiB; split the folder", MaxFolderBytes>>20)

// links returns a folder's entries as their writer labelled and ordered them.
func (r Reader) links(ctx context.Context, dir Link) ([]Link, error) {
	budget := uint64(MaxFolderBytes)
	return r.part(ctx, dir.CID, 0, &budget)
}

// part lists one node of a folder, with the parts that it is split into.
func (r Reader) part(ctx context.Context, c CID, depth int, budget *uint64) ([]Link, error) {
	if depth >= maxNodeDepth {
		return nil, errNodesTooDeep
	}
	node, err := r.listing(ctx, c, budget)
	if err != nil || !node.isSplit() {
		return node.Links, err
	}
	var entries []Link
	err = r.ahead(node.Links, func(Link) bool { return true }, func(l *Link) error {
		part, err := r.part(ctx, l.CID, depth+1, budget)
		entries = append(entries, part...)
		return err
	})
	return entries, err
}

// listing returns the Dir or Fanout node at c, joining it if it is stored as a file.
func (r Reader) listing(ctx context.Context, c CID, budget *uint64) (Node, error) {
	spend := func(n uint64) error {
		const perBlock = 256 // so that a great many empty parts cost something too
		if n+perBlock > *budget {
			return errFolderTooLarge
		}
		*budget -= n + perBlock
		return nil
	}
	plain, err := r.open(ctx, c)
	if err != nil {
		return Node{}, err
	}
	node, err := r.Dialect.Decode(plain)
	if err == nil && node.Type == File {
		file := Link{CID: c, Type: File}
		if file.Size, err = node.sizeIn(len(plain)); err != nil {
			return Node{}, err
		}
		if err := spend(file.Size); err != nil {
			return Node{}, err
		}
		if plain, err = r.read(ctx, file, file.Size); err != nil {
			return Node{}, err
		}
		node, err = r.Dialect.Decode(plain)
	} else if err := spend(uint64(len(plain))); err != nil {
		return Node{}, err
	}
	if err != nil || node.Type == File {
		return Node{}, fault.Refused.Errorf("block %s is linked as a folder but is not one", c.Hash.Short())
	}
	return node, nil
}

var partName = regexp.MustCompile(`^_chunk_[0-9]+$`)

// isSplit reports whether n's links are parts of one folder and not entries.
func (n Node) isSplit() bool {
	return n.Type == Fanout || len(n.Links) > 0 && !slices.ContainsFunc(n.Links, func(l Link) bool {
		return l.Type != Dir || l.Meta != "" || !partName.MatchString(l.Name)
	})
}

// ahead calls visit for each link that needs accepts, while prefetching those that follow.
func (r Reader) ahead(links []Link, needs func(Link) bool, visit func(*Link) error) error {
	var queue []*Link
	for next := 0; next < len(links) || len(queue) > 0; {
		for ; next < len(links) && len(queue) < lookahead; next++ {
			if needs(links[next]) {
				r.Source.Prefetch(links[next].Hash)
				queue = append(queue, &links[next])
			}
		}
		if len(queue) > 0 {
			if err := visit(queue[0]); err != nil {
				return err
			}
			queue = queue[1:]
		}
	}
	return nil
}

// List returns a folder's entries for display, in their stored order. It
// fetches an entry's block only if the label cannot be right, so pass an entry
// to [Reader.Resolve] before reading it.
func (r Reader) List(ctx context.Context, dir Link) ([]Link, error) {
	links, err := r.links(ctx, dir)
	if err != nil {
		return nil, err
	}
	doubtful := func(l Link) bool {
		return l.Type != Dir && (l.Type != File || l.Size == 0) && !r.Trusts(l)
	}
	return links, r.ahead(links, doubtful, func(l *Link) (err error) {
		*l, err = r.Resolve(ctx, *l)
		return err
	})
}

// Lookup follows a slash-separated path from root and resolves what it finds.
func (r Reader) Lookup(ctx context.Context, root Link, path string) (Link, error) {
	at, walked := root, ""
	for name := range strings.SplitSeq(path, "/") {
		if name == "" {
			continue
		}
		walked += "/" + name
		if at.Type != Dir {
			return Link{}, fault.NotFound.Errorf("there is no %q: what comes before its last slash is not a folder", walked)
		}
		links, err := r.links(ctx, at)
		if err != nil {
			return Link{}, err
		}
		i := slices.IndexFunc(links, func(l Link) bool { return l.Name == name })
		if i < 0 {
			return Link{}, fault.NotFound.Errorf("there is no %q in this link; list its folder to see the names", walked)
		}
		if at, err = r.Resolve(ctx, links[i]); err != nil {
			return Link{}, err
		}
	}
	return at, nil
}

// Walk calls visit for each entry of dir, in stored order. It does not descend.
// Unlike those of List, the entries are ready to be read.
func (r Reader) Walk(ctx context.Context, dir Link, visit func(Link) error) error {
	links, err := r.links(ctx, dir)
	if err != nil {
		return err
	}
	for _, l := range links {
		if l, err = r.entry(ctx, l); err != nil {
			return err
		}
		if err := visit(l); err != nil {
			return err
		}
	}
	return nil
}
