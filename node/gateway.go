package node

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"path"
	"strings"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/wire"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/internal/wire/hyperdrive"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/internal/fetch"
	"github.com/peer/peer/node/internal/gateway"
	"github.com/peer/peer/node/internal/network"
	"github.com/peer/peer/node/internal/repofiles"
)

// GatewayMode says for whom a node's HTTP gateway fetches what the home lacks.
type GatewayMode = gateway.Mode

// The gateway's modes.
const (
	GatewayAuto  = gateway.Auto  // for visitors on this machine
	GatewayLocal = gateway.Local // for nobody
	GatewayOpen  = gateway.Open  // for anyone
	GatewayOff   = gateway.Off   // it serves nothing
)

func (l *local) gatewayServer() http.Handler {
	return gateway.New(gateway.Config{Open: l.openForVisitor, Meter: l.traffic.Meter, Log: l.log, Policy: func() gateway.Policy {
		v := l.values()
		return gateway.Policy{Mode: v.Gateway, Hosts: v.HTTPHosts, Private: len(v.Policy.Allow) > 0}
	}})
}

// gatewayURL returns where this machine's browser finds a swarm's content, or "".
func (l *local) gatewayURL(topic wire.Topic) string {
	m, _ := l.background.state()
	member := l.swarms.all()[topic]
	if m == nil || member == nil || l.values().Gateway == gateway.Off {
		return ""
	}
	member.mu.Lock()
	now, _ := link.Parse(member.record.Link) // which moves on as a watched folder changes
	member.mu.Unlock()
	if at := gateway.PathOf(now); at != "" {
		return m.URL() + at
	}
	return ""
}

// errand is a visitor's query, once its link has been looked up.
type errand struct {
	*local
	query  gateway.Query
	target link.Link
	found  gateway.Found // without what is read
	read   func(context.Context, gateway.Found) error
}

// openForVisitor reads a link as anyone who had it could: with no key, petname, route or right of the home's.
func (l *local) openForVisitor(ctx context.Context, q gateway.Query, read func(context.Context, gateway.Found) error) error {
	opts := ResolveOptions{NameOptions: NameOptions{Timeout: gateway.Timeout}, Stranger: true, Offline: !q.Fetch || q.Lately}
	d, err := l.lookUp(ctx, resolveRequest{Link: q.Link, Options: opts, routine: q.Lately, undialled: !q.Dial}, streams{})
	if err != nil {
		return err
	}
	r := errand{local: l, query: q, read: read, found: gateway.Found{Name: d.Name.Key, Immutable: !link.IsMutable(q.Link)}}
	if r.target, err = link.Parse(d.Link); err != nil {
		return err
	} else if !link.IsName(q.Link) {
		r.found.Name = d.Tree.Name
	}
	if r.target.System == link.Arbor {
		return errForumLink
	} else if !q.Dial {
		r.target.Contact, r.target.Blossom = wire.Contact{}, nil
	}
	if r.target.System == link.HPPR {
		if q.Path != "" {
			r.target.Place, err = link.ParsePlace(string(r.target.Place.Prefix) + q.Path)
		}
		if err != nil {
			return err
		}
		return r.place(ctx)
	}
	if r.target.Path = strings.Trim(r.target.Path+"/"+q.Path, "/"); r.target.System == link.Hypercore {
		return r.drive(ctx)
	}
	return r.tree(ctx)
}

// session calls do with what reads the target: from the store alone, or from peers too, whose blocks are then cached.
func (r errand) session(fetching bool, do func(fetch.Config) error) error {
	req := fetchRequest{Options: FetchOptions{Timeout: gateway.Timeout}}
	return r.visiting(req, r.target.System, r.target, streams{}, func(cfg fetch.Config) error {
		if cfg.Cache, cfg.Frugal, cfg.Local = true, true, !fetching; cfg.Local {
			cfg.Servers = nil
		}
		return do(cfg)
	})
}

func rowsOf(entries []Entry) []gateway.Row {
	rows := make([]gateway.Row, len(entries))
	for i, e := range entries {
		rows[i] = gateway.Row{Name: e.Name, Folder: e.Type == Dir, Size: e.Size, Target: e.Target}
	}
	return rows
}

