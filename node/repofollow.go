package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/peer/peer/internal/fault"
	engine "github.com/peer/peer/internal/replication/hppr"
	"github.com/peer/peer/internal/repository"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/units"
	"github.com/peer/peer/internal/wake"
	"github.com/peer/peer/internal/wire"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/internal/exporter"
	"github.com/peer/peer/node/internal/network"
	"github.com/peer/peer/node/internal/repofiles"
	"github.com/peer/peer/node/internal/reposync"
)

const (
	reviewEvery = 2 * time.Second
	gatherFor   = 100 * time.Millisecond // so that a burst of changes is one update
)

// placeState is what a member knows of a prefix, beside what the engine does.
type placeState struct {
	stock    map[protocol.Via]error // why each repository that is no node is not in step
	mirror   error                  // likewise
	received uint64
	at       time.Time
}

var errUnderWay = errors.New("it is under way")

func checkJoin(p link.Place, mirror string) error {
	if _, err := protocol.ParseShared(string(p.Prefix)); err != nil {
		return fault.Usage.Errorf("%w", err)
	} else if mirror != "" && !p.Prefix.InKey() {
		return fault.Usage.Errorf("only the Keys of one API can be files; for -o, join a link such as hppr://group/api//")
	}
	return nil
}

// nodesOf leaves out the peers that are no nodes if the link is HPPR's, since those are used in sessions and not kept connected.
func nodesOf(reach network.Reach, target link.Link) network.Reach {
	if target.System == link.HPPR {
		reach, _, _ = reach.Repos()
	}
	return reach
}

// followPlace keeps a prefix in step with the swarm's nodes, with any other repositories that were named, and with the mirror.
func (m *member) followPlace(ctx context.Context) error {
	_, sources, vias := m.reach().Repos()
	if id := m.target.Contact.ID; id != (wire.NodeID{}) {
		sources = append(sources, id)
	}
	prefix := m.target.Place.Prefix
	m.hppr.Post(engine.Join{Prefix: prefix, Sources: sources})
	defer m.hppr.Post(engine.Leave{Prefix: prefix})
	var tasks sync.WaitGroup
	defer tasks.Wait()
	m.notePlace(func(s *placeState) { s.stock = map[protocol.Via]error{} })
	for _, via := range vias {
		tasks.Go(func() {
			m.keepDoing(ctx, func(s *placeState, err error) { s.stock[via] = err }, func(ctx context.Context, again chan struct{}, done func()) error {
				return m.followStock(ctx, via, again, done)
			})
		})
	}
	if len(m.swarm().Path) > 0 {
		tasks.Go(func() { m.keepDoing(ctx, func(s *placeState, err error) { s.mirror = err }, m.mirrorPlace) })
	}
	for recorded := false; wake.After(ctx, reviewEvery); {
		complete, fetching := m.review()
		if m.visit.Hungry(!complete && !fetching); complete && !recorded {
			recorded = m.save(func(p *store.Pin) { p.Partial = false }) == nil // else it is tried again
		}
	}
	return nil
}

func (m *member) notePlace(change func(*placeState)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	change(&m.place)
}

// keepDoing runs a task again, less and less often, whenever it fails. The task is woken by each change under the prefix, and says when it has caught up.
func (m *member) keepDoing(ctx context.Context, note func(*placeState, error), task func(ctx context.Context, again chan struct{}, done func()) error) {
	again, prefix := make(chan struct{}, 1), m.target.Place.Prefix
	set := func(err error) { m.notePlace(func(s *placeState) { note(s, err) }) }
	defer m.repo.Watch(func(c repository.Change) {
		if slices.ContainsFunc(c.Events, func(e protocol.Event) bool { return prefix.Covers(e.Address.Prefix()) }) {
			wake.Up(again)
			set(errUnderWay)
		}
	})()
	set(errUnderWay)
	for wait := firstRetry; ctx.Err() == nil; wait = min(2*wait, latestRetry) {
		set(task(ctx, again, func() {
			if wait = firstRetry; len(again) == 0 {
				set(nil)
			}
		}))
		wake.After(ctx, wait)
	}
}

// next waits for a change, and a moment for more.
func next(ctx context.Context, again chan struct{}) error {
	select {
	case <-again:
		wake.After(ctx, gatherFor)
	case <-ctx.Done():
	}
	select {
	case <-again:
	default:
	}
	return context.Cause(ctx)
}

// followStock syncs with a repository whenever either side changes.
func (m *member) followStock(ctx context.Context, via protocol.Via, again chan struct{}, done func()) error {
	remote, err := m.openRepoClient(ctx, RepoOptions{Via: via.String()}, network.Reach{})
	if err != nil {
		return err
	}
	defer remote.Close() //nolint:errcheck // all has been acknowledged
	ctx, stop := context.WithCancelCause(ctx)
	var watching sync.WaitGroup
	defer watching.Wait()
	defer stop(nil)
	prefix, ready := m.target.Place.Prefix, make(chan struct{})
	watching.Go(func() {
		stop(remote.Watch(ctx, prefix, func() { close(ready) }, func(protocol.Event) error {
			wake.Up(again)
			return nil
		}))
	})
	select {
	case <-ready:
	case <-ctx.Done():
	}
	for err = context.Cause(ctx); err == nil; err = next(ctx, again) {
		result, err := reposync.Run(ctx, m.repo, remote.Client, reposync.Options{Prefix: prefix})
		if err = cmp.Or(err, result.Failure); err != nil {
			return err
		}
		done()
	}
	return err
}

