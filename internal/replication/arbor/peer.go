package arbor

import (
	"fmt"
	"slices"
	"time"

	"github.com/peer/peer/internal/replication"
	"github.com/peer/peer/internal/wire"
	sprout "github.com/peer/peer/internal/wire/arbor"
	"github.com/peer/peer/merkle/arbor"
)

const (
	maxUnsent  = 1 << 20  // to one peer, at which nothing more is read for it
	maxInbound = 8 << 20  // of one peer, at which reading from it stops
	piece      = 60 << 10 // at which a message to one of our nodes is full

	// A stock peer is pinged when it has been silent for long, and dropped if it then is for a minute more.
	pingAfter    = 5 * time.Minute
	answerWithin = time.Minute
)

// peer is the other end of one channel: one of our nodes, a relay that was dialled, or a stock client.
type peer struct {
	id            replication.PeerID
	node          wire.NodeID
	name          string
	native, relay bool

	gone, stirred, throttled bool
	closing                  bool // it is dropped once all has been sent
	unsent, inbound          int
	received                 uint64
	heard                    time.Time
	posts, bytes             allowance

	retry replication.Retry

	subscribing
	talking
	pulling
	fetching
	pool
	serving
}

// client reports whether this node is the peer's relay.
func (p *peer) client() bool { return !p.native && !p.relay }

// allowance is when a peer's spending will have been paid off. It may be up to credit ahead.
type allowance struct{ until time.Time }

const (
	credit   = 10 * time.Minute
	postCost = 100 * time.Millisecond // of a node that was announced, and is new
	byteCost = time.Microsecond       // of any node
)

func (a *allowance) spend(now time.Time, cost time.Duration) {
	if a.until.Before(now) {
		a.until = now
	}
	a.until = a.until.Add(cost)
}

// resumes returns when more may be spent.
func (a *allowance) resumes() time.Time { return a.until.Add(-credit) }

func (e *Engine) open(ev replication.Opened) {
	p := &peer{id: ev.Peer, node: ev.Node, name: ev.Name, native: ev.Native, relay: ev.Dialled && !ev.Native, heard: e.Now}
	p.links, p.proofs, p.requests = map[arbor.ID]*link{}, map[sprout.Proof]bool{}, map[uint64]*request{}
	p.orphans, p.sought = map[arbor.ID]*item{}, map[arbor.ID]bool{}
	if e.peers, e.byID[p.id] = append(e.peers, p), p; p.native {
		e.scheduler.AddPeer(p.id, true)
	}
	for _, community := range e.communities {
		e.prove(p, community)
		e.review(p, community)
	}
	e.stir(p)
}

// forget leaves what the peer has sent whole to be stored, since a client may post and hang up.
func (e *Engine) forget(p *peer) {
	if p == nil || p.gone {
		return
	}
	p.gone, e.peers = true, slices.DeleteFunc(e.peers, func(each *peer) bool { return each == p })
	delete(e.byID, p.id)
	for _, it := range p.queued {
		e.abandon(it, nil)
	}
	e.scheduler.RemovePeer(p.id)
	for _, w := range e.wants { // in any order: each is on its own
		e.unhold(w, p)
	}
	e.stir(e.peers...)
}

// drop disconnects a peer, and with an offence has it shunned.
func (e *Engine) drop(p *peer, offence error) {
	if p.gone {
		return
	} else if offence != nil {
		offence = fmt.Errorf("it broke the protocol for forums: %w", offence)
	}
	e.forget(p)
	e.Emit(replication.Drop{Peer: p.id, Reason: offence})
}

func (e *Engine) send(p *peer, m wire.Message) {
	if !p.gone && !p.closing {
		p.unsent += m.Len()
		e.Emit(replication.Send{Peer: p.id, Message: m})
	}
}

// write sends Sprout's lines, which are not changed afterwards.
func (e *Engine) write(p *peer, lines []byte) {
	if !p.native {
		e.send(p, wire.Message{Body: lines})
		return
	}
	for part := range slices.Chunk(lines, piece) {
		e.send(p, sprout.KindSprout.Message(part))
	}
}

func (e *Engine) receive(p *peer, data []byte) {
	if p == nil || p.closing || len(data) == 0 {
		return
	}
	p.heard = e.Now
	e.stir(p)
	var offence error
	switch kind, body := sprout.Kind(data[0]), data[1:]; {
	case !p.native:
		e.read(p, data)
	case kind == sprout.KindSprout:
		e.read(p, body)
	case kind == sprout.KindJoined && len(body) == len(sprout.Proof{}):
		e.proved(p, sprout.Proof(body))
	case kind == sprout.KindStale && len(body) == len(arbor.ID{}):
		e.repeat(p, p.links[arbor.ID(body)])
	case kind == sprout.KindQuestion:
		offence = p.takeQuestion(body)
	case kind == sprout.KindNeed:
		offence = p.takeNeed(body)
	case kind == sprout.KindAnswer:
		offence = e.answered(p, body)
	case kind == sprout.KindNodes:
		offence = e.delivered(p, body)
	}
	if offence != nil {
		e.drop(p, offence)
	}
}

// fail notes that something which a peer has did not get stored.
func (e *Engine) fail(p *peer, why error) {
	p.retry.Fail(e.Now, why)
	e.stir(p)
}

// throttle stops reading from a peer that is ahead of the jobs, or of its allowance. Nothing is lost by that.
func (e *Engine) throttle(p *peer) {
	spent := !e.Reached(p.bytes.resumes()) || !p.native && !e.Reached(p.posts.resumes())
	if full := spent || p.inbound > maxInbound || p.backlog() > maxBacklog || p.unsent > maxPiledUp; full != p.throttled {
		p.throttled, p.heard = full, e.Now
		e.Emit(replication.Throttle{Peer: p.id, On: full})
	}
}

// watch drops a stock peer that has gone silent. Between our own nodes the transport does.
func (e *Engine) watch(p *peer) {
	switch {
	case p.closing && p.unsent == 0:
		e.drop(p, nil)
	case p.native || p.throttled || p.closing:
	case len(p.requests) > 0:
		if e.Reached(p.askedAt.Add(answerWithin)) && e.Reached(p.heard.Add(answerWithin)) {
			e.drop(p, nil)
		}
	case e.Reached(p.heard.Add(pingAfter)):
		e.ask(p, sprout.Message{Verb: sprout.Version}, &request{})
	}
}
