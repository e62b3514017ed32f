package exporter

import (
	"context"

	"github.com/peer/peer/internal/wire"
)

// Entry is a folder, a file or a symlink of any system's tree. Its name is untrusted.
type Entry struct {
	Name       string
	Size       uint64 // of a file; for the root folder, of all that is in it
	Executable bool
	// Stamp, if set, is the same in two states of a tree only for a file or symlink that has not changed.
	Stamp string

	// Children is set for a folder. It calls visit for each entry.
	Children func(ctx context.Context, visit func(Entry) error) error
	// Pieces is set for a file. It calls visit, in order, for the pieces that
	// overlap the bytes from up to but not including to. They leave no gap.
	Pieces func(ctx context.Context, from, to uint64, visit func(Piece) error) error
	// Target is where a symlink points, which an entry is if neither of those is set.
	Target string
}

// Folder returns a folder of entries that are at hand.
func Folder(name string, entries []Entry) Entry {
	return Entry{Name: name, Children: func(_ context.Context, visit func(Entry) error) error {
		for _, e := range entries {
			if err := visit(e); err != nil {
				return err
			}
		}
		return nil
	}}
}

func (e Entry) isFolder() bool { return e.Children != nil }
func (e Entry) isFile() bool   { return e.Pieces != nil }

// Piece is the smallest part of a file that can be verified. Many are in use at once.
type Piece interface {
	// Span says where it lies in its file.
	Span() (offset, size uint64)
	// Fetch returns its verified content, which the caller releases.
	Fetch(ctx context.Context) (*wire.Buffer, error)
	// Claim reports whether content, found on disk, is the piece's. If so, it may copy it.
	Claim(content []byte) (bool, error)
	// Placed says that the piece is now in the file at draft, which will move to path.
	Placed(path, draft string)
}
