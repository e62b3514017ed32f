package sim

import (
	"slices"
	"time"

	"github.com/peer/peer/internal/hashstore"
	tree "github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/replication"
	"github.com/peer/peer/replication/hashtree"
	"github.com/peer/peer/swarm"
)

// epoch is what a right clock shows when a world begins.
var epoch = time.Unix(1_800_000_000, 0)

// The transports, as the roster ranks them.
const (
	streamTransport  = "libp2p"
	channelTransport = "webrtc"
)

// process is one run of a node. It does for an engine what a real node's loop does.
type process struct {
	world *World
	node  *Node
	dead  bool

	engine  *hashtree.Engine
	stepper replication.Engine // the engine, unless a test has planted a bug
	timer   alarm
	roster  *swarm.Roster[*end]
	ends    []*end               // open, oldest first
	ids     []replication.PeerID // of those
	keeps   []*keep
	fetches []*Fetch
	signalling
}

func newProcess(n *Node) *process {
	w := n.world
	p := &process{world: w, node: n, roster: swarm.NewRoster[*end](n.id, []string{streamTransport, channelTransport})}
	p.engine = hashtree.New(watchedStore{hashstore.Blocks{Store: n.store}, p}, w.cfg.Search, w.source())
	if p.stepper = p.engine; w.plant != nil {
		p.stepper = w.plant(n, p.engine)
	}
	p.timer = alarm{world: w, ring: func() { p.post(replication.Tick{}) }}
	if n.cfg.Behaviour == Flooding {
		p.flood()
	}
	return p
}

func (p *process) clock() time.Time { return epoch.Add(p.world.now + p.node.cfg.Skew) }

// when returns the world's time at which the node's clock shows t.
func (p *process) when(t time.Time) time.Duration { return t.Sub(epoch) - p.node.cfg.Skew }

func (p *process) endOf(id replication.PeerID) *end {
	if i := slices.Index(p.ids, id); i >= 0 {
		return p.ends[i]
	}
	return nil
}

type turn struct {
	proc  *process
	event replication.Event
}

// post gives the engine an event in this instant, once the current one is done with.
func (p *process) post(event replication.Event) {
	p.world.turns = append(p.world.turns, turn{p, event})
}

// maxTurns is far more than one event sets off, unless an engine is going round in circles.
const maxTurns = 1 << 22

func (w *World) takeTurns() {
	for i := 0; i < len(w.turns); i++ {
		if t := w.turns[i]; i == maxTurns {
			w.fail(Quiet, t.proc.node, "it is busy for ever in one instant")
			break
		} else if !t.proc.dead {
			t.proc.step(t.event)
		}
	}
	clear(w.turns)
	w.turns = w.turns[:0]
}

func (p *process) step(event replication.Event) {
	w := p.world
	for _, effect := range p.stepper.Step(p.clock(), event) {
		switch e := effect.(type) {
		case replication.Send:
			if to := p.endOf(e.Peer); to != nil {
				to.send(e.Message, true)
			} else {
				e.Message.Owner.Release()
			}
		case replication.Run:
			if p.node.cfg.DiskDelay == 0 {
				p.post(e.Job())
				continue
			}
			w.after(w.upTo(p.node.cfg.DiskDelay), func() {
				if !p.dead {
					p.post(e.Job())
				}
			})
		case replication.Wake:
			p.timer.reset(p.when(e.At))
		case replication.Drop:
			p.drop(e)
		case replication.Answer:
			e.Deliver()
		}
	}
}

func (p *process) drop(d replication.Drop) {
	e := p.endOf(d.Peer)
	if e == nil {
		return
	}
	other := e.other.proc.node
	if p.world.stats.Bans++; other.honest() {
		p.world.fail(Verified, p.node, "it dropped the honest node %d: %v", other.index, d.Reason)
	}
	for _, each := range p.roster.Ban(p.clock(), other.name) {
		each.close(true)
	}
}

// watchedStore shows the checkers what an engine stores.
type watchedStore struct {
	hashstore.Blocks
	proc *process
}

func (s watchedStore) Put(h tree.Hash, b hashtree.Block) error {
	w := s.proc.world
	if known := w.checkBytes(s.proc.node, "stored", h, 0, b.Data.B, true); known != nil {
		w.noteBlock(s.proc.node, known)
	}
	return s.Blocks.Put(h, b)
}
