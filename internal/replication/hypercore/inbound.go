package hypercore

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/peer/peer/internal/replication"
	"github.com/peer/peer/internal/wire"
	frames "github.com/peer/peer/internal/wire/hypercore"
	tree "github.com/peer/peer/merkle/hypercore"
)

// The most that one job takes on.
const (
	jobBytes    = 1 << 20
	jobMessages = 1024
)

// inbound is the direction of a channel that comes to us.
type inbound struct {
	unsealer frames.Cipher
	inbox    []box
	reading  bool // a job is running
}

// intake is a job that unseals boxes, and stores the blocks in them. It is also its own result.
type intake struct {
	replication.Local
	ch    *channel // the job does not touch it
	feed  Feed
	boxes []box

	cipher  frames.Cipher
	dialect frames.Dialect
	greeted bool
	across  bool
	room    int // for ranges in bitfields

	news    []news
	cost    int
	forked  bool
	offence error
	failure error // of the store
}

// news is one message, with the slow part of it done.
type news struct {
	message frames.Message // nil for blocks that were verified

	blocks   tree.Range // those, or what a bitfield speaks of
	bytes    int
	surveyed bool     // only their leaves came
	set      tree.Set // of a bitfield, or what a survey puts off
	cut      bool     // the bitfield had too many ranges
}

func (e *Engine) unseal(ch *channel) {
	if ch.reading || !ch.paired() || len(ch.inbox) == 0 {
		return
	}
	n := 0
	for bytes := 0; n < len(ch.inbox) && n < jobMessages && bytes < jobBytes; n++ {
		bytes += len(ch.inbox[n].sealed)
	}
	c := ch.conn
	in := &intake{
		ch: ch, feed: ch.feed.store, boxes: slices.Clone(ch.inbox[:n]),
		cipher: ch.unsealer, dialect: c.dialect, greeted: c.greeted, across: ch.feed.across(), room: maxClaims,
	}
	ch.inbox, ch.reading = slices.Delete(ch.inbox, 0, n), true
	e.run(in.run)
}

func (in *intake) run() local {
	for _, b := range in.boxes {
		if in.cost += b.cost; in.offence == nil {
			in.offence = in.take(b.sealed)
		}
		b.owner.Release()
	}
	return in
}

func (in *intake) take(sealed []byte) error {
	buf := wire.NewBuffer(len(sealed))
	defer buf.Release()
	plain, err := in.cipher.Unseal(buf.B[:0], sealed)
	if err != nil {
		return err
	}
	message, err := in.dialect.Decode(plain)
	n := news{message: message}
	switch m := message.(type) {
	case nil, frames.Other:
		return err
	case frames.Handshake:
		if !in.greeted {
			in.dialect, in.greeted = m.Dialect(), true
		}
		return nil
	case frames.Rekey:
		in.cipher.Rekey()
		return nil
	case frames.Data:
		return in.store(frames.Subtree{Start: m.Block, Values: [][]byte{m.Value}, Proof: m.Proof})
	case frames.Subtree:
		return in.store(m)
	case frames.Have:
		if m.Bitfield == nil {
			n.blocks, n.set = m.Blocks, tree.SetOf(m.Blocks)
			break
		}
		var whole bool
		n.set, n.blocks, whole, err = m.Bitfield.Blocks(m.Blocks.Start, in.room)
		n.message, n.cut, in.room = frames.Have{}, !whole, in.room-len(n.set)
	}
	in.news = append(in.news, n)
	return err
}

// store verifies even blocks that are no longer wanted, since a stock peer leaves out the nodes that it has sent before.
func (in *intake) store(m frames.Subtree) (err error) {
	if in.forked || in.failure != nil {
		return nil //nolint:nilerr // our store's failure is no offence of the peer's
	}
	n := news{blocks: tree.Range{Start: m.Start, End: m.Start + uint64(len(m.Values)+len(m.Leaves))}, surveyed: len(m.Leaves) > 0}
	if n.surveyed {
		n.set, err = in.feed.Survey(m.Leaves, m.Proof, in.across)
	} else {
		err = in.feed.Put(m.Start, m.Values, m.Proof)
	}
	for _, value := range m.Values {
		n.bytes += len(value)
	}
	switch _, in.forked = errors.AsType[*tree.Fork](err); {
	case in.forked:
	case errors.Is(err, tree.ErrBadProof):
		return &badBlock{m.Start, err}
	case err != nil:
		in.failure = err
	default:
		in.news = append(in.news, n)
	}
	return nil
}

type badBlock struct {
	block uint64
	cause error
}

func (b *badBlock) Error() string {
	return fmt.Sprintf("it sent block %d of a feed, and %v", b.block, b.cause)
}

func (in *intake) apply(e *Engine) {
	ch, c := in.ch, in.ch.conn
	f := e.feedOf(in.feed) // the channel may have gone, and the feed with it
	c.backlog -= in.cost
	length := f.copy.Length()
	if e.refresh(f); f.copy.Length() > length && !in.forked && slices.ContainsFunc(in.news, func(n news) bool { return n.message == nil }) {
		ch.aheadSince = time.Time{} // it has made good a claim, so the next gets a fresh hearing
	}
	if !c.greeted {
		c.dialect, c.greeted = in.dialect, in.greeted
	}
	ch.unsealer, ch.reading = in.cipher, false
	if in.failure != nil {
		f.fail(e.Now, in.failure)
	}
	for _, n := range in.news {
		if n.message == nil {
			e.arrived(f, ch, n)
		} else if !ch.closed {
			e.handle(ch, n)
		}
	}
	e.settle(f, ch)
	switch _, corrupt := errors.AsType[*badBlock](in.offence); {
	case in.offence != nil:
		for _, each := range f.fetches {
			each.corrupted = each.corrupted || corrupt
		}
		e.drop(c, in.offence)
	case in.failure != nil && !ch.extended(): // it would not send the lost nodes again
		e.drop(c, nil)
	case in.forked:
		ch.forked = true
		f.enlist(ch)
	}
	if !ch.closed {
		e.unseal(ch)
		e.flush(ch)
	}
	e.throttle(c)
}

func (e *Engine) handle(ch *channel, n news) {
	switch m := n.message.(type) {
	case frames.Have:
		ch.claim(n.blocks, n.set, n.cut)
	case frames.Unhave:
		e.disclaim(ch, m.Blocks)
	case frames.Pause, frames.Resume:
		ch.paused = m == frames.Pause{}
		ch.feed.enlist(ch)
	case frames.Done:
		e.done(ch, m.ID)
	case frames.Request:
		e.enqueue(ch, request{message: m, rest: tree.One(m.Block)})
	case frames.Fetch:
		e.enqueue(ch, request{message: m, rest: m.Blocks})
	case frames.Want:
		e.enqueue(ch, request{message: m})
	case frames.Cancel:
		ch.cancel(m.Block)
	}
}
