package sim

import (
	"time"

	"github.com/peer/peer/internal/swarm"
)

// keep is a process staying connected to one address.
type keep struct {
	proc      *process
	to        *Node
	redial    *swarm.Redial
	connected bool
	since     time.Duration
}

func (p *process) keep(to *Node) {
	k := &keep{proc: p, to: to, redial: swarm.NewRedial(p.world.source())}
	p.keeps = append(p.keeps, k)
	k.dial()
}

func (k *keep) dial() {
	p, w := k.proc, k.proc.world
	way := path{stream: true, latency: w.delays[p.node.region][k.to.region]}
	switch {
	case p.dead:
	case !p.roster.Wants(p.clock(), k.to.name):
		k.dialled()
	case k.to.cfg.NAT != nil || w.severed(p.node, k.to):
		w.after(swarm.DialTimeout, k.dialled)
	default:
		w.after(w.setupTime(way), func() {
			if !p.dead && k.to.proc != nil && !w.severed(p.node, k.to) {
				w.connect(p, k.to.proc, way, [2]*attempt{})
			}
			k.dialled()
		})
	}
}

func (k *keep) dialled() {
	k.connected, k.since = true, k.proc.world.now
	k.review()
}

func (k *keep) review() {
	if w := k.proc.world; k.connected && !k.proc.roster.Connected(k.to.name) {
		k.connected = false
		w.after(k.redial.Pause(w.now-k.since), k.dial)
	}
}
