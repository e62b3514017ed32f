package gittree

import (
	"cmp"
	"context"
	"maps"
	"strings"

	"github.com/peer/peer/merkle/hashtree"
)

// config makes a download of the whole tree a repository that git can clone.
const config = "[core]\n\trepositoryformatversion = 0\n\tbare = true\n"

// Change is the state that a push leaves, apart from its Parts.
type Change struct {
	Refs Refs
	// Whole says that the parts have every object that the refs need, so that all others go.
	Whole bool
	// Checkout says that the parts have the files of the default branch, in place of those there.
	Checkout bool
}

// draft is a folder that is being put together.
type draft struct {
	files   folder
	folders map[string]*draft
}

func (d *draft) put(path []string, l hashtree.Link) error {
	if len(path) >= hashtree.MaxFolderDepth {
		return hashtree.ErrTooDeep
	}
	for _, name := range path[:len(path)-1] {
		d = d.folder(name)
	}
	d.set(path[len(path)-1], l)
	return nil
}

func (d *draft) set(name string, l hashtree.Link) {
	if d.files == nil {
		d.files = folder{}
	}
	d.files[name] = l
}

func (d *draft) folder(name string) *draft {
	if d.folders == nil {
		d.folders = map[string]*draft{}
	}
	if d.folders[name] == nil {
		d.folders[name] = new(draft)
	}
	return d.folders[name]
}

// build stores d. A folder takes the place of a file of its name.
func (d *draft) build(b hashtree.Builder) (_ hashtree.Link, err error) {
	entries := folder{}
	maps.Copy(entries, d.files)
	for name, sub := range d.folders {
		if entries[name], err = sub.build(b); err != nil {
			return hashtree.Link{}, err
		}
	}
	links := make([]hashtree.Link, 0, len(entries))
	for name, l := range entries {
		l.Name = name
		links = append(links, l)
	}
	return b.Dir(links)
}

// Apply returns the root of r as a push changes it. What the push leaves alone keeps its blocks.
func (r Repo) Apply(ctx context.Context, b hashtree.Builder, c Change, parts *Parts) (root hashtree.Link, err error) {
	top := draft{files: r.top}
	if c.Checkout {
		top = draft{parts.checkout.files, maps.Clone(parts.checkout.folders)}
		delete(top.folders, ".git")
	}
	git := top.folder(".git")
	text := func(d *draft, name, content string) {
		l, stored := b.Chunk([]byte(content))
		if d.set(name, l); err == nil {
			err = b.Put(l.CID, stored)
		}
	}
	text(git, "HEAD", "ref: "+c.Refs.Head+"\n")
	text(git, "config", config)
	git.folder("refs").folder("heads")
	for name, id := range c.Refs.Tips {
		// The reference reads only two levels, so the rest of a name is one entry, slashes and all.
		path := strings.SplitN(name, "/", 3)
		text(git.folder("refs").folder(path[1]), path[2], id.String())
	}
	if err != nil {
		return root, err
	}
	if git.folders["objects"], err = r.mergeObjects(ctx, parts, c.Whole); err != nil {
		return root, err
	}
	return top.build(b)
}

// mergeObjects prefers the file that r has for an object, since another compressor would give it other blocks.
func (r Repo) mergeObjects(ctx context.Context, parts *Parts, whole bool) (*draft, error) {
	objects := new(draft)
	if !whole {
		objects.files = r.objects
	}
	return objects, r.eachFan(ctx, func(fan byte) bool { return len(parts.objects[fan]) > 0 }, func(fan byte, old folder) {
		d := objects.folder(fanName(fan))
		if !whole {
			d.files = old
		}
		for _, l := range parts.objects[fan] {
			d.set(l.Name, cmp.Or(old[l.Name], l))
		}
	})
}
