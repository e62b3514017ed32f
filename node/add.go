package node

import (
	"context"
	"io"
	"path/filepath"
	"time"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/node/internal/home"
	"github.com/peer/peer/node/internal/importer"
)

// AddOptions say how content becomes a tree. The same content and options always give the same link.
type AddOptions struct {
	// Plain turns encryption off. Whoever stores or forwards the content can then read it.
	Plain bool
	// Flat gives files over 348 MiB the roots that the JavaScript hashtree gives them.
	Flat bool
	// Progress, if set, receives reports until the call returns.
	Progress func(Progress)
}

// Added describes content that has a link.
type Added struct {
	Link    string    `json:"link"`          // nhash1…, or for a drive dat://…; it holds the key
	CID     string    `json:"cid,omitempty"` // a hashtree's link as <hash>[:<key>]
	Size    uint64    `json:"size"`
	Files   uint64    `json:"files"`
	Skipped []Skipped `json:"skipped,omitempty"`
}

// Skipped is something that a folder's tree leaves out: a device, socket or pipe, or the node's own keys and data.
type Skipped struct {
	Path   string `json:"path"`
	Reason string `json:"reason"`
}

type addRequest struct {
	Path    string // absolute, or "" for the input stream
	Options AddOptions
	Refer   bool
}

func absolute(path string) (string, error) {
	if path == "" {
		return "", fault.Usage.Errorf("the path is empty; name a file or folder")
	}
	return filepath.Abs(path)
}

// Add stores a copy of a file or folder, and pins it.
func (n *Node) Add(ctx context.Context, path string, opts AddOptions) (Added, error) {
	path, err := absolute(path)
	if err != nil {
		return Added{}, err
	}
	return addOp.call(ctx, n, addRequest{Path: path, Options: opts}, streams{Progress: opts.Progress})
}

// AddReader is Add for a file whose content is all of r. If it ends early, one Read may still be running.
func (n *Node) AddReader(ctx context.Context, r io.Reader, opts AddOptions) (Added, error) {
	return addOp.call(ctx, n, addRequest{Options: opts}, streams{In: r, Progress: opts.Progress})
}

// Hash returns what Add would, and stores nothing. Home is as in Config: it is not opened, only left out.
func Hash(ctx context.Context, path, homeDir string, opts AddOptions) (Added, error) {
	path, err := absolute(path)
	if err != nil {
		return Added{}, err
	}
	dir, _ := home.Find(homeDir) // if there is none, there is nothing to leave out
	added, _, err := build(ctx, addRequest{Path: path, Options: opts}, streams{Progress: opts.Progress}, dir, nil)
	return added, err
}

// HashReader returns what AddReader would, and stores nothing.
func HashReader(ctx context.Context, r io.Reader, opts AddOptions) (Added, error) {
	added, _, err := build(ctx, addRequest{Options: opts}, streams{In: r, Progress: opts.Progress}, "", nil)
	return added, err
}

func build(ctx context.Context, req addRequest, s streams, dir home.Dir, into store.Store) (Added, hashtree.Link, error) {
	opts := importer.Options{Plain: req.Options.Plain, Flat: req.Options.Flat, Store: into, Refer: req.Refer, Progress: importProgress(s)}
	if dir != "" {
		opts.Home, opts.Private = string(dir), dir.Private()
	}
	var (
		result importer.Result
		err    error
	)
	if req.Path == "" {
		result, err = importer.Stream(ctx, s.In, opts)
	} else if result, err = importer.Path(ctx, req.Path, opts); filepath.Dir(req.Path) != req.Path {
		result.Root.Name = filepath.Base(req.Path)
	}
	if err != nil {
		return Added{}, hashtree.Link{}, err
	}
	added := newAdded(result.Root.Nhash(), result.Totals, result.Skipped)
	added.CID = result.Root.CID.String()
	return added, result.Root, nil
}

func newAdded(link string, totals hashtree.Totals, skipped []importer.Skipped) Added {
	added := Added{Link: link, Size: totals.Size, Files: totals.Files}
	for _, each := range skipped {
		added.Skipped = append(added.Skipped, Skipped(each))
	}
	return added
}

// importProgress returns what reports an import's progress.
func importProgress(s streams) func(hashtree.Totals) {
	m := meter{report: s.Progress}
	return func(t hashtree.Totals) { m.update(time.Now(), Progress{Verified: t.Size}, t.Size) }
}

func (l *local) add(ctx context.Context, req addRequest, s streams) (added Added, err error) {
	err = l.leased(func(lease *store.Lease) (err error) {
		var root hashtree.Link
		if added, root, err = build(ctx, req, s, l.home, lease); err != nil {
			return err
		}
		return l.pinTree(treePin(root, wire.Contact{}))
	})
	return added, err
}
