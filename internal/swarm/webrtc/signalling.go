package webrtc

import (
	"context"
	"crypto/rand"
	mathrand "math/rand/v2"
	"time"

	"github.com/peer/peer/internal/swarm/relay"
	"github.com/peer/peer/internal/swarm/signal"
	"github.com/peer/peer/internal/wire/hashtree"
)

func newRandom() mathrand.Source { return mathrand.NewPCG(mathrand.Uint64(), mathrand.Uint64()) } //nolint:gosec // only for jitter

// replan carries out the negotiator's plan. The caller holds the lock.
func (t *Transport) replan() {
	if t.ctx.Err() != nil {
		return
	}
	plan := t.negotiator.Plan(time.Now())
	for _, with := range plan.Drop {
		if c := t.conns[with]; c != nil {
			c.cancel()
			delete(t.conns, with)
		}
	}
	for _, m := range t.relays {
		m.add(plan)
	}
	t.timer.Reset(time.Until(plan.Wake))
}

// update reports something to the negotiator.
func (t *Transport) update(report func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	report()
	t.replan()
}

func (t *Transport) wants(e hashtree.Endpoint) bool {
	t.mu.Lock()
	name, known := t.names[e]
	t.mu.Unlock()
	return !known || t.cfg.Wants == nil || t.cfg.Wants(name)
}

func (t *Transport) handle(sig hashtree.Signal, via *relay.Client) {
	// An offer is taken even from a node that is connected some other way: it may know that to be dead.
	if sig.Type == hashtree.Hello && !t.wants(sig.From) {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ctx.Err() != nil {
		return
	}
	defer t.replan()
	action, c := t.negotiator.Handle(time.Now(), sig), t.conns[sig.From]
	switch action.Verb {
	case signal.Ignore:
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
