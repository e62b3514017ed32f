package node

import (
	"context"
	"path/filepath"
	"slices"

	"github.com/peer/peer/internal/fault"
	engine "github.com/peer/peer/internal/replication/arbor"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/arbor"
	"github.com/peer/peer/node/internal/fetch"
	"github.com/peer/peer/node/internal/grove"
	"github.com/peer/peer/node/internal/network"
)

// RefusedFile is one that an import has left out, and why.
type RefusedFile = grove.Refusal

// ForumImport counts the files of a grove.
type ForumImport struct {
	Imported uint64 `json:"imported"`
	Known    uint64 `json:"known"`   // the home had them
	Expired  uint64 `json:"expired"` // valid, or below one that is, but past their time
	Ignored  uint64 `json:"ignored"` // not named as nodes are
	Refused  uint64 `json:"refused"`

	RefusedFiles []RefusedFile `json:"refused_files,omitempty"`
}

// ForumExport counts the files that were written, or were there already.
type ForumExport struct {
	Path     string `json:"path"`
	Exported uint64 `json:"exported"`
}

type groveRequest struct{ Dir, Root string }

// ImportForums stores the valid nodes of a grove, which is a folder with a file for each, and joins the swarms
// of its communities. The files that it refuses are in the result, and are no error.
func (n *Node) ImportForums(ctx context.Context, dir string) (done ForumImport, err error) {
	if dir, err = absolute(dir); err == nil {
		done, err = importForumsOp.call(ctx, n, groveRequest{Dir: dir}, streams{})
	}
	return done, err
}

func (l *local) importForums(ctx context.Context, req groveRequest, _ streams) (ForumImport, error) {
	done, err := grove.Import(ctx, l.forest, req.Dir, func(nodes []*arbor.Node) { l.arbor.Post(engine.Added{Nodes: nodes}) })
	for i := 0; i < len(done.Communities) && err == nil; i++ {
		err = l.keepForum(forumLink(done.Communities[i]), network.Reach{}, false)
	}
	return ForumImport{done.Stored, done.Known, done.Expired, done.Ignored, uint64(len(done.Refused)), done.Refused}, err
}

// ExportForums writes a grove: of a forum or a post, with all that is below it and all that those need, or for "" of all that the home has. It writes no secret.
func (n *Node) ExportForums(ctx context.Context, dir, forumOrPost string) (ForumExport, error) {
	dir, err := absolute(dir)
	if err != nil {
		return ForumExport{}, err
	}
	return exportForumsOp.call(ctx, n, groveRequest{dir, forumOrPost}, streams{})
}

func (l *local) exportForums(ctx context.Context, req groveRequest, s streams) (ForumExport, error) {
	var done grove.Exported
	export := func(_ *fetch.Forum, root *arbor.Node) (err error) {
		done, err = l.writeGrove(ctx, root, req.Dir)
		return err
	}
	target, err := link.Link{}, error(nil)
	if req.Root != "" {
		target, err = l.findForum(req.Root)
	}
	if err == nil {
		err = l.inForum(ctx, target, network.Reach{}, ForumOptions{Offline: true}, s, export)
	}
	return ForumExport{req.Dir, done.Files}, err
}

func (l *local) writeGrove(ctx context.Context, root *arbor.Node, dir string) (grove.Exported, error) {
	if l.home.Overlaps(filepath.Join(dir, arbor.IDPrefix)) {
		return grove.Exported{}, fault.Refused.Errorf("%q is where peer keeps its own data; export to a new folder", dir)
	}
	return grove.Export(ctx, l.forest, root, dir)
}

// getForum fetches a forum, and writes it as a grove.
func (l *local) getForum(ctx context.Context, req getRequest, target link.Link, s streams, got *Got) (status fetch.Status, _ error) {
	if req.Options.Pin {
		return status, errForumLink
	}
	err := l.inForum(ctx, target, req.Fetch.Reach, ForumOptions{Timeout: req.Options.Timeout}, s, func(f *fetch.Forum, root *arbor.Node) error {
		standing, _ := f.Look()
		for _, r := range l.network.Peers() {
			if slices.Contains(standing.Peers, r.Name) {
				status.Sources, status.Transports = status.Sources+1, append(status.Transports, r.Transport)
			}
		}
		slices.Sort(status.Transports)
		done, err := l.writeGrove(ctx, root, req.Options.Path)
		got.Files, got.Size, status.Fetched, status.Transports = done.Files, done.Bytes, standing.Received, slices.Compact(status.Transports)
		return err
	})
	return status, err
}
