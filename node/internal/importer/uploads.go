package importer

import (
	"context"
	"io"
	"iter"
	"strings"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/node/internal/exporter"
)

// severalName is what a folder is called that holds several things which were sent side by side.
const severalName = "files"

// Upload is a file that comes as a stream, or a folder if its path ends in a slash.
type Upload struct {
	Path    string // with slashes
	Content io.Reader
}

// draft is a file or folder among uploads.
type draft struct {
	link     hashtree.Link
	children map[string]*draft // nil for a file
}

// Uploads builds the tree of some files, in any order. If all are in one folder, or there is one file, that is the root, with its name.
func Uploads(ctx context.Context, uploads iter.Seq2[Upload, error], opts Options) (Result, error) {
	return run(ctx, opts, func(im *importer, done func(hashtree.Link)) error {
		top, budget := &draft{children: map[string]*draft{}}, maxDrafts
		for u, err := range uploads {
			var d *draft
			if err == nil {
				d, err = top.place(u.Path, &budget)
			}
			if err == nil && d.children == nil {
				err = im.stream(ctx, u.Content, func(l hashtree.Link) { d.link = l })
			}
			if err != nil {
				return err
			}
		}
		if len(top.children) == 0 {
			return fault.Usage.Errorf("no file was sent; choose some")
		} else if err := im.steps.Flush(); err != nil {
			return err
		}
		name, root := severalName, top
		if len(top.children) == 1 {
			for only, child := range top.children {
				name, root = only, child
			}
		}
		link, err := root.build(im.builder, name)
		done(link)
		return err
	})
}

// maxDrafts bounds the memory that the names take.
const maxDrafts = 250_000

// place returns the draft at a path, which is new unless it is a folder.
func (d *draft) place(path string, budget *int) (*draft, error) {
	if strings.Count(path, "/") > hashtree.MaxFolderDepth {
		return nil, fault.Refused.Errorf("the folders nest deeper than the limit of %d", hashtree.MaxFolderDepth)
	}
	for rest := path; ; {
		name, below, folder := strings.Cut(rest, "/")
		child := d.children[name]
		switch {
		case exporter.CheckName(name) != nil:
			return nil, fault.Refused.Errorf("%.200q is not a path of plain file names; rename it", path)
		case child != nil && (!folder || child.children == nil):
			return nil, fault.Refused.Errorf("two files are called %.200q; rename one", path)
		case child == nil && *budget == 0:
			return nil, fault.Refused.Errorf("that is over the limit of %d files and folders; use `peer share`", maxDrafts)
		case child == nil:
			child, *budget = new(draft), *budget-1
			if d.children[strings.Clone(name)] = child; folder {
				child.children = map[string]*draft{}
			}
		}
		if d, rest = child, below; rest == "" {
			return d, nil
		}
	}
}

func (d *draft) build(b hashtree.Builder, name string) (link hashtree.Link, err error) {
	if link = d.link; d.children != nil {
		var links []hashtree.Link
		for name, child := range d.children {
			if link, err = child.build(b, name); err != nil {
				return link, err
			}
			links = append(links, link)
		}
		link, err = b.Dir(links)
	}
	link.Name = name
	return link, err
}
