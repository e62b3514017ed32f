package node

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/wire"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/internal/fetch"
	"github.com/peer/peer/node/internal/repofiles"
	"github.com/peer/peer/node/repo"
	"github.com/peer/peer/node/repo/route"
)

var errPinPlace = fault.Usage.Errorf("a repository keeps all that it has, so there is nothing to pin; use `peer repo sync` or `peer join` for a copy")

// place is an HPPR link, in the repository that it is read from. It counts its own progress.
type place struct {
	*repo.Client
	at      hppr.Address // whose selector, if it has one, holds for each file
	folder  bool         // for certain
	apiOnly bool         // it stops before the Keys
	via     string       // "" for the home's own

	mu       sync.Mutex
	meter    meter
	progress Progress
	fetched  uint64
}

func newPlace(r *Repo, where link.Place, via string, s streams) *place {
	at := where.Prefix.Parts()
	return &place{
		Client: r.In(at.Group), at: at, folder: where.Folder || at.Key == "", apiOnly: at.Key == "" && !where.Prefix.InKey(),
		via: via, meter: meter{report: s.Progress},
	}
}

// atPlace reads from the repository that the options, the ticket or the first peer names. With none it is the home's own, and if that has nothing there, the one that a route leads to.
func (l *local) atPlace(ctx context.Context, req fetchRequest, target link.Link, s streams, do func(*place) error) error {
	if req.Options.Version > 0 {
		return fault.Usage.Errorf("only a drive has numbered versions; end the link in /|/ and a selector, as `peer repo list` shows them")
	}
	opts := req.Options.Repo
	opts.Timeout = req.Options.Timeout
	if id := target.Contact.ID; id != l.identity.ID() && id != (wire.NodeID{}) {
		opts.Via = cmp.Or(opts.Via, target.Ticket(target.Contact))
	} else if len(req.Reach.Peers) > 0 {
		opts.Via = cmp.Or(opts.Via, req.Reach.Peers[0])
	}
	r, err := l.openRepoClient(ctx, opts, req.Reach)
	if err != nil {
		return err
	}
	defer r.Close() //nolint:errcheck // it was only read from
	p := newPlace(r, target.Place, opts.Via, s)
	at, around := p.at, target.Place.Prefix
	if !p.apiOnly {
		around = at.Below()
	}
	if p.via != "" {
		return do(p)
	} else if _, missing := r.List(ctx, around); !errors.Is(missing, protocol.NotFound) {
		return do(p)
	}
	client, routed, err := r.Routes.Locate(ctx, at.Coordinate)
	if errors.Is(err, route.ErrNoRecord) {
		return fault.NotFound.Errorf("this home's repository has nothing at %s, and no route leads there (%w); name a repository with --via", target.Place, err)
	} else if err != nil {
		return err
	}
	defer client.Close() //nolint:errcheck // it was only read from
	if at.Kind != 0 {
		return fault.Usage.Errorf("a route chooses the signer; leave out the selector, or use --via")
	}
	p.Client, p.at, p.folder, p.apiOnly, p.via = client.In(routed.Group), routed, p.folder && at.API != "", false, client.Via().String()
	return do(p)
}

// Get counts what it fetches.
func (p *place) Get(ctx context.Context, a hppr.Address) (*hppr.Packet, error) {
	packet, err := p.Client.Get(ctx, a)
	if err == nil {
		p.report(func() { p.fetched += uint64(len(packet.Data)) })
	}
	return packet, err
}

// transport names what a place is read over.
func (l *local) transport(p *place) string {
	for _, r := range l.network.Peers() {
		if ticket, _ := link.Parse(p.via); r.Native() && (r.ID == ticket.Contact.ID || strings.HasSuffix(p.via, r.Name)) {
			return r.Transport
		}
	}
	if scheme := p.Via().Scheme; scheme != protocol.Auto {
		return string(scheme)
	}
	return string(protocol.TCP)
}

func (p *place) report(change func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change()
	p.meter.update(time.Now(), p.progress, p.fetched)
}

// Expect implements tally.
func (p *place) Expect(size uint64) { p.report(func() { p.progress.Size = size }) }

// Verified implements tally.
func (p *place) Verified(bytes uint64) { p.report(func() { p.progress.Verified += bytes }) }

// version returns the address of the version that the link's selector picks at a coordinate.
func (p *place) version(c hppr.Coordinate) hppr.Address {
	a := p.at
	a.Coordinate = c
	return a
}

