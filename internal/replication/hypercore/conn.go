package hypercore

import (
	"errors"
	"slices"
	"time"

	"github.com/peer/peer/internal/replication"
	"github.com/peer/peer/internal/wire"
	frames "github.com/peer/peer/internal/wire/hypercore"
	tree "github.com/peer/peer/merkle/hypercore"
)

const (
	// A stock peer hangs up after 7.5 s of silence. Our own transports watch their connections themselves.
	keepAliveAfter = 2 * time.Second
	maxSilence     = 20 * time.Second

	// strangerFrame is the largest frame from a peer that has yet to name a feed of ours.
	strangerFrame = 64 << 10
	maxEarly      = 1 << 20 // bytes for channels that we have not opened
	maxBacklog    = 8 << 20 // after which reading stops until half is done
	frameCost     = 128     // charged for each, so that small ones count

	// Sizes of what is handed to a transport. The receiver measures its progress in these.
	streamPiece  = 64 << 10
	channelPiece = 32 << 10
)

// conn is one peer.
type conn struct {
	id     replication.PeerID
	native bool
	piece  int
	gone   bool

	splitter frames.Splitter
	dialect  frames.Dialect
	greeted  bool // its Handshake has come

	channels []*channel // in order of opening
	ours     []*channel // by our number; nil where one is free
	theirs   []*channel
	finding  bool       // a job is looking for feeds
	waiting  []*channel // for room to send blocks

	backlog, early int // bytes
	throttled      bool
	unsent         int
	serving        int // jobs that read blocks
	requests       int

	lastSent, lastHeard time.Time
}

func (c *conn) claims() (n int) {
	for _, ch := range c.channels {
		n += len(ch.claims)
	}
	return n
}

func (e *Engine) connect(ev replication.Opened) {
	c := &conn{id: ev.Peer, native: ev.Native, piece: channelPiece, splitter: frames.Splitter{Limit: strangerFrame}, lastSent: e.Now, lastHeard: e.Now}
	if ev.Stream {
		c.piece = streamPiece
	}
	e.conns, e.byID[c.id] = append(e.conns, c), c
	for _, f := range e.feeds {
		e.offer(c, f)
	}
	e.keepAlive(c)
}

func (e *Engine) disconnect(c *conn) {
	c.gone = true
	delete(e.byID, c.id)
	e.conns = slices.DeleteFunc(e.conns, func(each *conn) bool { return each == c })
	for _, ch := range slices.Clone(c.channels) {
		e.discard(ch)
	}
}

// drop ends a connection. With no offence the peer may come straight back, which gives every channel a fresh start.
func (e *Engine) drop(c *conn, offence error) {
	if !c.gone {
		e.disconnect(c)
		e.Emit(replication.Drop{Peer: c.id, Reason: offence})
	}
}

// send takes over a buffer of whole frames.
func (e *Engine) send(c *conn, out *wire.Buffer) {
	for piece := range slices.Chunk(out.B, c.piece) {
		e.Emit(replication.Send{Peer: c.id, Message: wire.Message{Body: piece, Owner: out.Retain()}})
	}
	c.unsent, c.lastSent = c.unsent+len(out.B), e.Now
	out.Release()
}

func (e *Engine) sendClear(c *conn, number frames.Channel, payload []byte) {
	e.send(c, wire.Wrap(frames.AppendFrame(nil, number, payload)))
}

func (e *Engine) keepAlive(c *conn) {
	if c.native {
		return
	}
	if c.throttled {
		c.lastHeard = e.Now
	}
	if e.Now.Sub(c.lastHeard) >= maxSilence {
		e.drop(c, nil)
		return
	}
	if e.Now.Sub(c.lastSent) >= keepAliveAfter {
		e.send(c, wire.Wrap([]byte(frames.KeepAlive)))
	}
	e.WakeBy(c.lastSent.Add(keepAliveAfter))
}

// receive sorts the frames in a part of the stream to their channels.
func (e *Engine) receive(c *conn, chunk *wire.Buffer) {
	c.lastHeard = e.Now
	var (
		busy    []*channel
		charged *wire.Buffer
	)
	_, counted, _ := c.splitter.Pending() // of the first frame
	arrived := func(ch *channel, bytes, size int) {
		if size >= minAnswer {
			ch.arrived += max(0, bytes-counted)
		}
		if !slices.Contains(busy, ch) {
			busy = append(busy, ch)
		}
	}
	err := c.splitter.Split(chunk, func(f frames.Frame) error {
		defer func() { counted = 0 }()
		ch, err := e.route(c, f)
		switch {
		case ch == nil:
			return err
		case !ch.paired():
			return c.keepEarly(ch, f.Payload)
		}
		b := box{f.Payload, f.Owner.Retain(), frameCost}
		if f.Owner != charged { // one small frame can keep a large buffer
			b.cost, charged = b.cost+len(f.Owner.B), f.Owner
		}
		ch.inbox, c.backlog = append(ch.inbox, b), c.backlog+b.cost
		arrived(ch, len(f.Payload), len(f.Payload))
		return nil
	})
	if err != nil {
		e.drop(c, err)
		return
	}
	if number, bytes, size := c.splitter.Pending(); size > 0 && number < frames.Channel(len(c.theirs)) && c.theirs[number] != nil {
		arrived(c.theirs[number], bytes, size)
	}
	for _, ch := range busy {
		e.noteArrival(ch)
		e.unseal(ch)
	}
	e.findFeeds(c)
	e.throttle(c)
}

// keepEarly holds a box until we open its channel, if we ever do.
func (c *conn) keepEarly(ch *channel, payload []byte) error {
	b := box{slices.Clone(payload), nil, frameCost + len(payload)}
	if ch.inbox, c.early = append(ch.inbox, b), c.early+b.cost; c.early > maxEarly {
		return errors.New("it sent much about feeds that this node has not opened")
	}
	return nil
}

// route acts on a frame that opens or closes a channel. For a box, it returns the channel.
func (e *Engine) route(c *conn, f frames.Frame) (*channel, error) {
	switch known := frames.Channel(len(c.theirs)); {
	case f.Channel == frames.Notices && c.native:
		if len(f.Payload) == len(tree.DiscoveryKey{}) {
			if ch := c.channelOf(tree.DiscoveryKey(f.Payload)); ch != nil && ch.feed != nil {
				ch.lacking = true
				e.touch(ch.feed)
			}
		}
		return nil, nil
	case f.Channel > known || f.Channel >= maxChannels:
		return nil, errors.New("it used a channel number out of turn, or over the limit")
	case f.Channel == known || c.theirs[f.Channel] == nil:
		return nil, e.accept(c, f)
	case len(f.Payload) == 0:
		e.closeChannel(c.theirs[f.Channel])
		return nil, nil
	}
	return c.theirs[f.Channel], nil
}

func (e *Engine) throttle(c *conn) {
	if on := c.backlog > maxBacklog || c.throttled && c.backlog > maxBacklog/2; on != c.throttled && !c.gone {
		c.throttled, c.lastHeard = on, e.Now
		e.Emit(replication.Throttle{Peer: c.id, On: on})
	}
}
