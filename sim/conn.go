package sim

import (
	"math"
	"slices"
	"time"

	"github.com/peer/peer/internal/replication"
	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/swarm/signal"
)

// streamSilence is how long libp2p takes to notice a dead connection: a keep-alive period, and its timeout.
const streamSilence = 40 * time.Second

// path is the way between two nodes.
type path struct {
	stream  bool // dialled by address; else a data channel
	relayed bool // through the TURN server
	latency time.Duration
}

func (p path) silence() time.Duration {
	if p.stream {
		return streamSilence
	}
	return signal.SilenceTimeout
}

// end is one side of a connection, and the direction that leaves it.
type end struct {
	path
	proc    *process
	other   *end
	id      replication.PeerID
	closed  bool
	attempt *attempt // that made it, if it is a data channel
	edge    int      // in the history
	since   time.Duration
	pipe
	channels [lanes]ordered
}

// connect opens a connection on both sides. Either side's roster may refuse it.
func (w *World) connect(a, b *process, way path, attempts [2]*attempt) {
	ends := [2]*end{{path: way, proc: a, attempt: attempts[0]}, {path: way, proc: b, attempt: attempts[1]}}
	ends[0].other, ends[1].other = ends[1], ends[0]
	w.noteOpen(ends[0])
	for _, e := range ends {
		e.shape()
		e.open()
	}
}

// shape sets the limits that a reliable transport would run into.
func (e *end) shape() {
	w, from, to := e.proc.world, e.proc.node, e.other.proc.node
	if e.relayed {
		e.ceiling = w.cfg.TURNRate
	}
	if w.cfg.Loss > 0 && e.latency > 0 { // Mathis's bound on a congestion window
		e.ceiling = slower(e.ceiling, Rate(1.22*packetPayload/(2*e.latency.Seconds()*math.Sqrt(w.cfg.Loss))))
	}
	if from.cfg.Behaviour == Slow {
		e.ceiling = slower(e.ceiling, trickle)
	}
	least := minWindow
	if e.window = maxWindow; e.stream {
		least = minStreamWindow
	}
	if rate := slower(from.cfg.Uplink, to.cfg.Downlink); rate > 0 {
		e.window = min(maxWindow, least+int(float64(rate)*(e.latency+w.cfg.Jitter).Seconds()))
	}
}

func (e *end) open() {
	p, other := e.proc, e.other.proc.node
	remote := swarm.Remote{ID: other.id, Name: other.name, Transport: streamTransport}
	if e.attempt != nil {
		remote.Transport, e.attempt.end = channelTransport, e
		p.negotiator.Connected(e.attempt.with)
	}
	replaced, err := p.roster.Admit(p.clock(), e, remote)
	if err != nil {
		e.close(true)
		return
	}
	p.world.serial++
	e.id, p.ends = replication.PeerID(p.world.serial), append(p.ends, e)
	p.ids = append(p.ids, e.id)
	for _, old := range replaced {
		old.close(true)
	}
	e.since = p.world.now
	for _, h := range p.hosts() {
		h.post(e.opened())
	}
	p.replan()
}

func (e *end) opened() replication.Opened {
	return replication.Opened{Peer: e.id, Node: e.other.proc.node.id, Name: e.other.proc.node.name, Native: true, Stream: e.stream}
}

// close ends this side. The other hears of it if there is a goodbye and it gets through, and else times out.
func (e *end) close(goodbye bool) {
	if e.closed {
		return
	}
	p, w := e.proc, e.proc.world
	e.closed = true
	e.discard()
	w.noteClose(e)
	if e.id != 0 {
		i := slices.Index(p.ids, e.id)
		p.ends, p.ids = slices.Delete(p.ends, i, i+1), slices.Delete(p.ids, i, i+1)
		p.roster.Remove(e)
		for _, h := range p.hosts() {
			h.post(replication.Closed{Peer: e.id})
		}
	}
	if delay := e.latency; !e.other.closed {
		if !goodbye || w.blocked(p.node, e.other.proc.node) {
			delay = e.silence()
		}
		w.after(delay, func() { e.other.close(true) })
	}
	if p.dead {
		return
	}
	if a := e.attempt; a != nil && p.attempts[a.with] == a {
		delete(p.attempts, a.with)
		p.negotiator.Ended(a.with)
		p.replan()
	}
	for _, k := range p.keeps {
		k.review()
	}
}

func (w *World) setupTime(way path) (d time.Duration) {
	for range w.cfg.SetupTrips {
		if d += 2*way.latency + w.upTo(w.cfg.Jitter); w.cfg.Loss > 0 && w.random.Float64() < 2*w.cfg.Loss {
			d += time.Second // a handshake has no measured round trip to go by
		}
	}
	return d
}
