package node

import (
	"context"
	"errors"
	"io"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/node/internal/exporter"
	"github.com/peer/peer/node/internal/fetch"
	"github.com/peer/peer/node/internal/githelper"
	"github.com/peer/peer/node/internal/gittree"
)

// GitOptions say for which repository git runs its helper.
type GitOptions struct {
	FetchOptions
	// Dir is the local repository's git folder, as in $GIT_DIR.
	Dir string
	// Pushed, if set, hears of each version that is published. Like Progress, it is silent if git was told to be.
	Pushed func(Published)
}

// ServeGit is git's remote helper for the repository at a link: it answers the commands that git writes to in, until they end.
// Any link to a hashtree can be fetched from, and a name of the home's, such as htree://self/project, can be pushed to. It runs git.
func (n *Node) ServeGit(ctx context.Context, linkOrTicket string, in io.Reader, out io.Writer, opts GitOptions) error {
	if err := link.Check(linkOrTicket); err != nil {
		return err
	}
	return githelper.Serve(ctx, &gitRemote{node: n, url: linkOrTicket, opts: opts}, opts.Dir, in, out)
}

// gitRemote is the helper's way to the node, which may be in another process and knows nothing of the local repository.
type gitRemote struct {
	node  *Node
	url   string
	opts  GitOptions
	quiet atomic.Bool
	state gitState
}

// gitState is one version of a repository.
type gitState struct {
	Link string // of its root; "" if there is none yet
	Refs gittree.Refs

	// For a push.
	Name     string
	Version  int64
	Audience Audience
}

type gitRequest struct {
	Fetch fetchRequest
	State gitState

	Push   bool           // of a look
	Stock  gittree.Stock  // of a download
	Dir    string         // of a download
	Change gittree.Change // of an update
}

func (g *gitRemote) request(text string) gitRequest {
	state := g.state
	state.Refs = gittree.Refs{} // which can be large, and which the node does not need
	return gitRequest{Fetch: fetchRequest{text, g.node.reach, g.opts.FetchOptions}, State: state}
}

func (g *gitRemote) streams(in io.Reader) streams {
	if g.quiet.Load() {
		return streams{In: in}
	}
	return streams{In: in, Progress: g.opts.Progress}
}

func (g *gitRemote) Quiet(quiet bool) { g.quiet.Store(quiet) }

func (g *gitRemote) Look(ctx context.Context, push bool) (_ gittree.Refs, err error) {
	req := g.request(g.url)
	req.Push = push
	g.state, err = gitLookOp.call(ctx, g.node, req, g.streams(nil))
	return g.state.Refs, err
}

func (g *gitRemote) Stock(ctx context.Context) (gittree.Stock, error) {
	return gitStockOp.call(ctx, g.node, g.request(g.state.Link), g.streams(nil))
}

func (g *gitRemote) Download(ctx context.Context, some gittree.Stock, dir string) error {
	req := g.request(g.state.Link)
	req.Stock, req.Dir = some, dir
	_, err := gitDownloadOp.call(ctx, g.node, req, g.streams(nil))
	return err
}

func (g *gitRemote) Update(ctx context.Context, c gittree.Change, batch io.Reader) error {
	req := g.request(g.state.Link)
	req.Change = c
	p, err := gitUpdateOp.call(ctx, g.node, req, g.streams(batch))
	if err != nil {
		return err
	} else if p.NotUploaded != "" {
		g.node.log.Warn("this version is not on every Blossom server; upload it later with `peer push`", "cause", p.NotUploaded)
	}
	if g.state.Link, g.state.Version = p.CID, p.Version; g.opts.Pushed != nil && !g.quiet.Load() {
		g.opts.Pushed(p.Published)
	}
	return nil
}

// readGit calls do with the repository at a link that needs no looking up. What is fetched stays in the store, for the next time.
func (l *local) readGit(ctx context.Context, req fetchRequest, s streams, do func(context.Context, *fetch.Session, gittree.Repo) error) error {
	target, err := link.Parse(req.Link)
	if err != nil {
		return err
	} else if target.System != link.Hashtree {
		return fault.Usage.Errorf("git reads only hashtrees, and that link is of %s", target.System)
	}
	_, err = l.fetch(ctx, req, target, true, s, func(ctx context.Context, session *fetch.Session, root hashtree.Link) error {
		repo, err := gittree.Open(ctx, session.Reader(), root)
		if err != nil {
			return err
		}
		return do(ctx, session, repo)
	})
	return err
}

func (l *local) gitLook(ctx context.Context, req gitRequest, s streams) (gitState, error) {
	state, err := l.locateGit(ctx, req, s)
	if req.Fetch.Link = state.Link; err != nil || state.Link == "" {
		return state, err
	}
	err = l.readGit(ctx, req.Fetch, s, func(ctx context.Context, _ *fetch.Session, repo gittree.Repo) (err error) {
		if state.Refs, err = repo.Refs(ctx); err != nil || req.Push {
			return err
		}
		return repo.Peel(ctx, state.Refs)
	})
	if req.Push && errors.Is(err, gittree.ErrNoRepository) {
		err = fault.Refused.Errorf("%q is published, and is no git repository; push to another name, or run `peer unpublish` first", state.Name)
	}
	return state, err
}

