package fetch

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/replication"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/node/internal/loop"
)

// Config is what one operation needs.
type Config struct {
	Loop    *loop.Loop // runs the system's engine
	Store   *store.Lease
	Sources Sources
	Log     *slog.Logger
	Timeout time.Duration // without progress; 0 for none
	Report  func(Status)  // called on one goroutine, several times a second unless nothing has changed for long

	Copy   bool // hashtree: put every block in the store, and not only the nodes
	Raw    bool // hashtree: take an encrypted block without its key as it is
	Across bool // feeds: do not download what another feed has
	Cache  bool // hashtree: keep the content that peers send, as far as the quota allows
	Frugal bool // feeds: download only a few MiB ahead of the reader
	Local  bool // read only what the store has, and tell no peer of it

	Servers  []Server // hashtree: where to turn when peers do not deliver
	Ticketed bool     // a peer is about to be dialled, and gets its chance before them
}

var (
	// ErrAbsent reports that a Local operation needs what the store lacks.
	ErrAbsent = fault.NotFound.Errorf("this node does not have that, and does not fetch it here")
	// ErrGaveUp matches the error of an operation to which no source has sent anything in time.
	ErrGaveUp = errors.New("gave up")
)

// Sources is the network, as one operation uses it.
type Sources interface {
	// Connect starts looking for peers. It is called at most once, when they are first needed.
	Connect() error
	// Trouble says why there is no peer, or "". Hopeless means that none can come.
	Trouble() (why string, hopeless bool)
	// Expected names the peers that are connected or may be in a moment, and counts
	// those that are out of reach. Roaming says that others may be about to turn up.
	Expected() (names []string, failed int, roaming bool)
	// Hungry says whether the operation is held up for want of a peer that has what it needs.
	Hungry(bool)
}

// Status is how an operation is going.
type Status struct {
	Size       uint64 // 0 until known
	Verified   uint64
	Received   uint64 // bytes from peers, counted before they are verified
	Fetched    uint64 // bytes of verified blocks from peers
	Connected  int    // peers now
	Sources    int    // peers that sent those blocks
	Transports []string
	Waiting    string // why nothing moves, or ""
}

const (
	lookEvery    = 50 * time.Millisecond
	explainAfter = time.Second
	// The longest between looks: with a timeout, while there is something to wait for, and while there is not.
	timedLook, waitingLook, restingLook = 250 * time.Millisecond, 2 * time.Second, time.Minute
	// A changed file will not change back, but another peer may have the block.
	changedPatience = 3 * time.Second
)

// pulse is what an engine says of an operation.
type pulse struct {
	received, fetched uint64
	sources           []replication.PeerID
	peers             int

	waiting   bool   // on peers
	resting   bool   // until a feed grows
	patient   bool   // for something that may not exist yet, so there is no timeout
	why       string // if there are peers
	changed   bool   // a shared file has
	corrupted bool   // a peer sent wrong bytes
	failure   error  // that ends the operation

	servers *serving // nil if the operation has none
}

// operation is what the sessions of all systems share.
type operation struct {
	cfg            Config
	connect        func() error
	size, verified atomic.Uint64
	sent           atomic.Uint64
	stirred        chan struct{} // a rest has ended

	// These belong to the watching goroutine.
	progress          uint64
	moved             time.Time
	counted           []replication.PeerID
	names, transports []string
}

func newOperation(cfg Config) *operation {
	return &operation{cfg: cfg, connect: sync.OnceValue(cfg.Sources.Connect), stirred: make(chan struct{}, 1), moved: time.Now()}
}

var lastID atomic.Uint64

func newID() replication.FetchID { return replication.FetchID(lastID.Add(1)) }

// Expect says how many bytes the operation will verify.
func (o *operation) Expect(size uint64) { o.size.Store(size) }

// Verified counts bytes towards that.
func (o *operation) Verified(bytes uint64) { o.verified.Add(bytes) }

// Sent counts bytes of an upload, which the rate goes by as it does by those that are received.
func (o *operation) Sent(bytes int) { o.sent.Add(uint64(bytes)) }

