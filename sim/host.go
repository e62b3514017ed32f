package sim

import "github.com/peer/peer/internal/replication"

// host does for one engine of a process what a real node's loop does.
type host struct {
	proc    *process
	lane    lane
	stepper replication.Engine // the engine, unless a test has planted a bug; nil if there is none
	timer   alarm
}

func (h *host) start(p *process, l lane, engine replication.Engine) {
	w := p.world
	if *h = (host{p, l, engine, alarm{world: w, ring: func() { h.post(replication.Tick{}) }}}); w.plant != nil {
		h.stepper = w.plant(p.node, engine)
	}
}

func (h *host) stop() { h.stepper, h.timer.set = nil, false }

type turn struct {
	host  *host
	event replication.Event
}

// post gives the engine an event in this instant, once the current one is done with.
func (h *host) post(event replication.Event) {
	if h.stepper != nil {
		h.proc.world.turns = append(h.proc.world.turns, turn{h, event})
	}
}

// maxTurns is far more than one event sets off, unless an engine is going round in circles.
const maxTurns = 1 << 22

func (w *World) takeTurns() {
	for i := 0; i < len(w.turns); i++ {
		if t := w.turns[i]; i == maxTurns {
			w.fail(Quiet, t.host.proc.node, "it is busy for ever in one instant")
			break
		} else if !t.host.proc.dead {
			t.host.step(t.event)
		}
	}
	clear(w.turns)
	w.turns = w.turns[:0]
}

func (h *host) step(event replication.Event) {
	p, w := h.proc, h.proc.world
	for _, effect := range h.stepper.Step(p.clock(), event) {
		switch e := effect.(type) {
		case replication.Send:
			if to := p.endOf(e.Peer); to != nil {
				to.send(e.Message, h)
			} else {
				e.Message.Owner.Release()
			}
		case replication.Run:
			if p.node.cfg.DiskDelay == 0 {
				h.run(e)
			} else {
				w.after(w.upTo(p.node.cfg.DiskDelay), func() { h.run(e) })
			}
		case replication.Wake:
			h.timer.reset(p.when(e.At))
		case replication.Drop:
			p.drop(e)
		case replication.Throttle:
			if from := p.endOf(e.Peer); from != nil {
				from.channels[h.lane].throttled = e.On
				from.deliver(h.lane)
			}
		case replication.Answer:
			e.Deliver()
		}
	}
}

func (h *host) run(r replication.Run) {
	if p := h.proc; !p.dead {
		if result := r.Job(); !p.withholding {
			h.post(result)
		}
		p.withholding = false
	}
}
