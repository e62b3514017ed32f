package fetch

import (
	"context"
	"slices"
	"time"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/units"
	engine "github.com/peer/peer/replication/hashtree"
)

// Sources is the network, as one operation uses it.
type Sources interface {
	// Connect starts looking for peers. It is called at most once, when a block is first missing.
	Connect() error
	// Trouble says why there is no peer, or "". Hopeless means that none can come.
	Trouble() (why string, hopeless bool)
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
	// A changed file will not change back, but another peer may have the block.
	changedPatience = 3 * time.Second
)

// watch follows a session, on one goroutine at a time.
type watch struct {
	*Session
	connected bool
	received  uint64
	moved     time.Time

	counted    int // of the engine's sources
	names      []string
	transports []string
}

func (w *watch) connect() error {
	if w.connected {
		return nil
	}
	w.connected = true
	return w.cfg.Sources.Connect()
}

// run returns why the operation must end, or nil when ctx does.
func (w *watch) run(ctx context.Context) error {
	ticker := time.NewTicker(lookEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
		}
		if err := w.look(time.Now(), w.inspect()); err != nil {
			return err
		}
	}
}

func (w *watch) look(now time.Time, s engine.Status) error {
	// Time spent on the disk, or on a reader that is slow, is not time without progress.
	if progress := s.Received + w.verified.Load(); s.Waiting == 0 || progress != w.received {
		w.received, w.moved = progress, now
	}
	status, idle := w.status(s), now.Sub(w.moved)
	if s.Waiting > 0 {
		if err := w.connect(); err != nil {
			return err
		}
		why, hopeless := w.reason(s)
		switch {
		case s.Changed > 0 && (hopeless || idle >= changedPatience):
			return fault.NotFound.Errorf("%s; it must be shared again, which gives a new link", why)
		case hopeless:
			return fault.NotFound.Errorf("the content is not here, and %s", why)
		case w.cfg.Timeout > 0 && idle >= w.cfg.Timeout && s.Corrupted > 0:
			return fault.Refused.Errorf("gave up after %s without progress: %s; try another source", w.cfg.Timeout, why)
		case w.cfg.Timeout > 0 && idle >= w.cfg.Timeout:
			return fault.NotFound.Errorf("gave up after %s without progress: %s; check that it is still shared, and run the same command to go on", w.cfg.Timeout, why)
		case idle >= explainAfter:
			status.Waiting = why
		}
	}
	w.cfg.Report(status)
	return nil
}

func (w *watch) reason(s engine.Status) (why string, hopeless bool) {
	if s.Peers == 0 {
		why, hopeless = w.cfg.Sources.Trouble()
	}
	switch {
	case s.Changed > 0:
		why = "a file has changed or gone since it was shared"
	case s.Corrupted > 0:
		why = "a peer sent wrong bytes and was dropped, and no other has them"
	case s.Peers == 0:
	case s.Missed > 0:
		why = "no connected peer has " + units.Count(s.Waiting, "block")
	default:
		why = "no answer yet from " + units.Count(s.Peers, "connected peer")
	}
	return why, hopeless
}

// status counts a peer once, however often it has reconnected.
func (w *watch) status(s engine.Status) Status {
	for ; w.counted < len(s.Sources); w.counted++ {
		if remote, ok := w.cfg.Loop.Remote(s.Sources[w.counted]); ok {
			w.names, w.transports = include(w.names, remote.Name), include(w.transports, remote.Transport)
		}
	}
	return Status{
		Size: w.size.Load(), Verified: w.verified.Load(), Received: s.Received, Fetched: s.Fetched,
		Connected: s.Peers, Sources: len(w.names), Transports: slices.Clone(w.transports),
	}
}

func include(sorted []string, s string) []string {
	if i, found := slices.BinarySearch(sorted, s); !found {
		return slices.Insert(sorted, i, s)
	}
	return sorted
}