// watch calls do, reports on it, and cancels it if it cannot finish. It returns the final status.
func (o *operation) watch(ctx context.Context, take func() pulse, do func(context.Context) error) (Status, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	var watching sync.WaitGroup
	watching.Go(func() {
		timer := time.NewTimer(lookEvery)
		defer timer.Stop()
		for changed := time.Now(); ; {
			select {
			case <-ctx.Done():
				return
			case <-o.stirred:
				if time.Since(changed) > slowAfter {
					timer.Reset(lookEvery)
				}
				changed = time.Now()
				continue
			case <-timer.C:
			}
			before, p := o.progress, take()
			if err := o.look(time.Now(), p); err != nil {
				cancel(err)
			} else if o.progress != before {
				changed = time.Now()
			}
			timer.Reset(slower(changed, o.longestLook(p)))
		}
	})
	err := do(ctx)
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	cancel(nil)
	watching.Wait()
	return o.status(take()), err
}

const slowAfter = 8 * lookEvery

// slower returns the time until the next look at something that has not changed since then.
func slower(since time.Time, longest time.Duration) time.Duration {
	return min(max(time.Since(since)/(slowAfter/lookEvery), lookEvery), longest)
}

func (o *operation) longestLook(p pulse) time.Duration {
	if o.cfg.Timeout > 0 {
		return timedLook
	} else if p.resting {
		return restingLook
	}
	return waitingLook
}

// look returns why the operation must end, or nil.
func (o *operation) look(now time.Time, p pulse) error {
	// Time spent on the disk, or on a reader that is slow, is not time without progress.
	if progress := p.received + p.fetched + o.verified.Load(); !p.waiting || progress != o.progress {
		o.progress, o.moved = progress, now
	}
	if p.failure != nil {
		return p.failure
	}
	status, idle := o.status(p), now.Sub(o.moved)
	if p.waiting {
		if err := o.connect(); err != nil {
			return err
		}
		why, hopeless := o.reason(p)
		late := o.cfg.Timeout > 0 && idle >= o.cfg.Timeout && !p.patient
		switch {
		case p.changed && (hopeless || idle >= changedPatience && (p.servers == nil || p.servers.exhausted)):
			return fault.NotFound.Errorf("%s; it must be shared again, which gives a new link", why)
		case hopeless && p.servers != nil && p.corrupted:
			return fault.Refused.Errorf("%s; try another source", why)
		case hopeless:
			return fault.NotFound.Errorf("the content is not here, and %s", why)
		case late && p.corrupted:
			return fault.Refused.Errorf("gave up after %s without progress: %s; try another source", o.cfg.Timeout, why)
		case late:
			return fault.NotFound.Errorf("%w after %s without progress: %s; check that it is still shared, and run the same command to go on", ErrGaveUp, o.cfg.Timeout, why)
		case idle >= explainAfter:
			status.Waiting = why
		}
	}
	o.cfg.Sources.Hungry(status.Waiting != "" && !p.patient)
	o.cfg.Report(status)
	return nil
}

func (o *operation) reason(p pulse) (why string, hopeless bool) {
	if why = p.why; p.peers == 0 {
		why, hopeless = o.cfg.Sources.Trouble()
	}
	if p.changed {
		why = "a file has changed or gone since it was shared"
	} else if p.corrupted && (p.servers == nil || !p.servers.refused) {
		why = "a peer sent wrong bytes and was dropped, and no other has them"
	}
	switch {
	case p.servers == nil:
	case hopeless && !p.changed:
		return p.servers.why, p.servers.exhausted
	default:
		return p.servers.why + ", and " + why, hopeless && p.servers.exhausted
	}
	return why, hopeless
}

// status counts a peer once, however often it has reconnected.
func (o *operation) status(p pulse) Status {
	for _, id := range p.sources {
		i, counted := slices.BinarySearch(o.counted, id)
		if counted {
			continue
		}
		o.counted = slices.Insert(o.counted, i, id)
		if remote, ok := o.cfg.Loop.Remote(id); ok {
			o.names, o.transports = include(o.names, remote.Name), include(o.transports, remote.Transport)
		}
	}
	if p.servers != nil {
		for _, name := range p.servers.used {
			o.names, o.transports = include(o.names, name), include(o.transports, serverTransport)
		}
	}
	return Status{
		Size: o.size.Load(), Verified: o.verified.Load(), Received: p.received + o.sent.Load(), Fetched: p.fetched,
		Connected: p.peers, Sources: len(o.names), Transports: slices.Clone(o.transports),
	}
}

func include(sorted []string, s string) []string {
	if i, found := slices.BinarySearch(sorted, s); !found {
		return slices.Insert(sorted, i, s)
	}
	return sorted
}