// ownFiles reads the home's repository.
type ownFiles struct{ repository.Principal }

func (o ownFiles) Get(_ context.Context, a hppr.Address) (*hppr.Packet, error) {
	if !a.Hash.IsZero() { // it may have been detached since a mirror got it
		a = hppr.Address{Hash: a.Hash}
	}
	return o.Read(a)
}

func (o ownFiles) Headers(_ context.Context, a hppr.Address) (hppr.Head, error) {
	return o.Find(hppr.Address{Hash: a.Hash})
}

func (m *member) mirrorPlace(ctx context.Context, again chan struct{}, done func()) (err error) {
	for ; err == nil; err = next(ctx, again) {
		if err := m.applyPlace(ctx); err != nil {
			return err
		}
		done()
	}
	return err
}

// mirrored returns some versions as the tree that a mirror has: the Key's own file, or the folder below it.
func (m *member) mirrored(ctx context.Context, versions []hppr.Address) (repofiles.Folder, error) {
	source, root := ownFiles{m.repo.Owner()}, m.target.Place.Prefix.Parts().Coordinate
	if i := slices.IndexFunc(versions, func(a hppr.Address) bool { return a.Coordinate == root }); i >= 0 && !m.target.Place.Folder {
		head, err := source.Headers(ctx, versions[i])
		if err != nil {
			return repofiles.Folder{}, err
		}
		file, err := repofiles.File(source, head)
		return repofiles.Folder{Entry: file, Files: versions[i : i+1]}, err
	}
	return repofiles.Tree(ctx, source, root, versions)
}

func (m *member) applyPlace(ctx context.Context) error {
	var tips, applied []hppr.Address
	err := m.repo.Packets.Tips(m.target.Place.Prefix, func(a hppr.Address) bool {
		tips = append(tips, a)
		return true
	})
	s := m.swarm()
	if state, failed := m.home.Mirror(m.topic); s.Applied > 0 {
		applied, _ = protocol.ParseLines(state, hppr.ParseAddress) // without it, files that differ pass for the user's
		err = cmp.Or(err, failed)
	}
	if err != nil || len(tips)+len(applied) == 0 {
		return err
	}
	applied = slices.DeleteFunc(applied, func(a hppr.Address) bool { _, err := m.repo.Packets.Head(a.Hash); return err != nil })
	before, err := m.mirrored(ctx, applied)
	after, failed := m.mirrored(ctx, tips)
	if err = cmp.Or(err, failed); err != nil || slices.Equal(before.Files, after.Files) {
		return err
	}
	if err := exporter.Mirror(ctx, &before.Entry, after.Entry, string(s.Path), m.topic[:], m.conflict); err != nil {
		return err
	} else if err := m.home.SaveMirror(m.topic, protocol.JoinLines(after.Files)); err != nil || s.Applied > 0 {
		return err
	}
	return m.save(func(p *store.Pin) { p.Swarm.Applied = 1 })
}

// review sets how the swarm stands. It is complete if it is in step with any one peer, and so is the mirror.
func (m *member) review() (complete, fetching bool) {
	var status engine.Status
	m.hppr.Post(engine.Inspect{Prefix: m.target.Place.Prefix, Reply: func(s engine.Status) { status = s }})
	m.mu.Lock()
	defer m.mu.Unlock()
	s, failure := &m.place, status.Failure
	complete, fetching = status.InStep > 0 && status.Wanted == 0, status.Wanted > 0 || status.Peers > status.InStep+status.Refusing+status.Refused
	for _, err := range s.stock {
		if complete, fetching = complete || err == nil, fetching || errors.Is(err, errUnderWay); !errors.Is(err, errUnderWay) {
			failure = cmp.Or(failure, err)
		}
	}
	if s.mirror != nil && !errors.Is(s.mirror, errUnderWay) {
		failure, fetching = s.mirror, false
	}
	if now := time.Now(); now.Sub(s.at) >= reviewEvery/2 {
		m.progress.Rate = float64(max(status.Received, s.received)-s.received) / now.Sub(s.at).Seconds()
		s.received, s.at = status.Received, now
	}
	m.complete, m.progress.Verified, m.progress.Waiting = complete && s.mirror == nil, status.Received, ""
	switch group := m.target.Place.Prefix.Parts().Group; {
	case m.complete:
	case failure != nil:
		m.progress.Waiting = failure.Error()
	case fetching || complete:
	case status.Refusing > 0:
		m.progress.Waiting = fmt.Sprintf("this repository may read nothing from %s; an administrator there can run `peer repo member add %s %s`", units.Count(status.Refusing, "peer"), group, m.repo.Verifier())
	case status.Refused > 0:
		m.progress.Waiting = fmt.Sprintf("%s may not write here; add it with `peer repo member add %s VERIFIER`, or join with its ticket", units.Count(status.Refused, "peer"), group)
	default:
		m.progress.Waiting = "no peer follows that prefix yet"
	}
	return complete, fetching
}
