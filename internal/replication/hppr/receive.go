package hppr

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/peer/peer/internal/replication"
	"github.com/peer/peer/internal/wire"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
)

const (
	maxPacket     = hppr.MaxHead + hppr.MaxData
	pooledPacket  = 4 << 20   // up to which room is made at once; a larger one gets room as it arrives
	maxAssembling = 160 << 20 // of all peers
	maxInbound    = 24 << 20  // of one peer, at which reading from it stops

	maxStoring   = 4 // jobs for one peer
	batchPackets = 64
	batchBytes   = 1 << 20
)

// receiving is what one peer has sent that is not yet stored.
type receiving struct {
	partial []byte
	buffer  *wire.Buffer // that partial lies in, if it is pooled
	total   int          // that partial will have; 0 between packets

	arrived   []arrival
	inbound   int // bytes of those, and of those that jobs have
	storing   int // jobs
	throttled bool
	received  uint64

	manifests []*want // whose parts are yet to be asked for
	held      int     // bytes of all that wait
}

type arrival struct {
	want  *want
	data  *wire.Buffer
	bytes []byte // of data
}

func (e *Engine) arrive(p *peer, t protocol.MessageType, msg *wire.Buffer) error {
	body := msg.B[1:]
	switch {
	case len(p.asked) == 0 || (t == protocol.MsgMore) != (p.total > 0):
		return errors.New("it sent what was not asked for")
	case t == protocol.MsgDeny:
		e.miss(p, p.answer(), errGone)
		return nil
	case t == protocol.MsgPacket:
		total, n := binary.Uvarint(body)
		if n <= 0 || total == 0 || total > maxPacket {
			return errors.New("a packet is empty or over the limit")
		}
		p.total, body = int(total), body[n:]
	}
	if len(p.partial)+len(body) > p.total {
		return errors.New("a packet is longer than it said")
	}
	w, whole := p.asked[0].want, len(p.partial)+len(body) == p.total
	if p.received += uint64(len(body)); !w.over {
		e.scheduler.Heard(e.Now, p.id, w.address.Hash, len(body), whole)
	}
	if len(body) == p.total {
		e.queue(p, msg.Retain(), body)
		return nil
	}
	if p.buffer == nil && p.partial == nil && p.total <= pooledPacket {
		p.buffer = wire.NewBuffer(p.total)
		p.partial = p.buffer.B[:0]
	} else if len(p.partial)+len(body) > cap(p.partial) {
		p.partial = append(make([]byte, 0, min(p.total, max(8*len(p.partial), pooledPacket, len(p.partial)+len(body)))), p.partial...)
	}
	if p.partial, e.assembling = append(p.partial, body...), e.assembling+len(body); whole {
		e.assembling -= p.total
		e.queue(p, p.buffer, p.partial)
	} else if e.assembling > maxAssembling && len(p.partial) > pooledPacket {
		e.drop(p, nil)
	}
	return nil
}

func (e *Engine) queue(p *peer, data *wire.Buffer, bytes []byte) {
	p.partial, p.buffer, p.total = nil, nil, 0
	if w := p.answer(); w.over || w.manifest != nil {
		data.Release()
	} else {
		p.arrived, p.inbound = append(p.arrived, arrival{w, data, bytes}), p.inbound+len(bytes)
	}
}

func (e *Engine) store(p *peer) {
	for len(p.arrived) > 0 && p.storing < maxStoring {
		n, bytes := 0, 0
		for ; n < len(p.arrived) && n < batchPackets && bytes < batchBytes; n++ {
			bytes += len(p.arrived[n].bytes)
		}
		e.storeBatch(p, p.arrived[:n:n])
		p.arrived = p.arrived[n:]
	}
	if full := p.inbound > maxInbound; full != p.throttled {
		p.throttled = full
		e.Emit(replication.Throttle{Peer: p.id, On: full})
	}
	e.expand(p)
}

func (e *Engine) storeBatch(p *peer, batch []arrival) {
	guest, arrivals := p.guest, make([]Arrival, len(batch))
	for i, a := range batch {
		arrivals[i].For = a.want.listedBy
	}
	p.storing++
	e.run(p, func() func() {
		var (
			offence  error
			outcomes []Outcome
		)
		for i := 0; i < len(batch) && offence == nil; i++ {
			if arrivals[i].Packet, offence = hppr.Parse(batch[i].bytes); offence == nil && arrivals[i].Hash() != batch[i].want.address.Hash {
				offence = errors.New("it is another packet")
			}
		}
		if offence == nil {
			outcomes = guest().Take(arrivals)
		}
		for _, a := range batch {
			a.data.Release()
		}
		return func() { e.stored(p, batch, arrivals, outcomes, offence) }
	})
}

func (e *Engine) stored(p *peer, batch []arrival, arrivals []Arrival, outcomes []Outcome, offence error) {
	if p.storing--; offence != nil {
		e.drop(p, fmt.Errorf("it sent a bad packet: %w", offence))
	}
	for i, a := range batch {
		switch w := a.want; {
		case offence != nil:
			e.miss(p, w, offence)
		case outcomes[i].Err != nil:
			e.miss(p, w, fmt.Errorf("store %s: %w", w.address, outcomes[i].Err))
		case len(outcomes[i].Missing) > 0:
			e.await(p, w, arrivals[i].Packet, outcomes[i].Missing)
		default:
			p.retry.Succeed()
			if e.dirty = true; !w.over {
				e.scheduler.Delivered(p.id, w.address.Hash, len(a.bytes))
				e.end(w, nil)
			}
		}
		p.inbound -= len(a.bytes)
	}
}
