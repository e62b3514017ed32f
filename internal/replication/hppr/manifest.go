package hppr

import (
	"errors"
	"slices"

	"github.com/peer/peer/merkle/hppr"
)

const (
	maxHeld    = 8 << 20 // bytes of one peer's manifests that wait; what does not fit is asked for again later
	ampleParts = 1024    // that are yet to be asked of one peer, at which no more manifests are opened
	maxRounds  = 3       // of fetching one manifest's parts
)

var (
	errNoRoom = errors.New("too many large files are on their way at once")
	errParts  = errors.New("the parts of a large file do not stay stored")
)

// manifest is a packet that has arrived, and is stored once its parts are.
type manifest struct {
	packet *hppr.Packet
	from   *peer
	bytes  int

	missing []hppr.Hash // not yet wanted
	waiting int         // for so many wants
	rounds  int
}

// await holds a manifest back. It has no data, so it shares no memory with the message that it came in.
func (e *Engine) await(p *peer, w *want, packet *hppr.Packet, missing []hppr.Hash) {
	size := len(packet.Head())
	switch {
	case w.over || w.manifest != nil:
	case p.gone || p.held+size > maxHeld:
		e.miss(p, w, errNoRoom)
	default:
		e.scheduler.Delivered(p.id, w.address.Hash, size)
		packet.Data = nil
		w.scheduled, w.manifest = false, &manifest{packet: packet, from: p, bytes: size, missing: missing}
		p.held, p.manifests = p.held+size, append(p.manifests, w)
	}
}

func (e *Engine) release(w *want) {
	if m := w.manifest; m != nil {
		m.from.held -= m.bytes
		e.stir(m.from)
	}
}

// expand wants the parts of a peer's manifests, from all who have those manifests.
func (e *Engine) expand(p *peer) {
	for len(p.manifests) > 0 && len(p.parts) < ampleParts {
		w := p.manifests[0]
		if p.manifests = p.manifests[1:]; w.over {
			continue
		}
		m := w.manifest
		listed, _ := m.packet.Manifest() // it has parts, so it is sound
		for _, h := range m.missing {
			part := e.want(hppr.Address{Hash: h})
			if part.parents, m.waiting = append(part.parents, w), m.waiting+1; part.listedBy == nil {
				part.listedBy = m.packet
			}
			if i := slices.IndexFunc(listed.Chunks, func(c hppr.Chunk) bool { return c.Hash == h }); h.Kind == hppr.Blob {
				part.size = int(listed.Chunks[i].End - listed.Chunks[i].Start)
			}
			for _, holder := range w.holders {
				part.named(holder, hppr.Address{Hash: h})
				e.hold(part, holder)
			}
		}
		m.missing = nil
	}
}

// abandon gives up the manifests of a peer that has gone, whose parts have not been asked for. Other holders are compared again.
func (e *Engine) abandon(p *peer) {
	for _, w := range p.manifests {
		e.end(w, errGone)
	}
}

func (e *Engine) partEnded(w *want, failure error) {
	m := w.manifest
	if m.waiting--; failure != nil {
		e.end(w, failure)
	}
	if w.over || m.waiting > 0 {
		return
	}
	guest := m.from.guest
	e.run(m.from, func() func() {
		outcome := guest().Take([]Arrival{{Packet: m.packet}})[0]
		return func() {
			switch m.rounds++; {
			case len(outcome.Missing) == 0:
				e.dirty = true
				e.end(w, outcome.Err)
			case m.rounds == maxRounds || m.from.gone:
				e.end(w, errParts)
			default: // a part that two manifests list is stored for only one at a time
				m.missing, m.from.manifests = outcome.Missing, append(m.from.manifests, w)
			}
		}
	})
}
