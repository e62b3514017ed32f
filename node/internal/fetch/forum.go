package fetch

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/forest"
	"github.com/peer/peer/internal/replication"
	engine "github.com/peer/peer/internal/replication/arbor"
	"github.com/peer/peer/internal/wake"
	"github.com/peer/peer/merkle/arbor"
)

const (
	pollEvery = 10 * time.Millisecond
	// How long a writer that is about to stop waits for a peer to take its post, and then for the others.
	deliverPatience, restPatience = 5 * time.Second, 500 * time.Millisecond
)

// Forum is one operation's part in an Arbor community. It is safe for concurrent use.
type Forum struct {
	cfg    Config
	forest *forest.Forest
	named  func() []string
	fetch  replication.FetchID
	// Target is the community or the post that was asked for. If it is zero, the relays' lists of communities are fetched.
	Target arbor.ID

	mu        sync.Mutex
	community arbor.ID // Target, until that turns out to be a reply
	sources   []string
}

// JoinForum follows the community that a node is in, until Close. Named gives the peers that are asked for it outright.
func JoinForum(cfg Config, nodes *forest.Forest, target arbor.ID, named func() []string) *Forum {
	f := &Forum{cfg: cfg, forest: nodes, named: named, fetch: newID(), Target: target, community: target, sources: named()}
	if n, _ := nodes.Get(target); n != nil && n.Type == arbor.Reply { // a failure comes up again when it is read
		f.community = n.Community
	}
	cfg.Loop.Post(engine.Join{Fetch: f.fetch, Community: f.community, Sources: f.sources})
	return f
}

// Close stops following.
func (f *Forum) Close() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.cfg.Loop.Post(engine.Leave{Fetch: f.fetch, Community: f.community})
	f.named = nil
}

// Look returns how the community stands, and whether Target is here. It also takes up any change in the sources.
func (f *Forum) Look() (status engine.Status, held bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	held, _ = f.forest.Has(f.Target) // as above
	f.cfg.Loop.Post(engine.Inspect{Community: f.community, Reply: func(s engine.Status) { status = s }})
	if f.named == nil {
		return status, held
	}
	sources, moved := f.named(), !status.Within.IsZero() && f.community == f.Target
	if moved {
		f.cfg.Loop.Post(engine.Leave{Fetch: f.fetch, Community: f.community})
		f.community, status = status.Within, engine.Status{Busy: 1}
	}
	if moved || !slices.Equal(sources, f.sources) {
		f.sources = sources
		f.cfg.Loop.Post(engine.Join{Fetch: f.fetch, Community: f.community, Sources: sources})
	}
	return status, held
}

// Why says what an operation that lacks Target is waiting for. Hopeless means that it cannot come.
func (f *Forum) Why(status engine.Status) (why string, hopeless bool) {
	switch {
	case status.Failure != nil:
		return status.Failure.Error(), false
	case status.Busy > 0:
		return "a peer has yet to answer", false
	case len(status.Peers) > 0 || len(f.cfg.Loop.Connected()) > 0:
		return "no peer that is connected has that forum", false
	}
	return f.cfg.Sources.Trouble()
}

// dialling counts the sources that may be connected in a moment.
func (f *Forum) dialling(status engine.Status) (count int) {
	expected, _, _ := f.cfg.Sources.Expected()
	for _, name := range f.named() {
		if slices.Contains(expected, name) && !slices.Contains(status.Peers, name) {
			count++
		}
	}
	return count
}

// CatchUp waits until Target is here with all that the peers have of its community. If it is here already, that will do when no peer can be reached.
// Kept says that the node has been following it anyway, so there is nobody new to wait for.
func (f *Forum) CatchUp(ctx context.Context, kept bool) (engine.Status, error) {
	var received uint64
	for began, moved := time.Now(), time.Now(); ; {
		status, held := f.Look()
		if status.Received != received {
			received, moved = status.Received, time.Now()
		}
		idle, report := time.Since(moved), Status{Received: received, Verified: received, Connected: len(status.Peers)}
		late := f.cfg.Timeout > 0 && idle >= f.cfg.Timeout
		if held = held || f.Target.IsZero() && status.InStep > 0; held && (late || f.settled(status, kept, time.Since(began), idle)) {
			f.warn(status)
			return status, nil
		} else if why, hopeless := f.Why(status); !held && hopeless {
			return status, fault.NotFound.Errorf("the forum is not here, and %s", why)
		} else if late {
			return status, fault.NotFound.Errorf("gave up after %s without progress: %s; check the link, and that a node which has it is running", f.cfg.Timeout, why)
		} else if idle >= explainAfter && !held {
			report.Waiting = why
		}
		f.cfg.Sources.Hungry(report.Waiting != "")
		if f.cfg.Report(report); !wake.After(ctx, max(pollEvery, min(idle/8, timedLook))) {
			return status, context.Cause(ctx)
		}
	}
}

func (f *Forum) settled(status engine.Status, kept bool, waited, idle time.Duration) bool {
	_, _, roaming := f.cfg.Sources.Expected()
	switch answered := status.InStep > 0; {
	case status.Busy > 0:
		return idle >= stallPatience || answered && idle >= roamPatience
	case kept:
		return true
	case f.dialling(status) > 0:
		return waited >= dialPatience || answered && waited >= roamPatience
	case !answered && len(status.Peers) == 0 && (roaming || len(f.cfg.Loop.Connected()) > 0):
		return waited >= roamPatience
	}
	return true
}

func (f *Forum) warn(status engine.Status) {
	_, failed, _ := f.cfg.Sources.Expected()
	switch {
	case status.Failure != nil:
		f.cfg.Log.Warn("some of the forum's posts could not be fetched", "cause", status.Failure)
	case status.InStep == 0 && failed+status.Busy+f.dialling(status) > 0:
		f.cfg.Log.Warn("a peer is out of reach, so this goes by the copy of the forum that is here, which may be behind")
	}
}

// Deliver waits a few seconds for the connected peers to say that they have a node, and returns how many do.
func (f *Forum) Deliver(ctx context.Context, n *arbor.Node) int {
	var (
		mu      sync.Mutex
		holders = map[string]bool{}
	)
	deadline := time.Now().Add(deliverPatience)
	for wait := pollEvery; ; wait = min(2*wait, timedLook) {
		f.cfg.Loop.Post(engine.Confirm{Community: n.Community, Node: n.ID, Reply: func(peer string) {
			mu.Lock()
			defer mu.Unlock()
			holders[peer] = true
		}})
		going := wake.After(ctx, wait)
		status, _ := f.Look()
		mu.Lock()
		count := len(holders)
		if mu.Unlock(); count > 0 && time.Until(deadline) > restPatience {
			deadline = time.Now().Add(restPatience)
		}
		if !going || count >= len(slices.Compact(slices.Sorted(slices.Values(status.Peers)))) || time.Now().After(deadline) {
			return count
		}
	}
}
