package sim

import (
	"time"

	"github.com/peer/peer/internal/replication"
	"github.com/peer/peer/internal/wire"
)

// Messages leave a connection in segments. A node's connections take turns on
// its uplink, a segment each, and queue again for the receiver's downlink.
const (
	segmentSize    = 32 << 10
	packetPayload  = 1160
	packetOverhead = 93 // IP, UDP, DTLS and SCTP

	// Bytes under way on one connection. It takes a few messages to keep both links busy.
	minWindow       = 128 << 10
	minStreamWindow = 768 << 10
	maxWindow       = 4 << 20

	resendAfter = 250 * time.Millisecond // for a lost packet that no later one reveals
	// A lone packet passes a queue of up to this length, as it does with fair queueing.
	maxOvertake = 2 * time.Second
	idleEnough  = 10 * time.Millisecond
)

// pipe is one direction of a connection.
type pipe struct {
	ceiling Rate
	window  int

	queue    []outgoing
	queued   int // bytes
	sending  bool
	underWay int
	lastDue  time.Duration // a stream delivers in order
	held     []*segment    // by a partition
	lastDone time.Duration
	waiting  int // segments in the downlink's queue
}

type outgoing struct {
	wire.Message
	from *host // nil if no engine sent it
}

func (e *end) send(m wire.Message, from *host) {
	e.queue, e.queued = append(e.queue, outgoing{m, from}), e.queued+m.Len()
	e.proc.world.checkOutbox(e)
	e.pump()
}

func (e *end) discard() {
	for _, m := range e.queue {
		m.Owner.Release()
	}
	e.queue, e.held = nil, nil
}

type segment struct {
	from     *end
	messages []*wire.Buffer
	one      [1]*wire.Buffer // most have one message
	pieces   []piece         // of the ordered channels
	bytes    int             // on the wire
	arrived  bool            // at the receiver's downlink
	queued   bool            // there
}

// take encodes the next segment, and returns how much of it each engine sent.
func (e *end) take() (s *segment, sent [lanes]int) {
	s = &segment{from: e}
	s.messages = s.one[:0]
	taken := 0
	for ; taken < len(e.queue) && s.bytes < segmentSize; taken++ {
		m := &e.queue[taken]
		buf := wire.NewBuffer(m.Len())
		m.AppendTo(buf.B[:0])
		m.Owner.Release()
		if s.bytes += len(buf.B); m.from != nil && m.from.lane != treeLane {
			l, o := m.from.lane, &e.channels[m.from.lane]
			e.proc.world.tapOrdered(e, l, len(buf.B))
			s.pieces, o.sent, sent[l] = append(s.pieces, piece{l, o.sent, buf}), o.sent+1, sent[l]+len(buf.B)
			continue
		}
		e.proc.world.tap(e, buf.B)
		if s.messages = append(s.messages, buf); m.from != nil {
			sent[treeLane] += len(buf.B)
		}
	}
	clear(e.queue[:taken])
	if e.queued -= s.bytes; taken == len(e.queue) {
		e.queue = e.queue[:0]
	} else {
		e.queue = e.queue[taken:]
	}
	return s, sent
}

// occupy returns when a link that is free at *free will have carried bytes.
func occupy(free *time.Duration, now time.Duration, rate Rate, bytes int) time.Duration {
	took := rate.time(bytes)
	if *free = max(*free, now) + took; bytes <= packetPayload+packetOverhead && *free-now < maxOvertake {
		return now + took
	}
	return *free
}

func (e *end) pump() {
	p, w := e.proc, e.proc.world
	for !e.sending && len(e.queue) > 0 && e.underWay < e.window {
		s, sent := e.take()
		packets := (s.bytes + packetPayload - 1) / packetPayload
		s.bytes += packets * packetOverhead
		e.underWay += s.bytes
		left := max(occupy(&p.node.up, w.now, p.node.cfg.Uplink, s.bytes), w.now+e.ceiling.time(s.bytes))
		w.agenda.push(e.due(left, packets), s)

		if packets == 1 && max(left, p.node.up)-w.now < idleEnough {
			e.report(sent)
			continue
		}
		e.sending = true
		w.At(left, func() {
			if e.sending = false; !e.closed {
				e.report(sent)
				e.pump()
			}
		})
	}
}

func (e *end) report(sent [lanes]int) {
	for l, h := range e.proc.hosts() {
		if sent[l] > 0 || lane(l) == treeLane {
			h.post(replication.Sent{Peer: e.id, Bytes: sent[l]})
		}
	}
}

// due returns when a segment that left at a time reaches the other side's downlink.
func (e *end) due(left time.Duration, packets int) time.Duration {
	w := e.proc.world
	due := left + e.latency + w.upTo(w.cfg.Jitter)
	if w.cfg.Loss > 0 {
		whole := 1.0
		for range packets {
			whole *= 1 - w.cfg.Loss
		}
		for ; w.random.Float64() >= whole; whole = 1 - w.cfg.Loss {
			if due += 2 * e.latency; packets == 1 {
				due += resendAfter
			}
		}
	}
	if e.stream {
		due = max(due, e.lastDue)
		e.lastDue = due
	}
	return due
}

func (s *segment) run() {
	from, to := s.from, s.from.other
	w, receiver := from.proc.world, to.proc.node
	if !s.arrived && !to.closed {
		if w.blocked(from.proc.node, receiver) {
			from.held = append(from.held, s)
			return
		}
		s.arrived = true
		done := occupy(&receiver.down, w.now, receiver.cfg.Downlink, s.bytes)
		if from.stream {
			done = max(done, from.lastDone)
			from.lastDone = done
		}
		if done-w.now > time.Millisecond || from.stream && from.waiting > 0 {
			from.waiting++
			s.queued = true
			w.agenda.push(done, s)
			return
		}
	}
	if s.queued {
		from.waiting--
	}
	for _, msg := range s.messages {
		if to.closed {
			msg.Release()
		} else {
			to.proc.receive(to, msg)
		}
	}
	for i := 0; i < len(s.pieces) && !to.closed; i++ {
		to.arrive(s.pieces[i])
	}
	if from.underWay -= s.bytes; !from.closed {
		from.pump()
	}
}
