package webrtc

import (
	"context"
	"crypto/rand"
	"fmt"
	"sync"
	"time"

	"github.com/peer/peer/swarm"
	"github.com/peer/peer/swarm/relay"
	"github.com/peer/peer/swarm/signal"
	"github.com/peer/peer/wire/hashtree"
)

const (
	helloEvery  = 10 * time.Second
	minHelloGap = 100 * time.Millisecond
)

// membership is our presence on one relay. The transport's lock guards users and err.
type membership struct {
	users int
	err   error // of the last attempt to connect
	leave context.CancelFunc
	greet chan struct{}
}

func (m *membership) sayHello() {
	select {
	case m.greet <- struct{}{}:
	default:
	}
}

// Join stays on a relay, reconnecting as needed, until the function that it
// returns is called. Connections made there outlast the visit.
func (t *Transport) Join(url string) (leave func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	m := t.relays[url]
	if m == nil {
		ctx, cancel := context.WithCancel(t.ctx)
		m = &membership{leave: cancel, greet: make(chan struct{}, 1)}
		if t.relays[url] = m; ctx.Err() == nil {
			t.tasks.Go(func() { t.attend(ctx, url, m) })
		}
	}
	m.users++
	m.sayHello()
	return sync.OnceFunc(func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		if m.users--; m.users == 0 {
			m.leave()
			delete(t.relays, url)
		}
	})
}

func (t *Transport) attend(ctx context.Context, url string, m *membership) {
	report := func(err error) {
		t.mu.Lock()
		defer t.mu.Unlock()
		m.err = err
		t.notify()
	}
	for failures := 0; ctx.Err() == nil; failures++ {
		client, err := relay.Dial(ctx, t.cfg.Network, url, hashtree.Filters(t.self.Key, time.Now()))
		if err == nil {
			report(nil)
			began := time.Now()
			if err = fmt.Errorf("relay %q: %w", url, t.converse(ctx, client, m)); time.Since(began) > helloEvery {
				failures = 0
			}
		}
		report(err)
		select {
		case <-time.After(swarm.Backoff(failures)):
		case <-ctx.Done():
		}
	}
}

// converse says hello and handles signals until the relay fails.
func (t *Transport) converse(ctx context.Context, client *relay.Client, m *membership) error {
	ctx, cancel := context.WithCancel(ctx)
	var greeter sync.WaitGroup
	defer func() {
		cancel()
		client.Close()
		greeter.Wait()
	}()
	greeter.Go(func() {
		defer cancel()
		for t.hello(ctx, client, m) {
		}
	})
	for {
		event, err := client.Next(ctx)
		if err != nil {
			return err
		}
		if sig, err := hashtree.OpenSignal(event, t.cfg.NostrKey, t.self.Session, time.Now()); err == nil {
			t.handle(sig, client, m)
		}
	}
}

// hello announces the node, if it has room, and waits until it should do so again.
func (t *Transport) hello(ctx context.Context, client *relay.Client, m *membership) bool {
	t.mu.Lock()
	hasRoom := t.negotiator.HasRoom()
	t.mu.Unlock()
	select {
	case <-m.greet: // this hello answers it
	default:
	}
	if hasRoom {
		event, err := hashtree.HelloEvent(t.cfg.NostrKey, t.self.Session, time.Now())
		if err != nil || client.Publish(ctx, event) != nil {
			return false
		}
	}
	for _, wait := range []struct {
		time.Duration
		early <-chan struct{}
	}{{minHelloGap, nil}, {helloEvery, m.greet}} {
		select {
		case <-time.After(wait.Duration):
		case <-wait.early:
		case <-ctx.Done():
			return false
		}
	}
	return true
}

func (t *Transport) wants(e hashtree.Endpoint) bool {
	t.mu.Lock()
	name, known := t.names[e]
	t.mu.Unlock()
	return !known || t.cfg.Wants == nil || t.cfg.Wants(name)
}

func (t *Transport) handle(sig hashtree.Signal, via *relay.Client, m *membership) {
	// An offer is taken even from a node that is connected some other way: it may know that to be dead.
	if sig.Type == hashtree.Hello && !t.wants(sig.From) {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ctx.Err() != nil {
		return
	}
	action, c := t.negotiator.Handle(sig), t.conns[sig.From]
	switch action.Verb {
	case signal.Ignore:
		return
	case signal.Greet:
		m.sayHello()
		return
	case signal.Offer, signal.Answer:
		if c != nil {
			c.cancel()
		}
		c = t.newConn(sig, via, action.Verb == signal.Offer)
		t.conns[sig.From] = c
		t.tasks.Go(c.run)
	case signal.Complete:
		c.answer <- sig // once for each connection, and it has room for one
	case signal.AddCandidates:
	}
	for _, candidate := range action.Candidates {
		c.candidates <- candidate // it has room for as many as the negotiator allows
	}
}

// send delivers our description to the other side.
func (c *conn) send(ctx context.Context, kind hashtree.SignalType, sdp string) error {
	sig := hashtree.Signal{Type: kind, From: c.t.self, SDP: sdp, FullID: c.first.FullID, Native: true}
	event, err := sig.Envelope(c.first.From, time.Now(), rand.Reader)
	if err != nil {
		return err
	}
	return c.via.Publish(ctx, event)
}