// read returns the Key's own content if it has any and a slash has not ruled that out, and else the Keys below it.
func (p *place) read(ctx context.Context) (f repofiles.Folder, _ error) {
	if !p.folder {
		head, err := p.Headers(ctx, p.at)
		if err == nil {
			f.Entry, err = repofiles.File(p, head)
			f.Files = []hppr.Address{head.Address()}
		}
		if !errors.Is(err, protocol.NotFound) {
			return f, err
		}
	}
	if p.apiOnly {
		return f, fault.Usage.Errorf("the link stops before a Key; end it in // for all of an API, or list it with `peer ls`")
	}
	tips, err := p.Tips(ctx, p.at.Below())
	for i := range tips {
		if p.at.Kind != 0 {
			tips[i] = p.version(tips[i].Coordinate)
		}
	}
	if err == nil {
		f, err = repofiles.Tree(ctx, p, p.at.Coordinate, tips)
	}
	if err == nil && len(f.Files) == 0 {
		err = fault.NotFound.Errorf("the repository has nothing at %s that can be read; see `peer ls`", p.at)
	}
	return f, err
}

func (l *local) getPlace(ctx context.Context, req getRequest, target link.Link, s streams, got *Got) (status fetch.Status, err error) {
	if req.Options.Pin {
		return status, errPinPlace
	}
	err = l.atPlace(ctx, req.Fetch, target, s, func(p *place) error {
		f, err := p.read(ctx)
		if err != nil {
			return err
		}
		got.Size, got.Files = f.Size, uint64(len(f.Files))
		for _, a := range f.Shadowed {
			got.Skipped = append(got.Skipped, Skipped{a.Coordinate.String(), "there are Keys below it, and a name cannot be both a file and a folder"})
		}
		p.Expect(f.Size)
		id := sha256.Sum256(protocol.JoinLines(f.Files))
		if err = req.export(ctx, f.Entry, id[:], p.Verified); p.via != "" && p.fetched > 0 {
			status.Fetched, status.Sources, status.Transports = p.fetched, 1, []string{l.transport(p)}
		}
		return err
	})
	return status, err
}

func (l *local) catPlace(ctx context.Context, req catRequest, target link.Link, s streams) error {
	return l.atPlace(ctx, req.Fetch, target, s, func(p *place) error {
		f, err := p.read(ctx)
		if err != nil {
			return err
		}
		return req.stream(ctx, f.Entry, s.Out, p)
	})
}

func (l *local) listPlace(ctx context.Context, req fetchRequest, target link.Link, s streams) (entries []Entry, err error) {
	err = l.atPlace(ctx, req, target, s, func(p *place) error {
		entries, err = p.list(ctx, target.Place.Prefix)
		return err
	})
	if err != nil {
		return nil, err
	}
	return entries, nil
}

// list returns what is right below the place, which has that prefix, or for a file its one entry.
func (p *place) list(ctx context.Context, prefix hppr.Prefix) (entries []Entry, _ error) {
	if p.apiOnly {
		names, err := p.List(ctx, prefix)
		for _, name := range names {
			entries = append(entries, Entry{Name: cmp.Or(strings.TrimRight(name, "/"), name), Type: Dir})
		}
		return entries, err
	}
	names, err := p.List(ctx, p.at.Below())
	if err != nil {
		return nil, err
	}
	own := slices.Contains(names, "|/")
	names = slices.DeleteFunc(names, func(name string) bool { return name == "|/" || name == repofiles.ChunksSegment+"/" })
	if own && (!p.folder || len(names) == 0) {
		e, err := p.entry(ctx, p.at.Coordinate)
		return []Entry{e}, err
	}
	entries = make([]Entry, len(names))
	tasks, ctx := errgroup.WithContext(ctx)
	tasks.SetLimit(repofiles.HeadersAtOnce)
	for i, name := range names {
		tasks.Go(func() (err error) {
			entries[i], err = p.entry(ctx, p.at.Child(strings.TrimSuffix(name, "/")))
			return err
		})
	}
	return entries, tasks.Wait()
}

// entry describes a Key as a file if it has a version to read, and else as a folder.
func (p *place) entry(ctx context.Context, c hppr.Coordinate) (Entry, error) {
	name := c.Key[strings.LastIndex(c.Key, "/")+1:]
	head, err := p.Headers(ctx, p.version(c))
	if _, refused := errors.AsType[*protocol.Error](err); refused {
		return Entry{Name: name, Type: Dir}, nil
	} else if err != nil {
		return Entry{}, err
	}
	file, _ := repofiles.File(p, head) // a bad manifest has no size
	return Entry{Name: name, Type: File, Size: file.Size, Executable: file.Executable}, nil
}
