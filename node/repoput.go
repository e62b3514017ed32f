package node

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/peer/peer/internal/fault"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/internal/importer"
	"github.com/peer/peer/node/internal/repofiles"
)

// Put describes what PutPath has stored.
type Put struct {
	// Hash and Coordinate are those of a file's packet. For a folder there is no hash, and the coordinate is its prefix.
	Hash       hppr.Hash `json:"hash"`
	Coordinate string    `json:"coordinate"`
	Size       uint64    `json:"size"`
	Files      uint64    `json:"files"`
	Unchanged  uint64    `json:"unchanged,omitempty"` // of a folder's files, those that needed no new version
	Skipped    []Skipped `json:"skipped,omitempty"`
}

// NewPut describes one packet.
func NewPut(p *hppr.Packet) Put {
	manifest, _ := p.Manifest() // a bad one lists nothing
	return Put{Hash: p.Hash(), Coordinate: p.Address().String(), Size: uint64(len(p.Data)) + manifest.Size(), Files: 1}
}

// putBatch is how many bytes of a folder's small files travel together.
const putBatch = 8 << 20

// PutPath is Put for a file, or for each file of a folder at its path below the coordinate, whose Key may then be empty.
// A folder leaves out what Share would, and symlinks. A Key whose file has gone keeps its last version.
func (r *Repo) PutPath(ctx context.Context, at hppr.Coordinate, path string, extra hppr.Headers) (Put, error) {
	path, err := absolute(path)
	if err != nil {
		return Put{}, err
	}
	source, err := importer.Find(path, string(r.home), r.home.Private())
	if err != nil {
		return Put{}, err
	}
	f := &folderPut{Repo: r, at: at, extra: extra, tips: map[hppr.Coordinate]hppr.Address{}}
	if source.IsDir() {
		err = f.begin(ctx, source)
	}
	if err == nil {
		err = source.Files(func(names []string, info fs.FileInfo, read func(func(*os.File) error) error) error {
			return f.file(ctx, f.keyOf(names), info, read)
		})
	}
	if err == nil && !source.IsDir() {
		return NewPut(f.batch[0]), r.Store(ctx, f.batch[0])
	} else if err == nil {
		err = r.StoreAll(ctx, f.batch)
	}
	f.Coordinate = string(at.Below())
	for _, s := range source.Skipped {
		f.Skipped = append(f.Skipped, Skipped(s))
	}
	return f.Put, err
}

type folderPut struct {
	*Repo
	at    hppr.Coordinate
	extra hppr.Headers
	tips  map[hppr.Coordinate]hppr.Address

	batch []*hppr.Packet
	bytes int
	Put
}

func (f *folderPut) keyOf(names []string) hppr.Coordinate {
	return f.at.Child(norm.NFC.String(strings.Join(names, "/")))
}

// begin checks every name before anything is stored, and learns what is there already.
func (f *folderPut) begin(ctx context.Context, source *importer.Source) error {
	seen := map[string]bool{}
	err := source.Files(func(names []string, _ fs.FileInfo, _ func(func(*os.File) error) error) error {
		c := f.keyOf(names)
		err := c.Check()
		if _, file := repofiles.Path(f.at, c); err == nil && (seen[c.Key] || !file) {
			err = errors.New("its name is reserved, or is another's in Unicode's composed form")
		}
		if seen[c.Key] = true; err != nil {
			return fault.Refused.Errorf("%q cannot be a Key: %w; rename it, or list it in .peerignore", strings.Join(names, "/"), err)
		}
		return nil
	})
	if source.Skipped = nil; err != nil {
		return err
	}
	tips, _ := f.Tips(ctx, f.at.Below()) // without them, each file gets a new version
	for _, a := range tips {
		f.tips[a.Coordinate] = a
	}
	return nil
}

func (f *folderPut) file(ctx context.Context, at hppr.Coordinate, info fs.FileInfo, read func(func(*os.File) error) error) error {
	if f.bytes >= putBatch || len(f.batch) == protocol.MaxLines {
		if err := f.StoreAll(ctx, f.batch); err != nil {
			return err
		}
		f.batch, f.bytes = nil, 0
	}
	extra, data := f.extra, []byte(nil)
	if info.Mode()&0o100 != 0 {
		extra = extra.With(repofiles.Executable.Name, repofiles.Executable.Value)
	}
	if err := read(func(file *os.File) (err error) {
		extra, data, err = f.Prepare(ctx, at, file, extra)
		return err
	}); err != nil {
		return err
	}
	p, err := f.Seal(at, extra, data)
	if err != nil {
		return fmt.Errorf("%q: %w", info.Name(), err)
	}
	f.Files, f.Size = f.Files+1, f.Size+NewPut(p).Size
	if tip, known := f.tips[at]; known && tip.Signer == p.Signer {
		if old, err := f.Headers(ctx, tip); err == nil && old.Blob == p.Blob && slices.Equal(old.Extra, p.Extra) {
			f.Unchanged++
			return nil
		}
	}
	f.batch, f.bytes = append(f.batch, p), f.bytes+len(data)
	return nil
}
