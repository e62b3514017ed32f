package node

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	forumengine "github.com/peer/peer/internal/replication/arbor"
	engine "github.com/peer/peer/internal/replication/hashtree"
	repoengine "github.com/peer/peer/internal/replication/hppr"
	feedengine "github.com/peer/peer/internal/replication/hypercore"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/units"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/merkle/hypercore"
	"github.com/peer/peer/node/internal/fetch"
)

// VerifyOptions say what to do about damage.
type VerifyOptions struct {
	FetchOptions
	// Repair fetches from peers what is damaged or missing, and drops it if nothing keeps it.
	Repair bool
}

// Verified is what Verify found. The counts are of blocks.
type Verified struct {
	Checked  uint64 `json:"checked"`
	Corrupt  uint64 `json:"corrupt"`
	Missing  uint64 `json:"missing"`  // from what is pinned, as when a shared file has changed
	Repaired uint64 `json:"repaired"` // of those two, the ones that are now right, or gone and not needed
	// Problems says what is still wrong.
	Problems []string `json:"problems,omitempty"`
}

type verifyRequest struct {
	Fetch  fetchRequest
	Repair bool
}

// Verify reads and checks all that the home holds and shares. Damage is in the result, and is no error.
func (n *Node) Verify(ctx context.Context, opts VerifyOptions) (Verified, error) {
	return verifyOp.call(ctx, n, verifyRequest{fetchRequest{Reach: n.reach, Options: opts.FetchOptions}, opts.Repair}, streams{Progress: opts.Progress})
}

func (l *local) verify(ctx context.Context, req verifyRequest, s streams) (Verified, error) {
	report := importProgress(s)
	check := func(drop bool) (store.Report, error) {
		return l.store.Verify(ctx, drop, func(bytes uint64) { report(hashtree.Totals{Size: bytes}) })
	}
	found, err := check(req.Repair)
	v, left := Verified{Checked: found.Checked, Corrupt: found.Corrupt, Missing: found.Missing}, found
	if err == nil && req.Repair && v.Corrupt+v.Missing > 0 {
		l.hppr.Post(repoengine.Changed{Rights: true}) // which has its swarms compare again, and so bring what is damaged
		l.arbor.Post(forumengine.Recheck{})
		v.Problems = l.repair(ctx, req.Fetch, found)
		left, err = check(false)
		v.Repaired = v.Corrupt + v.Missing - min(v.Corrupt+v.Missing, left.Corrupt+left.Missing)
	}
	if left.Corrupt+left.Missing == 0 {
		v.Problems = nil
		return v, err
	}
	for _, p := range left.Pins {
		problem := fmt.Sprintf("%q lacks a good copy of %s", cmp.Or(p.Name, "a pin"), units.Count(len(p.Blocks), "block"))
		if roleOf(p.Pin) == RoleShared && len(left.Changed) > 0 {
			problem += fmt.Sprintf("; if that share is out of date, end it with `peer leave %s`", p.Swarm.Topic.Short())
		}
		v.Problems = append(v.Problems, problem)
	}
	for _, f := range left.Feeds {
		v.Problems = append(v.Problems, fmt.Sprintf("the feed %s lacks a good copy of %s", f.Key.Discovery().Short(), units.Count(f.Blocks.Count(), "block")))
	}
	for _, a := range left.Packets {
		v.Problems = append(v.Problems, fmt.Sprintf("the packet %s is damaged; after --repair, a sync, a swarm or an import brings it again", a))
	}
	if left.Nodes > 0 {
		v.Problems = append(v.Problems, units.Count(left.Nodes, "forum node")+" cannot be read; after --repair, a swarm or an import brings that again")
	}
	for _, path := range left.Changed {
		v.Problems = append(v.Problems, fmt.Sprintf("%q has changed or gone since it was shared", path))
	}
	if len(v.Problems) == 0 {
		v.Problems = []string{"only blocks that nothing keeps are damaged"}
	}
	return v, err
}

