package webrtc

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/swarm/relay"
	"github.com/peer/peer/internal/swarm/signal"
	"github.com/peer/peer/internal/wake"
	"github.com/peer/peer/internal/wire/hashtree"
	"github.com/peer/peer/internal/wire/nostr"
)

const helloSubscription = "hello"

// membership is our presence on one relay. The transport's lock guards it.
type membership struct {
	users    int
	mingling int   // of those, the ones that are there to meet anyone
	err      error // of the last attempt to connect
	leave    context.CancelFunc

	plan signal.Plan // what is yet to be done there
	due  chan struct{}
}

// add merges a plan with what the relay's writer has not got to.
func (m *membership) add(p signal.Plan) {
	if m.mingling == 0 {
		p.Listen, p.Hello = false, false
	}
	knocks := slices.Concat(m.plan.Knocks, p.Knocks)
	m.plan = signal.Plan{Listen: p.Listen, Hello: p.Hello || m.plan.Hello, Knocks: knocks[max(0, len(knocks)-signal.MaxPeers):]}
	wake.Up(m.due)
}

// Join stays on a relay, reconnecting as needed, until the function that it
// returns is called. Connections made there outlast the visit.
func (t *Transport) Join(url string) (leave func()) { return t.join(url, 1) }

// Wait is Join for a node that is there only to be called, and to call. It costs no traffic while nobody does.
func (t *Transport) Wait(url string) (leave func()) { return t.join(url, 0) }

func (t *Transport) join(url string, mingling int) (leave func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	m := t.relays[url]
	if m == nil {
		ctx, cancel := context.WithCancel(t.ctx)
		m = &membership{leave: cancel, due: make(chan struct{}, 1)}
		if t.relays[url] = m; ctx.Err() == nil {
			t.tasks.Go(func() { t.attend(ctx, url, m) })
		}
	}
	m.users, m.mingling = m.users+1, m.mingling+mingling
	return sync.OnceFunc(func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		if m.users, m.mingling = m.users-1, m.mingling-mingling; m.users == 0 {
			m.leave()
			delete(t.relays, url)
		}
	})
}

func (t *Transport) attend(ctx context.Context, url string, m *membership) {
	report := func(err error) {
		t.mu.Lock()
		defer t.mu.Unlock()
		if m.err = err; err == nil {
			m.plan = signal.Plan{}
			t.negotiator.Joined()
			t.replan()
		}
		t.notify()
	}
	redial := swarm.NewRedial(newRandom())
	for ctx.Err() == nil {
		var lasted time.Duration
		client, err := relay.Dial(ctx, t.cfg.Network, url, []nostr.Filter{hashtree.OwnFilter(t.self.Key, time.Now())})
		if err == nil {
			report(nil)
			began := time.Now()
			err, lasted = fmt.Errorf("relay %q: %w", url, t.converse(ctx, client, m)), time.Since(began)
		}
		report(err)
		wake.After(ctx, redial.Pause(lasted))
	}
}

// converse carries out plans and handles signals until the relay fails.
func (t *Transport) converse(ctx context.Context, client *relay.Client, m *membership) error {
	ctx, cancel := context.WithCancel(ctx)
	var writer sync.WaitGroup
	defer func() {
		cancel()
		client.Close()
		writer.Wait()
	}()
	writer.Go(func() {
		defer cancel()
		for listening, err := false, error(nil); err == nil; {
			select {
			case <-m.due:
			case <-ctx.Done():
				return
			}
			t.mu.Lock()
			plan := m.plan
			m.plan = signal.Plan{Listen: plan.Listen}
			t.mu.Unlock()
			listening, err = plan.Listen, t.carryOut(ctx, client, plan, listening)
		}
	})
	for {
		event, err := client.Next(ctx)
		if err != nil {
			return err
		}
		if sig, err := hashtree.OpenSignal(event, t.cfg.NostrKey, t.self.Session, time.Now()); err == nil {
			t.handle(sig, client)
		}
	}
}

func (t *Transport) carryOut(ctx context.Context, client *relay.Client, plan signal.Plan, listening bool) (err error) {
	switch {
	case plan.Listen && !listening:
		err = client.Subscribe(ctx, helloSubscription, hashtree.HelloFilter(time.Now()))
	case !plan.Listen && listening:
		err = client.Unsubscribe(ctx, helloSubscription)
	}
	hello := func(to nostr.PublicKey) {
		var event nostr.Event
		if err == nil {
			event, err = hashtree.HelloEvent(t.cfg.NostrKey, t.self.Session, to, time.Now())
		}
		if err == nil {
			err = client.Publish(ctx, event)
		}
	}
	for _, key := range plan.Knocks {
		hello(key)
	}
	if plan.Hello {
		hello(nostr.PublicKey{})
	}
	return err
}
