package repolayout

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"runtime"
	"strings"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/repository"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/internal/pipeline"
)

// maxNamed is how many refusals a result lists.
const maxNamed = 100

// Imported counts Seals and Plexes.
type Imported struct {
	Stored, Refused uint64
	Reasons         []string
}

type reader struct {
	repo *repository.Repository
	root *os.Root
	Imported
}

// Import durably stores every packet of a folder's index that verifies, and the Blobs that stand alone there. It follows no symlink, and so no tip.
func Import(ctx context.Context, repo *repository.Repository, dir string) (Imported, error) {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return Imported{}, fault.NotFound.Errorf("import: %w; give a folder that `peer repo export` or hpprd has written", err)
	}
	defer root.Close()
	if !isDir(root, "index") || !isDir(root, "hash") {
		return Imported{}, fault.Usage.Errorf("%q has no index and hash folders, so it is no repository; to store files, use `peer repo put`", dir)
	}
	r := &reader{repo: repo, root: root}
	if err = r.walk(ctx, "index", r.entry); err == nil && isDir(root, "hash/B") {
		err = r.walk(ctx, "hash/B", r.bare)
	}
	return r.Imported, cmp.Or(err, repo.Packets.Sync())
}

// refusal is a fault of the folder, as against one of the store.
type refusal struct{ error }

// walk calls do, on all cores, for each regular file.
func (r *reader) walk(ctx context.Context, top string, do func(name string) (stored bool, _ error)) error {
	steps := pipeline.New(ctx, uint64(runtime.GOMAXPROCS(0)))
	defer steps.Close()
	err := fs.WalkDir(r.root.FS(), top, func(name string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		var stored bool
		return steps.Add(1, func(context.Context) error {
			stored, err = do(name)
			return nil
		}, func() error {
			if _, refused := errors.AsType[refusal](err); !refused && stored {
				r.Stored++
			} else if refused {
				if r.Refused++; len(r.Reasons) < maxNamed {
					r.Reasons = append(r.Reasons, fmt.Sprintf("%q: %v", name, err))
				}
				return nil
			}
			return err
		})
	})
	if err != nil {
		return err
	}
	return steps.Flush()
}

func (r *reader) read(h hppr.Hash) ([]byte, error) {
	name, limit := hashPath(h), int64(hppr.MaxHead)
	if h.Kind == hppr.Blob {
		limit = hppr.MaxData
	}
	if info, err := r.root.Lstat(name); err != nil {
		return nil, fmt.Errorf("%s is missing: %w", h, fs.ErrNotExist)
	} else if !info.Mode().IsRegular() || info.Size() > limit { // opening a pipe would block
		return nil, fmt.Errorf("%s is not a file of at most %d bytes", name, limit)
	}
	f, err := r.root.Open(name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, limit))
}

// packet follows the thin forms inwards. Only a Blob comes back verified.
func (r *reader) packet(h hppr.Hash) (*hppr.Packet, error) {
	data, err := r.read(h)
	if err != nil {
		return nil, err
	}
	var p *hppr.Packet
	if h.Kind == hppr.Blob {
		p = hppr.NewBlob(data)
	} else if thin, err := hppr.ParseThin(data); err != nil || thin.Omitted.IsZero() || thin.Outer.Hash() != h {
		return nil, fmt.Errorf("%s is not that packet's thin form", hashPath(h))
	} else if inner, err := r.packet(thin.Omitted); err != nil {
		return nil, err
	} else {
		p = thin.Around(inner)
	}
	if p.Hash() != h {
		return nil, fmt.Errorf("%s does not match its hash", hashPath(h))
	}
	return p, nil
}

func (r *reader) put(p *hppr.Packet) error {
	err := r.repo.Owner().Put([]*hppr.Packet{p})[0]
	if errors.Is(err, protocol.Invalid) {
		return refusal{err}
	}
	return err
}

// addressAt undoes indexPath.
func addressAt(name string) (hppr.Address, error) {
	return hppr.ParseAddress("//" + strings.Replace(strings.TrimPrefix(name, "index/"), boundary, "//", 1))
}

func (r *reader) entry(name string) (bool, error) {
	a, err := addressAt(name)
	if strings.HasSuffix(name, "/"+tipName) { // a copy may have turned the link into a file
		return false, nil
	} else if err != nil || !a.Versioned() {
		return false, refusal{errors.New("its path is not a versioned coordinate")}
	}
	p, err := r.packet(a.Hash)
	if err == nil && p.Address() != a {
		err = errors.New("the packet has another coordinate")
	}
	if err == nil {
		err = p.Verify()
	}
	if err != nil {
		return false, refusal{err}
	}
	manifest, _ := p.Manifest() // a bad one lists nothing
	for _, c := range manifest.Chunks {
		if c.Hash.Kind != hppr.Blob {
			continue
		}
		if chunk, err := r.packet(c.Hash); errors.Is(err, fs.ErrNotExist) { // a repository may have a manifest alone
			continue
		} else if err != nil {
			return false, refusal{err}
		} else if err := r.put(chunk); err != nil {
			return false, err
		}
	}
	return true, r.put(p)
}

// bare stores a Blob that no Plex is or was around, and no manifest has brought.
func (r *reader) bare(name string) (bool, error) {
	h, err := hppr.ParseHash("B." + strings.Replace(strings.TrimPrefix(name, "hash/B/"), "/", "", 1))
	if err != nil {
		return false, refusal{errors.New("its path is not a hash")}
	}
	_, missing := r.repo.Packets.Head(h)
	if _, unmarked := r.root.Lstat("detach/" + h.String()); missing == nil || unmarked == nil || isDir(r.root, "ref/"+split(h)) {
		return false, nil
	}
	p, err := r.packet(h)
	if err != nil {
		return false, refusal{err}
	}
	return false, r.put(p)
}