func (r errand) tree(ctx context.Context) error {
	top, inside := r.target, r.target.Path
	if top.Path = ""; r.query.Ranged && !top.IsTicket && inside == "" {
		top.Root.Type = hashtree.File // spares fetching its first chunk to rule out a large folder
	}
	return r.session(r.query.Fetch, func(cfg fetch.Config) error {
		_, err := fetch.Run(ctx, cfg, top, func(ctx context.Context, session *fetch.Session, at hashtree.Link) (err error) {
			if at.Type != hashtree.Dir && !strings.Contains(inside, "/") {
				at.Name = r.target.Name() // a file has no name of its own, so the visitor may give it one
			} else if at, err = session.Reader().Lookup(ctx, at, inside); err != nil {
				return err
			}
			found := r.found
			found.Item = treeItem(session, at)
			found.Index = func(ctx context.Context) (gateway.Item, error) {
				index, err := session.Reader().Lookup(ctx, at, gateway.IndexName)
				return treeItem(session, index), err
			}
			return r.read(ctx, found)
		})
		return err
	})
}

func treeItem(session *fetch.Session, at hashtree.Link) gateway.Item {
	item := gateway.Item{Entry: session.Entry(at)}
	if item.Stamp = at.Hash.String(); at.Type == hashtree.Dir {
		item.List = func(ctx context.Context) ([]gateway.Row, error) {
			entries, err := listTree(ctx, session, at)
			return rowsOf(entries), err
		}
	}
	return item
}

func (r errand) drive(ctx context.Context) error {
	fetching := r.query.Fetch
	if m := r.swarms.all()[r.target.Topic()]; m != nil && r.query.Version == 0 && m.target.Path == "" {
		if s := m.describe(); s.Complete && s.Version >= r.target.Feed.Length {
			fetching = false // the member keeps it up to date, so there is no need to wait for the peers' word
		}
	}
	return r.session(fetching, func(cfg fetch.Config) error {
		_, err := fetch.RunFeeds(ctx, cfg, func(ctx context.Context, session *fetch.Feeds) error {
			drive, err := session.OpenDrive(ctx, r.target.Feed, r.query.Version)
			if err != nil {
				return err
			}
			found := r.found
			found.Immutable = r.query.Version > 0
			found.Index = func(context.Context) (gateway.Item, error) {
				return driveItem(drive, path.Join(r.target.Path, gateway.IndexName))
			}
			if found.Item, err = driveItem(drive, r.target.Path); err != nil {
				return err
			}
			return r.read(ctx, found)
		})
		return err
	})
}

func driveItem(drive *fetch.Drive, at string) (item gateway.Item, _ error) {
	it, err := drive.Lookup(at)
	if err != nil {
		return item, err
	}
	item.Entry, item.Ready = drive.Entry(at[strings.LastIndex(at, "/")+1:], it), true
	if item.Stamp = fmt.Sprint(drive.ContentKey, item.Stamp); it.Type == hyperdrive.Dir {
		item.List = func(context.Context) ([]gateway.Row, error) { return rowsOf(listItem(item.Name, it)), nil }
	}
	return item, nil
}

// place reads from the home's repository or, if the link has led to a ticket, from that node's.
func (r errand) place(ctx context.Context) error {
	opts := RepoOptions{Identity: protocol.Anyone, Timeout: gateway.Timeout}
	if id := r.target.Contact.ID; id != r.identity.ID() && id != (wire.NodeID{}) {
		opts.Via = r.target.Ticket(r.target.Contact)
	}
	client, err := r.openRepoClient(ctx, opts, network.Reach{})
	if err != nil {
		return err
	}
	defer client.Close() //nolint:errcheck // it was only read from
	p, found := newPlace(client, r.target.Place, opts.Via, streams{}), r.found
	found.Immutable = found.Immutable && p.at.Versioned()
	if !p.folder {
		if found.Item, err = p.item(ctx, p.at); err == nil {
			return r.read(ctx, found)
		} else if !errors.Is(err, protocol.NotFound) {
			return err
		}
	}
	list := func(ctx context.Context) ([]gateway.Row, error) {
		entries, err := p.list(ctx, r.target.Place.Prefix)
		return rowsOf(entries), err
	}
	found.List, found.Index = list, func(ctx context.Context) (gateway.Item, error) {
		if p.apiOnly {
			return gateway.Item{}, fault.NotFound
		}
		return p.item(ctx, p.version(p.at.Child(gateway.IndexName)))
	}
	if !p.folder { // a Key with no packet is a folder only if something is below it
		if _, err := found.Index(ctx); err != nil {
			if _, err := p.List(ctx, p.at.Below()); err != nil {
				return fault.NotFound.Errorf("the repository has nothing at %s that anyone may read", p.at)
			}
		}
	}
	return r.read(ctx, found)
}

func (p *place) item(ctx context.Context, at hppr.Address) (item gateway.Item, _ error) {
	head, err := p.Headers(ctx, at)
	if err == nil {
		item.Entry, err = repofiles.File(p, head)
		item.Name, item.Type = path.Base(at.Key), head.Extra.Get("Content-Type")
	}
	return item, err
}
