package hppr

import (
	"bytes"
	"errors"

	"github.com/peer/peer/internal/wire"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
)

const (
	maxUnsent      = 3 << 20   // to one peer, at which nothing more is read for it
	maxUnsentInAll = 128 << 20 // at which large packets wait
	maxServing     = 4         // jobs, which is how far large packets can take that past its limit
	maxQuestion    = 512 << 10
	servePackets   = 256 // in one job

	streamPiece  = pooledPacket / 2
	messagePiece = 60 << 10
)

// serving is what one peer has asked for.
type serving struct {
	question []byte // not nil until it has been answered
	needed   []byte // lines
	busy     bool   // a job is answering
	cramped  bool   // the next packet is a large one
}

func (p *peer) asks(t protocol.MessageType, body []byte) error {
	switch {
	case t == protocol.MsgNeed && len(p.needed)+len(body) <= 2*maxAsked && bytes.HasSuffix(body, []byte{'\n'}):
		p.needed = append(p.needed, body...)
	case t == protocol.MsgQuestion && p.question == nil && len(body) <= maxQuestion:
		p.question = append([]byte{}, body...)
	default:
		return errors.New("it asks for too much at once, or not in whole lines")
	}
	return nil
}

func (e *Engine) serve(p *peer) {
	roomy := e.unsent < maxUnsentInAll
	switch {
	case p.busy || p.unsent >= maxUnsent || p.guest == nil:
	case p.question != nil:
		e.answer(p)
	case e.refresh(p):
	case len(p.needed) > 0 && e.serving < maxServing && (roomy || !p.cramped):
		e.servePackets(p, roomy)
	}
}

func (e *Engine) answer(p *peer) {
	guest, question := p.guest, p.question
	p.busy = true
	e.run(p, func() func() {
		answer, err := guest().Reconcile(question)
		return func() {
			switch p.busy, p.question = false, nil; {
			case errors.Is(err, protocol.Invalid):
				e.drop(p, err)
			case err != nil:
				e.send(p, protocol.MsgRefusal.Message(nil))
			default:
				e.send(p, protocol.MsgAnswer.Message(answer))
			}
		}
	})
}

func (e *Engine) servePackets(p *peer, roomy bool) {
	r := reading{repo: e.repo, rest: p.needed, piece: messagePiece, roomy: roomy}
	if p.stream {
		r.piece = streamPiece
	}
	guest, lines := p.guest, len(p.needed)
	p.busy, e.serving = true, e.serving+1
	e.run(p, func() func() {
		r.read(guest())
		return func() {
			p.busy, p.cramped, p.needed = false, r.cramped, p.needed[lines-len(r.rest):]
			for _, m := range r.messages {
				e.send(p, m)
			}
			if e.serving--; e.serving == maxServing-1 {
				e.peers = append(e.peers[min(1, len(e.peers)):], e.peers[:min(1, len(e.peers))]...) // so that they take turns
				e.stirAll()
			}
		}
	})
}

// reading is one job that answers the first of some lines.
type reading struct {
	repo  Repository
	rest  []byte
	piece int
	roomy bool

	messages []wire.Message
	cramped  bool
}

func (r *reading) read(guest Guest) {
	for n, size := 0, 0; len(r.rest) > 0 && n < servePackets && size < maxUnsent/2; n++ {
		line, rest, _ := bytes.Cut(r.rest, []byte{'\n'})
		a, err := protocol.ParseExact(string(line))
		var head hppr.Head
		if err == nil {
			head, err = guest.Find(a)
		}
		if r.cramped = err == nil && head.Size > pooledPacket && !r.roomy; r.cramped {
			return
		}
		if r.rest, size = rest, size+head.Size; err != nil || !r.load(head) {
			r.messages = append(r.messages, protocol.MsgDeny.Message(nil))
		}
	}
}

func (r *reading) load(head hppr.Head) bool {
	buffer := wire.NewBuffer(head.Size - len(head.Data))
	defer buffer.Release()
	p, err := r.repo.Load(head, buffer.B)
	if err == nil {
		r.messages = append(r.messages, protocol.PacketMessages(p, r.piece, buffer)...)
	}
	return err == nil
}
