package sim

import (
	"strconv"

	"github.com/peer/peer/internal/swarm/signal"
	frames "github.com/peer/peer/internal/wire/hashtree"
)

// signalling is the part of a process that does for a negotiator what the WebRTC transport does.
type signalling struct {
	self        frames.Endpoint
	negotiator  *signal.Negotiator // nil if the node is not on the relay
	signalTimer alarm
	attempts    map[frames.Endpoint]*attempt
	listening   bool
	subscriber
}

// attempt is one side's peer connection.
type attempt struct {
	with  frames.Endpoint
	offer string // its description, which the answer repeats
	end   *end   // once it is open
}

func (p *process) joinRelay() {
	w := p.world
	p.self = frames.Endpoint{Key: p.node.key.public, Session: strconv.FormatUint(w.random.Uint64()|1<<63, 32)}
	p.negotiator, p.attempts = signal.New(p.self, w.cfg.Mesh, w.source()), map[frames.Endpoint]*attempt{}
	p.signalTimer = alarm{world: w, ring: p.replan}
	w.after(w.setupTime(path{latency: p.toHub()}), p.reachRelay)
}

func (p *process) replan() {
	if p.negotiator == nil {
		return
	}
	plan := p.negotiator.Plan(p.clock())
	p.signalTimer.reset(p.when(plan.Wake))
	if plan.Listen != p.listening {
		p.listening = plan.Listen
		p.subscribe(plan.Listen)
	}
	for _, key := range plan.Knocks {
		p.publish(frames.Signal{Type: frames.Hello, Knock: true}, frames.Endpoint{Key: key})
	}
	if plan.Hello {
		p.publish(frames.Signal{Type: frames.Hello}, frames.Endpoint{})
	}
	for _, with := range plan.Drop {
		a := p.attempts[with]
		if delete(p.attempts, with); a != nil && a.end != nil {
			a.end.close(true)
		}
	}
}

func (p *process) handle(sig frames.Signal, sender *process) {
	w := p.world
	if sig.Type == frames.Hello && !p.roster.Wants(p.clock(), sender.node.name) {
		return
	}
	switch p.negotiator.Handle(p.clock(), sig).Verb {
	case signal.Offer:
		w.serial++
		a := &attempt{with: sig.From, offer: strconv.FormatUint(w.serial, 10)}
		p.attempts[sig.From] = a
		p.publish(frames.Signal{Type: frames.Offer, SDP: a.offer, Native: true}, sig.From)
	case signal.Answer:
		p.attempts[sig.From] = &attempt{with: sig.From, offer: sig.SDP}
		p.publish(frames.Signal{Type: frames.Answer, SDP: sig.SDP, Native: true}, sig.From)
	case signal.Complete:
		p.handshake(sender)
	default:
	}
	p.replan()
}

// handshake opens the connection if ICE would. If not, both attempts time out.
func (p *process) handshake(q *process) {
	w, ours, theirs := p.world, p.attempts[q.self], q.attempts[p.self]
	way, routed := w.route(p.node, q.node)
	if !routed || theirs == nil || theirs.offer != ours.offer {
		return
	}
	w.after(w.setupTime(way), func() {
		if !p.dead && !q.dead && p.attempts[q.self] == ours && q.attempts[p.self] == theirs && !w.severed(p.node, q.node) {
			w.connect(p, q, way, [2]*attempt{ours, theirs})
		}
	})
}
