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

// maxChannels is the most feeds that one side opens on one connection.
const maxChannels = 1024

// channel is one feed on one connection. Each side opens its half; we close ours only in answer.
type channel struct {
	conn *conn
	key  tree.DiscoveryKey
	feed *feed // nil until our half is open

	number   frames.Channel // ours
	first    frames.Nonce   // of our half
	opened   time.Time
	accepted bool // its half is open
	searched bool // for the feed, in the store
	lacking  bool // it has said that it cannot open its half
	closed   bool

	inbound
	outbound
	source
}

// box is a message that has yet to be unsealed.
type box struct {
	sealed []byte
	owner  *wire.Buffer
	cost   int
}

func (ch *channel) paired() bool { return ch.feed != nil && ch.accepted }

func (ch *channel) extended() bool { return ch.conn.dialect.Extended() }

func (c *conn) channelOf(key tree.DiscoveryKey) *channel {
	for _, ch := range c.channels {
		if ch.key == key {
			return ch
		}
	}
	return nil
}

// offer opens our half of a feed's channel if the peer has opened its own, or if
// we need the feed. Only our own nodes hear unasked of the feeds that we write.
func (e *Engine) offer(c *conn, f *feed) {
	ch := c.channelOf(f.key)
	if c.gone || ch != nil && ch.feed != nil || ch == nil && len(f.fetches) == 0 && (!f.copy.Writable || !c.native) {
		return
	}
	number := slices.Index(c.ours, nil)
	if number < 0 && len(c.ours) == maxChannels {
		if len(f.fetches) > 0 && slices.ContainsFunc(c.ours, func(old *channel) bool { return !old.feed.active() }) {
			e.drop(c, nil) // the next connection starts without those
		}
		return
	}
	if number < 0 {
		number, c.ours = len(c.ours), append(c.ours, nil)
	}
	if ch == nil {
		ch = &channel{conn: c, key: f.key}
		c.channels = append(c.channels, ch)
	}
	c.ours[number], f.channels = ch, append(f.channels, ch)
	e.fill(ch.first[:])
	ch.feed, ch.number, ch.opened = f, frames.Channel(number), e.Now
	ch.sealer, ch.unsealer.Key = frames.Cipher{Key: f.store.Key(), Nonce: ch.first}, f.store.Key()
	e.sendClear(c, ch.number, frames.Open{Feed: f.key, Nonce: ch.first}.Encode())
	if ch.accepted {
		for _, b := range ch.inbox {
			c.early, c.backlog = c.early-b.cost, c.backlog+b.cost
		}
		e.pair(ch)
	}
	e.flush(ch)
}

// accept opens the peer's half.
func (e *Engine) accept(c *conn, f frames.Frame) error {
	open, err := frames.DecodeOpen(f.Payload)
	if err != nil {
		return err
	}
	ch := c.channelOf(open.Feed)
	switch {
	case ch == nil:
		ch = &channel{conn: c, key: open.Feed}
		c.channels = append(c.channels, ch)
	case ch.accepted:
		return errors.New("it opened one feed twice")
	case ch.first == open.Nonce:
		return errors.New("it sent our own messages back")
	}
	if int(f.Channel) == len(c.theirs) {
		c.theirs = append(c.theirs, nil)
	}
	c.theirs[f.Channel], ch.accepted, ch.unsealer.Nonce = ch, true, open.Nonce
	if ch.feed != nil {
		e.pair(ch)
		e.flush(ch)
	} else if known := e.byKey[open.Feed]; known != nil {
		e.offer(c, known)
	}
	return nil
}

func (e *Engine) pair(ch *channel) {
	ch.conn.splitter.Limit, ch.lacking, ch.opened, ch.stale = frames.MaxFrameSize, false, e.Now, true
	ch.feed.enlist(ch)
	e.touch(ch.feed)
	e.unseal(ch)
}

// findFeeds looks in the store for the feeds that a peer has opened.
func (e *Engine) findFeeds(c *conn) {
	if c.finding || c.gone {
		return
	}
	r := found{conn: c}
	for _, ch := range c.channels {
		if ch.feed == nil && !ch.searched {
			ch.searched, r.keys = true, append(r.keys, ch.key)
		}
	}
	if c.finding = len(r.keys) > 0; !c.finding {
		return
	}
	find := e.find
	e.run(func() local {
		for _, key := range r.keys {
			r.feeds = append(r.feeds, find(key))
		}
		return r
	})
}

type found struct {
	replication.Local
	conn  *conn
	keys  []tree.DiscoveryKey
	feeds []Feed
}

func (r found) apply(e *Engine) {
	c := r.conn
	for i, key := range r.keys {
		switch ch := c.channelOf(key); {
		case ch == nil || ch.feed != nil:
		case r.feeds[i] != nil:
			e.offer(c, e.feedOf(r.feeds[i]))
		case c.native:
			e.sendClear(c, frames.Notices, key[:])
		}
	}
	c.finding = false
	e.findFeeds(c)
}

// closeChannel answers the peer's close.
func (e *Engine) closeChannel(ch *channel) {
	if ch.feed != nil {
		e.sendClear(ch.conn, ch.number, nil)
	}
	e.discard(ch)
}

func (e *Engine) discard(ch *channel) {
	c, is := ch.conn, func(each *channel) bool { return each == ch }
	for _, b := range ch.inbox {
		if b.owner.Release(); ch.paired() {
			c.backlog -= b.cost
		} else {
			c.early -= b.cost
		}
	}
	ch.closed, ch.inbox, c.requests = true, nil, c.requests-len(ch.requests)
	c.channels, c.waiting = slices.DeleteFunc(c.channels, is), slices.DeleteFunc(c.waiting, is)
	if i := slices.Index(c.theirs, ch); i >= 0 {
		c.theirs[i] = nil
	}
	if f := ch.feed; f != nil {
		c.ours[ch.number], f.channels = nil, slices.DeleteFunc(f.channels, is)
		f.enlist(ch)
		e.touch(f)
	}
}