// repair fetches what a report names, all at once so that the timeouts run together. It returns why any failed.
func (l *local) repair(ctx context.Context, req fetchRequest, found store.Report) (failures []string) {
	const atOnce = 16
	var (
		tasks errgroup.Group
		mu    sync.Mutex
	)
	tasks.SetLimit(atOnce)
	try := func(p store.Pin, do func(fetchRequest, link.Link) error) {
		tasks.Go(func() error {
			each := req
			if p.Swarm != nil {
				each.Reach = l.remembering(req.Reach, *p.Swarm)
			}
			target, _ := link.Parse(p.Link)
			if err := do(each, target); err != nil {
				mu.Lock()
				defer mu.Unlock()
				failures = append(failures, fmt.Sprintf("cannot repair %q: %v", cmp.Or(p.Name, "a pin"), err))
			}
			return nil
		})
	}
	for _, p := range found.Pins {
		try(p.Pin, func(req fetchRequest, target link.Link) error { return l.refetchBlocks(ctx, req, target, p.Blocks) })
	}
	pins, _ := l.store.Pins() // only for where to look
	for _, f := range found.Feeds {
		var p store.Pin
		if i := slices.IndexFunc(pins, func(p store.Pin) bool { return slices.Contains(p.Feeds, f.Key) }); i >= 0 {
			p = pins[i]
		}
		try(p, func(req fetchRequest, target link.Link) error { return l.refetchFeed(ctx, req, target, f) })
	}
	_ = tasks.Wait() // they put their errors in failures
	return failures
}

func (l *local) refetchBlocks(ctx context.Context, req fetchRequest, source link.Link, blocks []hashtree.Hash) error {
	defer l.hashtree.Post(engine.Stocked{})
	return l.visiting(req, link.Hashtree, source, streams{}, func(cfg fetch.Config) error {
		return cmp.Or(fetch.Blocks(ctx, cfg, blocks), l.store.Sync())
	})
}

func (l *local) refetchFeed(ctx context.Context, req fetchRequest, source link.Link, damaged store.DamagedFeed) error {
	_, err := l.fetchFeeds(ctx, req, source, streams{}, func(ctx context.Context, session *fetch.Feeds) error {
		f, err := session.Join(damaged.Key)
		if err != nil {
			return err
		}
		return f.Fill(ctx, damaged.Blocks, 0)
	})
	return err
}

const (
	maxHealing   = 64
	healPatience = time.Hour // after which the next read that finds the damage begins again
)

// healing is the damage that reads have found, and that is being fetched again.
type healing struct {
	found   atomic.Uint64
	count   atomic.Int64
	running sync.Map // by name
}

func (l *local) storeEvents() store.Events {
	req := fetchRequest{Options: FetchOptions{Timeout: healPatience}}
	return store.Events{
		FeedEvicted: func(f *store.Feed) { l.hypercore.Post(feedengine.Stocked{Feed: f}) },
		Damaged: func(h hashtree.Hash) {
			l.heal(h.Short(), func(ctx context.Context) error { return l.refetchBlocks(ctx, req, link.Link{}, []hashtree.Hash{h}) })
		},
		FeedDamaged: func(f *store.Feed, block uint64) {
			l.heal(fmt.Sprint(f.Key().Discovery().Short(), "/", block), func(ctx context.Context) error {
				return l.refetchFeed(ctx, req, link.Link{}, store.DamagedFeed{Key: f.Key(), Blocks: hypercore.Set{hypercore.One(block)}})
			})
		},
	}
}

// heal fetches a damaged block again in the background, if the node is a lasting one that is online.
func (l *local) heal(name string, refetch func(context.Context) error) {
	h := &l.healing
	h.found.Add(1)
	if !l.online() || h.count.Load() >= maxHealing {
		return
	} else if _, running := h.running.LoadOrStore(name, true); running {
		return
	}
	h.count.Add(1)
	l.background.spawn(func(ctx context.Context) {
		defer h.count.Add(-1)
		defer h.running.Delete(name)
		if err := refetch(ctx); err == nil {
			l.log.Info("a damaged block has been fetched again", "block", name)
		} else if ctx.Err() == nil {
			l.log.Warn("cannot fetch a damaged block again; `peer verify` says what lacks it", "block", name, "cause", err)
		}
	})
}