var errGitPush = fault.Refused.Errorf("git can push only to a name of this home's, such as htree://self/project; add that as a remote, and give its link to the owner")

// locateGit finds the root. In a repository's URL all that follows the owner is the name.
func (l *local) locateGit(ctx context.Context, req gitRequest, s streams) (state gitState, _ error) {
	lookUp := req.Fetch.lookUp()
	if !link.IsTree(req.Fetch.Link) {
		if state.Link = req.Fetch.Link; req.Push {
			return state, errGitPush
		} else if !link.IsMutable(state.Link) {
			return state, nil
		}
		d, err := l.lookUp(ctx, lookUp, s)
		return gitState{Link: d.Link}, err
	}
	t, err := link.ParseTree(req.Fetch.Link)
	if t.Exact = true; err == nil {
		t, err = l.withOwner(t, false)
	}
	if err == nil && req.Push {
		if t.Owner != l.identity.Nostr.Public() || t.Path != "" {
			return state, errGitPush
		}
		t.Name, err = link.TreeName(t.Name)
	}
	if err != nil {
		return state, err
	}
	state = gitState{Name: t.Name, Version: NoVersion, Audience: Audience{Visibility: t.Visibility, Secret: t.Secret}}
	d, err := l.resolveTree(ctx, t, req.Fetch.Reach, lookUp.Options, s)
	if err == nil {
		state.Link, state.Version = d.Link, d.Root.Version
	} else if req.Push && errors.Is(err, ErrUnpublished) {
		err = nil
	}
	return state, err
}

func (l *local) gitStock(ctx context.Context, req gitRequest, s streams) (stock gittree.Stock, _ error) {
	err := l.readGit(ctx, req.Fetch, s, func(ctx context.Context, _ *fetch.Session, repo gittree.Repo) (err error) {
		stock, err = repo.Stock(ctx)
		return err
	})
	return stock, err
}

func (l *local) gitDownload(ctx context.Context, req gitRequest, s streams) (bool, error) {
	return true, l.readGit(ctx, req.Fetch, s, func(ctx context.Context, session *fetch.Session, repo gittree.Repo) error {
		files, err := repo.Select(ctx, req.Stock)
		if err != nil {
			return err
		}
		var (
			totals  hashtree.Totals
			folders []exporter.Entry
		)
		for _, name := range slices.Sorted(maps.Keys(files)) {
			entries := make([]exporter.Entry, len(files[name]))
			for i, file := range files[name] {
				if entries[i] = session.Entry(file); err == nil {
					err = totals.Add(file.Totals())
				}
			}
			folders = append(folders, exporter.Folder(name, entries))
		}
		if err != nil {
			return err
		}
		tree := exporter.Folder("", folders)
		tree.Size = totals.Size
		session.Expect(totals.Size)
		return exporter.Export(ctx, tree, req.Dir, exporter.Options{ID: []byte(req.Dir), Verified: session.Verified})
	})
}

type gitUpdated struct {
	Published
	NotUploaded string // why a Blossom server lacks it
}

// gitUpdate uploads before it publishes, so that whoever hears of the version finds it on the servers.
func (l *local) gitUpdate(ctx context.Context, req gitRequest, s streams) (p gitUpdated, _ error) {
	err := l.leased(func(lease *store.Lease) error {
		builder := hashtree.Builder{Put: func(c hashtree.CID, stored []byte) error { return lease.Put(store.HashtreeKey(c.Hash), stored, true) }}
		parts, err := gittree.Import(s.In, builder)
		if err != nil {
			return err
		}
		next := link.Link{System: link.Hashtree}
		apply := func(ctx context.Context, _ *fetch.Session, repo gittree.Repo) (err error) {
			next.Root, err = repo.Apply(ctx, builder, req.Change, parts)
			return err
		}
		if base, failed := link.Parse(req.State.Link); failed == nil { // whoever has it has what the home lacks of the next
			next = base
			err = l.readGit(ctx, req.Fetch, s, apply)
		} else {
			err = apply(ctx, nil, gittree.Repo{})
		}
		if err != nil {
			return err
		}
		req.Fetch.Link = next.Ticket(next.Contact)
		if _, err := l.push(ctx, pushRequest{req.Fetch, req.Fetch.Reach.Blossom, req.State.Link}, s); err != nil && !errors.Is(err, errNoServer) {
			p.NotUploaded = err.Error()
		}
		p.Published, err = l.publish(ctx, publishRequest{req.State.Name, req.Fetch, PublishOptions{Audience: req.State.Audience, Replaces: req.State.Version}}, s)
		return err
	})
	return p, err
}
