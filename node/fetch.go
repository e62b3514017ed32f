package node

import (
	"cmp"
	"context"
	"time"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/node/internal/fetch"
	"github.com/peer/peer/node/internal/loop"
	"github.com/peer/peer/node/internal/network"
)

// Values of FetchOptions.Timeout.
const (
	DefaultTimeout               = 2 * time.Minute
	NoTimeout      time.Duration = -1
)

// FetchOptions are common to the calls that read a link.
type FetchOptions struct {
	// Timeout is how long to go on without progress. Zero means DefaultTimeout.
	Timeout time.Duration
	// Raw takes an encrypted block as it is when the link has no key.
	Raw bool
	// Version reads a drive as it was when [Shared.Version] was this. Zero means the newest.
	Version uint64
	// DedupAcrossFeeds does not download blocks that any feed in the home has, where
	// otherwise only the same feed or drive counts. The sender can tell what was skipped.
	DedupAcrossFeeds bool
	// Repo says which repository an HPPR link is read from, and as whom. Its Timeout is not used.
	Repo RepoOptions
	// Directory says where a name: link is looked up.
	Directory Directory
	// Progress, if set, receives reports until the call returns.
	Progress func(Progress)
}

// fetchRequest is the part of a request that names content.
type fetchRequest struct {
	Link    string
	Reach   network.Reach
	Options FetchOptions
}

type fetchFunc func(ctx context.Context, session *fetch.Session, target hashtree.Link) error

// visiting calls do with what an operation needs to read from a system's peers, among them those of source, which may be zero.
func (l *local) visiting(req fetchRequest, system link.System, source link.Link, s streams, do func(fetch.Config) error) error {
	goal := network.Goal{Protocol: string(system), Ticket: source.Contact}
	if source.System != "" {
		goal.Topic = source.Meeting()
	}
	visit, err := l.network.Visit(req.Reach, goal)
	if err != nil {
		return err
	}
	defer visit.Close()
	return l.leased(func(lease *store.Lease) error {
		return do(l.withServers(l.fetchConfig(l.loops()[system], lease, visit, req.Options, s), req.Reach.Blossom, source))
	})
}

// fetch connects to the sources of target as needed, and calls do with what it names.
func (l *local) fetch(ctx context.Context, req fetchRequest, target link.Link, keep bool, s streams, do fetchFunc) (status fetch.Status, err error) {
	if req.Options.Version > 0 {
		return status, fault.Usage.Errorf("only a drive has versions, and this link never changes; leave out --version")
	}
	err = l.visiting(req, link.Hashtree, target, s, func(cfg fetch.Config) (err error) {
		cfg.Copy = keep
		status, err = fetch.Run(ctx, cfg, target, do)
		return err
	})
	return status, err
}

// fetchFeeds is fetch for feeds and drives. Source may be zero.
func (l *local) fetchFeeds(ctx context.Context, req fetchRequest, source link.Link, s streams, do func(context.Context, *fetch.Feeds) error) (status fetch.Status, err error) {
	err = l.visiting(req, link.Hypercore, source, s, func(cfg fetch.Config) (err error) {
		status, err = fetch.RunFeeds(ctx, cfg, do)
		return err
	})
	return status, err
}

func (l *local) fetchConfig(engine *loop.Loop, lease *store.Lease, visit *network.Visit, opts FetchOptions, s streams) fetch.Config {
	m := meter{report: s.Progress}
	return fetch.Config{
		Loop: engine, Store: lease, Sources: visit, Log: l.log, Raw: opts.Raw, Across: opts.DedupAcrossFeeds,
		Timeout: max(0, cmp.Or(opts.Timeout, DefaultTimeout)),
		Report: func(st fetch.Status) {
			m.update(time.Now(), Progress{Verified: st.Verified, Size: st.Size, Peers: st.Connected, Waiting: st.Waiting}, st.Received)
		},
	}
}
