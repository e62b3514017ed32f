package importer

import (
	"context"
	"io/fs"
	"time"

	"github.com/peer/peer/merkle/hashtree"
)

const (
	// clockStep is the coarsest that a file system's times get. A file that is younger may change again and keep them.
	clockStep = 2 * time.Second
	// A file that has been edited may be again before a peer has read it, so up to this size it is stored and not referred to.
	maxEditedCopy = 64 << 20
)

// Scanned is the files of a tree by their paths, so that the next scan reads only those that have changed. It holds their keys.
type Scanned map[string]ScannedFile

// ScannedFile is one of them.
type ScannedFile struct {
	State   FileState
	Settled bool // any later change shows in its State
	Link    hashtree.Link
}

// FileState is what can be told of a file without reading it.
type FileState struct {
	Size, Modified, Changed int64
	Mode                    fs.FileMode
}

func stateOf(info fs.FileInfo) FileState {
	return FileState{info.Size(), info.ModTime().UnixNano(), changeTime(info).UnixNano(), info.Mode()}
}

// Rescan is Path for a source that has been found, and whose earlier scan, which may be nil, is of a tree that the store keeps.
// In a Live source, a file that changes while it is read stays as it was before, or is left out.
func Rescan(ctx context.Context, source *Source, before Scanned, opts Options) (Result, Scanned, error) {
	now := Scanned{}
	result, err := run(ctx, opts, func(im *importer, done func(hashtree.Link)) error {
		im.source, im.before, im.now = source, before, now
		return im.entry(source.root(), done)
	})
	result.Skipped = source.Skipped
	return result, now, err
}

// rescanFile is file for Rescan.
func (im *importer) rescanFile(it item, done func(hashtree.Link)) error {
	old, had := im.before[it.path]
	state := stateOf(it.FileInfo)
	reuse := func() error {
		im.now[it.path] = old
		done(old.Link)
		return im.count(old.Link.Totals())
	}
	if had && old.Settled && old.State == state {
		return im.steps.Add(minWeight/16, nil, reuse)
	}
	age := time.Since(it.ModTime())
	if at := changeTime(it.FileInfo); !at.IsZero() {
		age = time.Since(at)
	}
	edited := had && old.State != state && it.Size() <= maxEditedCopy
	return im.file(it, edited, func(l hashtree.Link) {
		im.now[it.path] = ScannedFile{state, age > clockStep, l}
		done(l)
	}, func() error {
		if im.source.Unsettled = true; had {
			return reuse()
		}
		return nil
	})
}
