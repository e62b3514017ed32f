package hypercore

import (
	"errors"
	"slices"

	"github.com/peer/peer/internal/replication"
	frames "github.com/peer/peer/internal/wire/hypercore"
	tree "github.com/peer/peer/merkle/hypercore"
)

const (
	maxUnsent  = 2 << 20 // to one peer, before no more blocks are read for it
	maxServing = 2       // jobs that read blocks for one peer

	// A channel with too many requests waiting is paused until those are served.
	// A peer that goes on regardless is dropped.
	pauseAt     = 4096
	maxRequests = 8 * pauseAt
)

// outbound is the direction of a channel that leaves us.
type outbound struct {
	sealer  frames.Cipher
	greeted bool
	writing bool // a job is running

	told    tree.Set // what we have announced
	spoke   bool     // at all
	stale   bool     // the feed has changed since
	pausing bool

	control  []frames.Message // goes before any block
	requests []*request       // from the peer, oldest first
}

// request is a Request, Fetch or Want from the peer.
type request struct {
	message   frames.Message
	start     uint64
	rest      tree.Range // blocks that have yet to be sent
	cancelled bool
}

func (e *Engine) enqueue(ch *channel, r request) {
	r.start = r.rest.Start
	ch.requests = append(ch.requests, &r)
	if ch.conn.requests++; ch.conn.requests > maxRequests {
		e.drop(ch.conn, errors.New("it went on asking after it was told to pause"))
	}
}

func (ch *channel) cancel(block uint64) {
	for _, r := range ch.requests[:min(len(ch.requests), pauseAt)] {
		if r.start == block && !r.cancelled && !r.rest.Empty() {
			r.cancelled = true
			return
		}
	}
}

// flush starts a job for what a channel has to say, or has it wait for room.
func (e *Engine) flush(ch *channel) {
	c := ch.conn
	if ch.writing || ch.closed || ch.feed == nil {
		return
	}
	out := &output{ch: ch, feed: ch.feed.store, sealer: frames.Sealer{Cipher: ch.sealer, Channel: ch.number}, told: ch.told, spoke: ch.spoke}
	if !ch.greeted { // a stock peer takes nothing else before its own half is open
		out.greeting = frames.Handshake{ID: e.id[:], Extensions: []string{frames.Extension}}
	}
	if ch.paired() {
		// A copy that knows nothing pauses, so that nobody takes the feed for empty.
		blank := ch.feed.copy.Length() == 0 && !ch.feed.copy.Writable
		room := c.unsent < maxUnsent
		if pause := blank || len(ch.requests) >= pauseAt || ch.pausing && (len(ch.requests) > 0 || !room); pause != ch.pausing {
			ch.pausing, ch.control = pause, append(ch.control, pauseOrResume(pause))
		}
		out.control, out.announce, out.digests, ch.control = ch.control, ch.stale && room && !blank, ch.proven, nil
		if room && c.serving < maxServing {
			for _, r := range ch.requests[:min(len(ch.requests), jobMessages)] {
				out.requests = append(out.requests, *r)
			}
		}
		held := len(out.requests) == 0 && len(ch.requests) > 0 || !room && (ch.stale || ch.pausing)
		if held && !slices.Contains(c.waiting, ch) {
			c.waiting = append(c.waiting, ch)
		}
	}
	if out.greeting == nil && !out.announce && len(out.control)+len(out.requests) == 0 {
		return
	}
	ch.greeted, ch.writing, ch.stale = true, true, ch.stale && !out.announce
	c.serving += min(len(out.requests), 1)
	e.run(out.run)
}

func pauseOrResume(pause bool) frames.Message {
	if pause {
		return frames.Pause{}
	}
	return frames.Resume{}
}

// flushWaiting gives the room that there is to those who have waited longest.
func (e *Engine) flushWaiting(c *conn) {
	for n := len(c.waiting); n > 0 && c.unsent < maxUnsent && c.serving < maxServing; n-- {
		ch := c.waiting[0]
		c.waiting = c.waiting[1:]
		e.flush(ch)
	}
}

// output is a job that reads, proves and seals. It is also its own result.
type output struct {
	replication.Local
	ch     *channel // the job does not touch it
	feed   Feed
	sealer frames.Sealer

	greeting frames.Message
	announce bool
	told     tree.Set
	spoke    bool
	control  []frames.Message
	digests  bool // tell the peer which nodes we hold
	requests []request

	served int // of those, in full
}

func (out *output) apply(e *Engine) {
	ch, c := out.ch, out.ch.conn
	c.serving -= min(len(out.requests), 1)
	if ch.closed {
		for _, buf := range out.sealer.Output {
			buf.Release()
		}
		e.flushWaiting(c)
		return
	}
	for _, buf := range out.sealer.Output {
		e.send(c, buf)
	}
	ch.sealer, ch.told, ch.spoke, ch.writing = out.sealer.Cipher, out.told, out.spoke, false
	if out.served < len(out.requests) {
		ch.requests[out.served].rest = out.requests[out.served].rest
	}
	ch.requests, c.requests = slices.Delete(ch.requests, 0, out.served), c.requests-out.served
	if len(out.requests) > 0 {
		e.refresh(ch.feed) // reading may have found damage
	}
	ch.active = e.Now
	e.flushWaiting(c)
	e.flush(ch)
}
