package node

import (
	"context"
	"io"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/wire/hyperdrive"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/node/internal/exporter"
	"github.com/peer/peer/node/internal/fetch"
)

// CatOptions choose the part of a file to read. The zero value is all of it.
type CatOptions struct {
	FetchOptions
	// Offset is the first byte. A negative one counts back from the end.
	Offset int64
	// Length is the most bytes to read. Zero means up to the end.
	Length uint64
}

type catRequest struct {
	Fetch  fetchRequest
	Offset int64
	Length uint64
}

// Cat writes a file, or a range of it, to w. It fetches only the blocks that
// hold those bytes, and writes none before it is verified.
func (n *Node) Cat(ctx context.Context, linkOrTicket string, w io.Writer, opts CatOptions) error {
	source, _, err := n.source(ctx, linkOrTicket, opts.FetchOptions)
	if err == nil {
		_, err = catOp.call(ctx, n, catRequest{source, opts.Offset, opts.Length}, streams{Out: w, Progress: opts.Progress})
	}
	return err
}

func (l *local) cat(ctx context.Context, req catRequest, s streams) (bool, error) {
	target, err := link.Parse(req.Fetch.Link)
	if err != nil {
		return false, err
	}
	switch target.System {
	case link.Hypercore:
		_, err = l.fetchDrive(ctx, req.Fetch, target, s, func(ctx context.Context, session *fetch.Feeds, drive *fetch.Drive, item *hyperdrive.Item) error {
			return req.stream(ctx, drive.Entry(target.Name(), item), s.Out, session)
		})
		return true, err
	case link.Arbor:
		return false, errForumLink
	case link.HPPR:
		return true, l.catPlace(ctx, req, target, s)
	case link.Hashtree:
	}
	if !target.IsTicket && target.Path == "" && target.Root.Size == 0 {
		target.Root.Type = hashtree.File // spares fetching its first chunk to rule out a large folder
	}
	_, err = l.fetch(ctx, req.Fetch, target, false, s, func(ctx context.Context, session *fetch.Session, root hashtree.Link) error {
		return req.stream(ctx, session.Entry(root), s.Out, session)
	})
	return true, err
}

// tally is the part of a session that counts towards its progress.
type tally interface {
	Expect(size uint64)
	Verified(bytes uint64)
}

func (r catRequest) stream(ctx context.Context, file exporter.Entry, w io.Writer, t tally) error {
	if file.Children != nil {
		return fault.Usage.Errorf("that is a folder; list it with `peer ls`, and add /name to the link")
	} else if file.Pieces == nil {
		return fault.Usage.Errorf("that is a symlink to %q; name the file itself", file.Target)
	}
	from, to, err := r.span(file.Size)
	if err != nil {
		return err
	}
	t.Expect(to - from)
	return exporter.Stream(ctx, file, from, to, w, t.Verified)
}

func (r catRequest) span(size uint64) (from, to uint64, err error) {
	if from = uint64(r.Offset); r.Offset < 0 {
		from = size - min(size, -from)
	} else if from > 0 && from >= size {
		return 0, 0, fault.Usage.Errorf("the range starts at byte %d, and the file has %d; choose a range inside it", from, size)
	}
	if r.Length == 0 {
		return from, size, nil
	}
	return from, from + min(r.Length, size-from), nil
}

// EntryType is the kind of an Entry.
type EntryType string

// The kinds of entry.
const (
	File    EntryType = "file"
	Dir     EntryType = "dir"
	Symlink EntryType = "symlink"
)

// Entry is one item of a folder. Whoever made the link chose its Name and Target.
type Entry struct {
	Name       string    `json:"name"`
	Type       EntryType `json:"type"`
	Size       uint64    `json:"size"` // as the folder lists it
	Executable bool      `json:"executable,omitempty"`
	Target     string    `json:"target,omitempty"` // of a symlink
}

// List returns the entries of a folder, or for a file that one entry. It fetches only the listings on the way.
func (n *Node) List(ctx context.Context, linkOrTicket string, opts FetchOptions) ([]Entry, error) {
	source, _, err := n.source(ctx, linkOrTicket, opts)
	if err != nil {
		return nil, err
	}
	return listOp.call(ctx, n, source, streams{Progress: opts.Progress})
}

func (l *local) list(ctx context.Context, req fetchRequest, s streams) (entries []Entry, err error) {
	target, err := link.Parse(req.Link)
	if err != nil {
		return nil, err
	}
	switch target.System {
	case link.Hypercore:
		return l.listDrive(ctx, req, target, s)
	case link.Arbor:
		return nil, errForumLink
	case link.HPPR:
		return l.listPlace(ctx, req, target, s)
	case link.Hashtree:
	}
	_, err = l.fetch(ctx, req, target, false, s, func(ctx context.Context, session *fetch.Session, root hashtree.Link) (err error) {
		entries, err = listTree(ctx, session, root)
		return err
	})
	if err != nil {
		return nil, err
	}
	return entries, nil
}

func listTree(ctx context.Context, session *fetch.Session, root hashtree.Link) (_ []Entry, err error) {
	links := []hashtree.Link{root}
	if root.Type == hashtree.Dir {
		links, err = session.Reader().List(ctx, root)
	}
	entries := make([]Entry, len(links))
	for i, each := range links {
		entries[i] = entryOf(each)
	}
	return entries, err
}

func entryOf(l hashtree.Link) Entry {
	if l.Type == hashtree.Dir {
		return Entry{Name: l.Name, Type: Dir, Size: l.Size}
	}
	if target, symlink := l.Meta.Symlink(); symlink {
		return Entry{Name: l.Name, Type: Symlink, Target: target}
	}
	return Entry{Name: l.Name, Type: File, Size: l.Size, Executable: l.Meta.Executable()}
}
