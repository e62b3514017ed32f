package node

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/plaintext"
	engine "github.com/peer/peer/internal/replication/hashtree"
	"github.com/peer/peer/internal/wire/hyperdrive"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/node/internal/exporter"
	"github.com/peer/peer/node/internal/fetch"
)

// GetOptions say where and how to write.
type GetOptions struct {
	FetchOptions
	// Path becomes the file or the folder itself. The default is the content's own name, in the working directory.
	Path string
	// Force replaces files that differ. Files that are not in the link are never removed.
	Force bool
	// Pin also keeps a copy in the store, until Unpin.
	Pin bool
	// CaseSensitive allows names in one folder that differ only in letter case.
	CaseSensitive bool
}

// Got describes a finished download.
type Got struct {
	Path         string      `json:"path"` // absolute
	Size         uint64      `json:"size"`
	Files        uint64      `json:"files"`
	FetchedBytes uint64      `json:"fetched_bytes"`     // of verified blocks that came from peers
	Peers        int         `json:"peers"`             // that sent them
	Transports   []Transport `json:"transports"`        // that carried them
	Version      uint64      `json:"version,omitempty"` // of a drive
	Skipped      []Skipped   `json:"skipped,omitempty"` // Keys of a repository that cannot be files
}

type getRequest struct {
	Fetch   fetchRequest
	Options GetOptions // with an absolute Path
	Guessed bool       // the link chose the path
}

// Get fetches what a link or ticket names, verifies it, and writes it to disk.
// Nothing gets its name before all is verified and synced. If Get is cut short,
// the same call resumes.
func (n *Node) Get(ctx context.Context, linkOrTicket string, opts GetOptions) (Got, error) {
	source, name, err := n.source(ctx, linkOrTicket, opts.FetchOptions)
	if err != nil {
		return Got{}, err
	}
	target, err := link.Parse(source.Link)
	req := getRequest{source, opts, opts.Path == ""}
	if err == nil && req.Guessed {
		opts.Path, err = ownName(target, name)
	}
	if err == nil {
		req.Options.Path, err = filepath.Abs(opts.Path)
	}
	if err != nil {
		return Got{}, err
	}
	got, err := getOp.call(ctx, n, req, streams{Progress: opts.Progress})
	if got.Transports == nil {
		got.Transports = []Transport{}
	}
	return got, err
}

// ownName returns the name to write under. Whoever made the link chose it, so a
// name that could pass for an option or for one of the user's settings is refused.
func ownName(l link.Link, alias link.Name) (string, error) {
	name := cmp.Or(l.Name(), alias.Key[strings.LastIndex(alias.Key, "/")+1:])
	if name == "" && l.System == link.Arbor {
		name = l.Topic().Short()
	}
	if name == "" && l.System == link.Hypercore {
		return l.Feed.Key.Discovery().Short(), nil // the key is a secret
	} else if name == "" {
		return l.Root.Hash.Short(), nil
	}
	if exporter.CheckName(name) != nil || plaintext.Line(name) != name || strings.ContainsAny(name[:1], ".-") {
		return "", fault.Refused.Errorf("the link calls its content %q, which is a hidden or unsafe name; choose the name with -o", name)
	}
	return name, nil
}

func (r getRequest) export(ctx context.Context, tree exporter.Entry, id []byte, verified func(uint64)) error {
	return exporter.Export(ctx, tree, r.Options.Path, exporter.Options{
		ID: id, Force: r.Options.Force, CaseSensitive: r.Options.CaseSensitive, Guessed: r.Guessed, Verified: verified,
	})
}

func (l *local) get(ctx context.Context, req getRequest, s streams) (Got, error) {
	target, err := link.Parse(req.Fetch.Link)
	if err != nil {
		return Got{}, err
	}
	got, get := Got{Path: req.Options.Path}, l.getTree
	switch target.System {
	case link.Hashtree:
	case link.Hypercore:
		get = l.getDrive
	case link.HPPR:
		get = l.getPlace
	case link.Arbor:
		get = l.getForum
	}
	status, err := get(ctx, req, target, s, &got)
	if err != nil {
		return Got{}, err
	}
	got.FetchedBytes, got.Peers = status.Fetched, status.Sources
	for _, name := range status.Transports {
		got.Transports = append(got.Transports, Transport(name))
	}
	return got, nil
}

func (l *local) getTree(ctx context.Context, req getRequest, target link.Link, s streams, got *Got) (fetch.Status, error) {
	opts := req.Options
	defer l.hashtree.Post(engine.Stocked{})
	return l.fetch(ctx, req.Fetch, target, opts.Pin, s, func(ctx context.Context, session *fetch.Session, root hashtree.Link) error {
		totals, err := session.Reader().Survey(ctx, root, func(entries []hashtree.Link) error {
			names := exporter.Names{CaseSensitive: opts.CaseSensitive}
			for _, e := range entries {
				if err := names.Add(e.Name); err != nil {
					return err
				}
			}
			return nil
		})
		if err == nil {
			err = l.store.Sync() // so that a download that is killed keeps its listings
		}
		if err != nil {
			return err
		}
		got.Size, got.Files = totals.Size, totals.Files
		session.Expect(totals.Size)
		tree := session.Entry(root)
		tree.Size = totals.Size
		if err := req.export(ctx, tree, root.Hash[:], session.Verified); err != nil || !opts.Pin {
			return err
		}
		return l.pinTree(treePin(root, target.Contact))
	})
}

func (l *local) getDrive(ctx context.Context, req getRequest, target link.Link, s streams, got *Got) (fetch.Status, error) {
	return l.fetchDrive(ctx, req.Fetch, target, s, func(ctx context.Context, session *fetch.Feeds, drive *fetch.Drive, item *hyperdrive.Item) error {
		totals, err := drive.Prefetch(item, req.Options.CaseSensitive)
		if err != nil {
			return err
		}
		got.Size, got.Files, got.Version = totals.Size, totals.Files, drive.Version
		session.Expect(totals.Size)
		tree := drive.Entry(target.Name(), item)
		tree.Size = totals.Size
		id := sha256.Sum256(fmt.Appendf(target.Feed.Key[:], "%d/%s", drive.Version, target.Path))
		if err := req.export(ctx, tree, id[:], session.Verified); err != nil || !req.Options.Pin {
			return err
		}
		return l.store.Pin(feedPin(target, drive.Feeds()))
	})
}
