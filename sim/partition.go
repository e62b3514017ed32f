package sim

import "slices"

// cut stops packets from one set of nodes to another.
type cut struct {
	from, to []bool // by node index
	healed   bool
}

func (c *cut) stops(from, to *Node) bool {
	return from.index < len(c.from) && to.index < len(c.to) && c.from[from.index] && c.to[to.index]
}

func (w *World) blocked(from, to *Node) bool {
	for _, c := range w.cuts {
		if c.stops(from, to) {
			return true
		}
	}
	return false
}

// severed reports whether no connection can be made: a handshake needs both directions.
func (w *World) severed(a, b *Node) bool { return w.blocked(a, b) || w.blocked(b, a) }

// Block loses every packet from some nodes to others, until the function that
// it returns is called. Packets the other way still arrive, and all can still
// reach the relay. A connection that is blocked for long enough times out.
func (w *World) Block(from, to []*Node) (heal func()) {
	c := &cut{from: w.set(from), to: w.set(to)}
	w.cuts = append(w.cuts, c)
	w.trace.add(w.now, "block", len(from), len(to), 0, nil)
	w.eachEnd(func(e *end) {
		if c.stops(e.proc.node, e.other.proc.node) {
			w.after(e.silence(), func() {
				if !c.healed {
					e.close(true)
					e.other.close(true)
				}
			})
		}
	})
	return func() { w.heal(c) }
}

// Partition is Block in both directions.
func (w *World) Partition(a, b []*Node) (heal func()) {
	there, back := w.Block(a, b), w.Block(b, a)
	return func() {
		there()
		back()
	}
}

func (w *World) heal(c *cut) {
	if c.healed {
		return
	}
	c.healed = true
	w.cuts = slices.DeleteFunc(w.cuts, func(each *cut) bool { return each == c })
	w.trace.add(w.now, "heal", 0, 0, 0, nil)
	w.eachEnd(func(e *end) {
		for _, s := range e.held {
			w.agenda.push(w.now, s)
		}
		e.held = nil
	})
}

func (w *World) set(nodes []*Node) []bool {
	in := make([]bool, len(w.nodes))
	for _, n := range nodes {
		in[n.index] = true
	}
	return in
}

func (w *World) eachEnd(visit func(*end)) {
	for _, n := range w.nodes {
		if n.proc != nil {
			for _, e := range n.proc.ends {
				visit(e)
			}
		}
	}
}
