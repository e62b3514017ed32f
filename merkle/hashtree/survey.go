package hashtree

import (
	"context"
	"fmt"

	"github.com/peer/peer/internal/fault"
)

// Totals is what a tree comes to when it is written out.
type Totals struct {
	Size    uint64 // bytes of content
	Files   uint64 // regular files
	Entries uint64 // files, symlinks and folders, without the root
}

var (
	errTooManyEntries = fault.Refused.Errorf("the tree has more than %d entries, which is the limit", MaxTreeEntries)
	// ErrTooDeep reports folders nested past MaxFolderDepth.
	ErrTooDeep = fault.Refused.Errorf("folders nest deeper than the limit of %d", MaxFolderDepth)
)

// Add adds other to t, and refuses a sum past the limits of a tree.
func (t *Totals) Add(other Totals) error {
	if other.Size > maxTreeSize-t.Size {
		return errTooLarge
	}
	if other.Entries > MaxTreeEntries-t.Entries {
		return errTooManyEntries
	}
	t.Size += other.Size
	t.Files += other.Files
	t.Entries += other.Entries
	return nil
}

// Totals returns what l comes to as an entry of a folder, without its children.
func (l Link) Totals() Totals {
	if _, symlink := l.Meta.Symlink(); symlink || l.Type == Dir {
		return Totals{Entries: 1}
	}
	return Totals{Size: l.Size, Files: 1, Entries: 1}
}

// surveyed is one distinct folder.
type surveyed struct {
	parent   *surveyed // where it was first seen
	name     string
	own      Totals // without subfolders' contents, until summed
	children []*surveyed
	summed   bool
	height   int
}

func (f *surveyed) path() string {
	if f.parent == nil {
		return ""
	}
	return f.parent.path() + "/" + f.name
}

// Survey fetches every folder below root and the top node of every file, and
// calls check with each distinct folder's entries. It reads a folder once
// however often it is linked, so a few blocks that unfold into billions of
// entries are refused at once, before anything is written.
func (r Reader) Survey(ctx context.Context, root Link, check func(entries []Link) error) (Totals, error) {
	if root.Type != Dir {
		return Totals{Size: root.Size, Files: 1}, nil
	}
	s := survey{r: r, listings: r, check: check, seen: map[CID]*surveyed{}}
	s.listings.Source = &rereads{Source: r.Source, seen: map[Hash]bool{}}
	top := new(surveyed)
	if err := s.list(ctx, top, root); err != nil {
		return Totals{}, err
	}
	for depth := 1; len(s.links) > 0; depth++ {
		if depth > MaxFolderDepth+1 {
			return Totals{}, ErrTooDeep
		}
		if err := s.level(ctx); err != nil {
			return Totals{}, err
		}
	}
	err := top.sum(0)
	return top.own, err
}

// survey goes breadth first, so that a whole level is in flight together.
type survey struct {
	r        Reader
	listings Reader // for the blocks of folders
	check    func([]Link) error
	seen     map[CID]*surveyed
	entries  int // in distinct folders

	links   []Link      // of the next level, still to be resolved
	parents []*surveyed // of each of those
}

// rereads limits how much is read a second time. Folders that differ can share their parts, and a few blocks would else fill memory.
type rereads struct {
	Source
	seen  map[Hash]bool
	bytes int
}

func (r *rereads) Get(ctx context.Context, h Hash) ([]byte, error) {
	block, err := r.Source.Get(ctx, h)
	if r.seen[h] {
		r.bytes += len(block)
	}
	if r.seen[h] = true; r.bytes > maxSharedBytes {
		return nil, fault.Refused.Errorf("the tree's folders repeat more than %d MiB of one another's listings, which is the limit", maxSharedBytes>>20)
	}
	return block, err
}

func (s *survey) list(ctx context.Context, f *surveyed, dir Link) error {
	links, err := s.listings.links(ctx, dir)
	if err == nil {
		err = s.check(links)
	}
	if err != nil {
		return fmt.Errorf("folder %q: %w", f.path()+"/", err)
	}
	if s.entries += len(links); s.entries > MaxTreeEntries {
		return errTooManyEntries
	}
	for _, l := range links {
		if !s.r.Trusts(l) {
			s.links, s.parents = append(s.links, l), append(s.parents, f)
		} else if err := f.own.Add(l.Totals()); err != nil {
			return err
		}
	}
	return nil
}

func (s *survey) level(ctx context.Context) error {
	links, parents := s.links, s.parents
	s.links, s.parents = nil, nil
	return s.r.ahead(links, func(Link) bool { return true }, func(claim *Link) error {
		parent := parents[0]
		parents = parents[1:]
		l := *claim
		var err error
		if s.seen[l.CID] == nil {
			l, err = s.r.Resolve(ctx, l)
		} else if l.Type != Dir {
			l, err = s.listings.Resolve(ctx, l)
		}
		if err != nil {
			return fmt.Errorf("%q: %w", parent.path()+"/"+claim.Name, err)
		}
		if err := parent.own.Add(l.Totals()); err != nil || l.Type != Dir {
			return err
		}
		child, known := s.seen[l.CID]
		if !known {
			child = &surveyed{parent: parent, name: l.Name}
			s.seen[l.CID] = child
		}
		parent.children = append(parent.children, child)
		if known {
			return nil
		}
		return s.list(ctx, child, l)
	})
}

// sum folds the subfolders' totals into f.own.
func (f *surveyed) sum(depth int) error {
	if depth+f.height > MaxFolderDepth {
		return ErrTooDeep
	}
	if f.summed {
		return nil
	}
	f.summed = true
	for _, child := range f.children {
		if err := child.sum(depth + 1); err != nil {
			return err
		}
		if err := f.own.Add(child.own); err != nil {
			return err
		}
		f.height = max(f.height, child.height+1)
	}
	return nil
}
