package node

import (
	"context"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/node/internal/network"
	"github.com/peer/peer/wire/link"
)

// Format is what shared content becomes.
type Format string

// The formats.
const (
	// Hashtree is named by its content, so any change gives a new link.
	Hashtree Format = "hashtree"
	// Drive is a Hyperdrive archive: a snapshot, to which sharing the same path again adds what has changed, under the same link.
	Drive Format = "drive"
)

// ShareOptions say how to share.
type ShareOptions struct {
	AddOptions
	// As defaults to Hashtree.
	As Format
	// Copy stores a snapshot, so that the files may change or go.
	Copy bool
	// Static makes a drive that is named by its content, and never changes.
	Static bool
	// NewLink begins a new drive for a path that has one. Those who have the old link see no more changes.
	NewLink bool
}

func (o ShareOptions) check() error {
	switch {
	case o.As != "" && o.As != Hashtree && o.As != Drive:
		return fault.Usage.Errorf("there is no format %q; use hashtree or drive", o.As)
	case o.As == Drive && (o.Plain || o.Flat):
		return fault.Usage.Errorf("--plain and --flat are not for drives; leave them out")
	case o.As != Drive && (o.Static || o.NewLink):
		return fault.Usage.Errorf("--static and --new-link are for drives; add --as drive")
	}
	return nil
}

// Shared describes content that a node is serving.
type Shared struct {
	Ticket  string `json:"ticket"`            // the link, the content's name and kind, and where to find it
	Version uint64 `json:"version,omitempty"` // of a drive, for FetchOptions.Version
	Added
	Info
}

type shareRequest struct {
	Path    string
	Options ShareOptions
	Reach   network.Reach
}

// Share serves a file or folder, and calls Listen. The home remembers it, so it is served whenever the node
// is online. Without a snapshot it is served from where it lies, and a file that has changed is reported to the log and not served.
func (n *Node) Share(ctx context.Context, path string, opts ShareOptions) (Shared, error) {
	path, err := absolute(path)
	if err == nil {
		err = opts.check()
	}
	if err != nil {
		return Shared{}, err
	}
	shared, err := shareOp.call(ctx, n, shareRequest{path, opts, n.reach}, streams{Progress: opts.Progress})
	shared.Info = shared.filled()
	return shared, err
}

func (l *local) share(ctx context.Context, req shareRequest, s streams) (Shared, error) {
	if req.Options.As == Drive {
		return l.shareDrive(ctx, req, s)
	}
	added, root, err := build(ctx, addRequest{req.Path, req.Options.AddOptions, !req.Options.Copy}, s, l.home, l.store)
	if err == nil {
		err = l.pin(root)
	}
	if err != nil {
		return Shared{}, err
	}
	info, contact, err := l.goOnline(req.Reach)
	if err != nil {
		return Shared{}, err
	}
	return Shared{Ticket: link.Ticket(root, contact), Added: added, Info: info}, nil
}
