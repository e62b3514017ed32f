package roots

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/swarm/relay"
	"github.com/peer/peer/internal/wake"
	"github.com/peer/peer/internal/wire/hashtree"
	"github.com/peer/peer/internal/wire/nostr"
)

const (
	// A filter's owners and names come to this many bytes at most, which stays within a relay's limit once they are quoted.
	filterBytes = 3500
	// A relay that has gone without a word shows only when it is spoken to.
	pingEvery = time.Minute
)

// Duty is what is to be done with one source: the names to hear of, each with whether the source is also given the versions that it lacks.
type Duty map[hashtree.RootID]bool

// Tracker stays subscribed to sources, and reconnects as needed. One goroutine at a time may use it.
type Tracker struct {
	archive *Archive
	dial    Dial
	log     *slog.Logger
	posts   map[Source]*post
	tasks   sync.WaitGroup
	crowded sync.Once
}

// post is the tracker's presence at one source.
type post struct {
	stop context.CancelFunc
	due  chan struct{}

	mu    sync.Mutex
	duty  Duty
	has   map[hashtree.RootID]nostr.EventID // the newest that it has sent or been sent, on this connection
	ended int                               // subscriptions whose stored events it has sent
}

// NewTracker returns one with no duties. The caller must Close it.
func (a *Archive) NewTracker(dial Dial, log *slog.Logger) *Tracker {
	return &Tracker{archive: a, dial: dial, log: log, posts: map[Source]*post{}}
}

// Assign sets all duties, which it keeps. It leaves a source that has none.
func (t *Tracker) Assign(ctx context.Context, duties map[Source]Duty) {
	for source, p := range t.posts {
		if len(duties[source]) == 0 {
			p.stop()
			delete(t.posts, source)
		}
	}
	for source, duty := range duties {
		if p := t.posts[source]; p != nil {
			p.mu.Lock()
			p.duty = duty
			p.mu.Unlock()
			wake.Up(p.due)
		} else if len(duty) > 0 {
			ctx, stop := context.WithCancel(ctx)
			p = &post{stop: stop, due: make(chan struct{}, 1), duty: duty}
			t.posts[source] = p
			t.tasks.Go(func() { t.attend(ctx, source, p) })
		}
	}
}

// Close leaves all sources.
func (t *Tracker) Close() {
	for _, p := range t.posts {
		p.stop()
	}
	t.tasks.Wait()
}

func (t *Tracker) attend(ctx context.Context, source Source, p *post) {
	for redial := swarm.NewRedial(rand.NewPCG(rand.Uint64(), 0)); ctx.Err() == nil; { //nolint:gosec // only for jitter
		var lasted time.Duration
		s, err := t.archive.open(ctx, t.dial, source)
		if began := time.Now(); err == nil {
			p.mu.Lock()
			p.has, p.ended = map[hashtree.RootID]nostr.EventID{}, 0
			p.mu.Unlock()
			both, ctx := errgroup.WithContext(ctx)
			both.Go(func() error { return t.listen(ctx, source, s, p) })
			both.Go(func() error { return t.speak(ctx, s, p) })
			err, lasted = both.Wait(), time.Since(began)
			s.Close()
		}
		t.log.Debug("not hearing of roots from a source", "source", source.String(), "cause", err)
		wake.After(ctx, redial.Pause(lasted))
	}
}

func (t *Tracker) listen(ctx context.Context, source Source, s *session, p *post) error {
	wanted := func(id hashtree.RootID) bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		_, is := p.duty[id]
		return is
	}
	for warned := false; ; {
		m, r, err := s.next(ctx, wanted)
		if err != nil {
			return err
		}
		p.mu.Lock()
		if newest, _ := t.archive.Get(r.RootID); m.Verb == nostr.VerbEvent && newest.Event.ID == r.Event.ID {
			p.has[r.RootID] = r.Event.ID
		} else if m.Verb == nostr.VerbEOSE {
			p.ended++
			wake.Up(p.due)
		}
		if p.mu.Unlock(); m.Verb != nostr.VerbOK || m.Accepted {
			continue
		} else if strings.HasPrefix(m.Text, "rate-limited") || strings.HasPrefix(m.Text, "error") {
			return verdict(m) // the next connection offers it again
		} else if !warned {
			t.log.Warn("a relay does not keep a name", "relay", source.String(), "cause", verdict(m))
			warned = true
		}
	}
}

// speak keeps the subscriptions as the duty has them and, once the source has said what it has, gives it what it lacks.
func (t *Tracker) speak(ctx context.Context, s *session, p *post) error {
	var (
		groups [][]hashtree.RootID
		asked  int
		pace   = rate.NewLimiter(relay.KeepRate*0.8, relay.KeepBurst/2)
		ping   = time.NewTicker(pingEvery)
	)
	defer ping.Stop()
	for {
		changed := t.archive.Changed()
		p.mu.Lock()
		duty, ended := p.duty, p.ended
		p.mu.Unlock()
		next := group(duty)
		if len(next) > relay.MaxSubscriptions { // one more would end the connection
			next = next[:relay.MaxSubscriptions]
			t.crowded.Do(func() {
				t.log.Warn("this home owns or follows more names than a relay will report on, so some are not kept up to date; leave some")
			})
		}
		sent, err := resubscribe(ctx, s, groups, next)
		if groups, asked = next, asked+sent; err == nil && ended >= asked {
			err = t.give(ctx, s, p, duty, pace)
		}
		if err != nil {
			return err
		}
		select {
		case <-changed:
		case <-p.due:
		case <-ping.C:
			if err := s.Ping(ctx); err != nil {
				return fmt.Errorf("it has fallen silent: %w", err)
			}
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

func (t *Tracker) give(ctx context.Context, s *session, p *post, duty Duty, pace *rate.Limiter) (err error) {
	for id, give := range duty {
		r, found := t.archive.Get(id)
		p.mu.Lock()
		lacks := give && found && p.has[id] != r.Event.ID
		if lacks {
			p.has[id] = r.Event.ID
		}
		if p.mu.Unlock(); !lacks {
			continue
		} else if err = pace.Wait(ctx); err == nil {
			err = s.Publish(ctx, r.Event)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// group parts a duty's names into those of one subscription each, the same way each time.
func group(duty Duty) (groups [][]hashtree.RootID) {
	size, last := filterBytes, nostr.PublicKey{}
	for _, id := range slices.SortedFunc(maps.Keys(duty), func(a, b hashtree.RootID) int {
		return strings.Compare(string(a.Owner[:])+a.Name, string(b.Owner[:])+b.Name)
	}) {
		if size += len(id.Name) + 2; id.Owner != last {
			size, last = size+len(id.Owner)+2, id.Owner
		}
		if size > filterBytes {
			groups, size = append(groups, nil), len(id.Name)
		}
		groups[len(groups)-1] = append(groups[len(groups)-1], id)
	}
	return groups
}

func resubscribe(ctx context.Context, s *session, old, next [][]hashtree.RootID) (sent int, err error) {
	for i := 0; i < max(len(old), len(next)) && err == nil; i++ {
		if name := "roots" + strconv.Itoa(i); i >= len(next) {
			err = s.Unsubscribe(ctx, name)
		} else if i >= len(old) || !slices.Equal(old[i], next[i]) {
			sent, err = sent+1, s.Subscribe(ctx, name, hashtree.RootFilter(next[i]...))
		}
	}
	return sent, err
}
