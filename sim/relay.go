package sim

import (
	"time"

	"github.com/peer/peer/internal/swarm"
	frames "github.com/peer/peer/internal/wire/hashtree"
	"github.com/peer/peer/internal/wire/nostr"
)

// The sizes of real signals, and how many a relay keeps for a client that is not reading them.
const (
	helloSize       = 430
	descriptionSize = 1900
	maxRelayQueue   = 256
)

// relay is the world's one Nostr relay. It has no limit of its own on bandwidth.
type relay struct {
	members   map[nostr.PublicKey]*process
	listeners []*process // those that are subscribed to hellos
	outages   int
}

// subscriber is what the relay knows of a process.
type subscriber struct {
	member bool
	place  int // in listeners, plus one
	queued int
	redial *swarm.Redial
}

func (p *process) toHub() time.Duration { return p.world.delays[p.node.region][hub] }

func (p *process) reachRelay() {
	w := p.world
	switch {
	case p.dead:
	case w.relay.outages > 0:
		if p.redial == nil {
			p.redial = swarm.NewRedial(w.source())
		}
		w.after(p.redial.Pause(0), p.reachRelay)
	default:
		if w.relay.members == nil {
			w.relay.members = map[nostr.PublicKey]*process{}
		}
		w.relay.members[p.self.Key], p.member, p.listening, p.redial = p, true, false, nil
		p.negotiator.Joined()
		p.replan()
	}
}

func (p *process) leaveRelay() {
	if p.member {
		p.world.relay.listen(p, false)
		delete(p.world.relay.members, p.self.Key)
		p.member = false
	}
}

// StopRelay takes the Nostr relay down until the function that it returns is called. Connections stay.
func (w *World) StopRelay() (start func()) {
	w.relay.outages++
	for _, n := range w.nodes {
		if n.proc != nil && n.proc.member {
			n.proc.leaveRelay()
			n.proc.reachRelay()
		}
	}
	started := false
	return func() {
		if !started && !w.calm {
			started = true
			w.relay.outages--
		}
	}
}

func (r *relay) listen(p *process, on bool) {
	switch {
	case on && p.place == 0:
		r.listeners = append(r.listeners, p)
		p.place = len(r.listeners)
	case !on && p.place > 0:
		last := r.listeners[len(r.listeners)-1]
		r.listeners[p.place-1], last.place = last, p.place
		r.listeners, p.place = r.listeners[:len(r.listeners)-1], 0
	}
}

func (p *process) subscribe(on bool) {
	if w := p.world; p.member {
		w.after(p.toHub(), func() { w.relay.listen(p, on && p.member) })
	}
}

// posting is a signal on its way through the relay.
type posting struct {
	sender *process
	signal frames.Signal
	to     frames.Endpoint
	made   time.Time
	event  *nostr.Event // if signals are sealed
}

func (p *process) publish(sig frames.Signal, to frames.Endpoint) {
	if !p.member {
		return
	}
	sig.From = p.self
	post := &posting{sender: p, signal: sig, to: to, made: p.clock()}
	if p.world.cfg.SealSignals {
		post.seal()
	}
	p.world.agenda.push(p.world.now+p.toHub(), post)
}

// run passes a signal on when it reaches the relay.
func (post *posting) run() {
	w, size := post.sender.world, descriptionSize
	addressee, copies := w.relay.members[post.to.Key], 2
	switch {
	case post.signal.Type != frames.Hello:
	case post.signal.Knock: // every listener gets it too, and passes over it
		size, copies = helloSize, copies+len(w.relay.listeners)
	default:
		size, copies = helloSize, 1+len(w.relay.listeners)
		for _, p := range w.relay.listeners {
			post.deliver(p)
		}
	}
	if addressee != nil {
		post.deliver(addressee)
	}
	w.count(&w.stats.Signals, copies, copies*size)
}

func (post *posting) deliver(p *process) {
	w := p.world
	if p.queued >= maxRelayQueue || p == post.sender {
		return
	}
	p.queued++
	w.after(p.toHub(), func() {
		if p.queued--; !p.member {
			return
		}
		if sig, ok := post.open(p); ok {
			w.trace.add(w.now, string(sig.Type), post.sender.node.index, p.node.index, 0, nil)
			p.handle(sig, post.sender)
		}
	})
}
