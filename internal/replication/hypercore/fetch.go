package hypercore

import (
	"slices"
	"time"

	"github.com/peer/peer/internal/replication"
	tree "github.com/peer/peer/merkle/hypercore"
)

// Join begins a fetch: the feed is opened with every peer, and its head is kept up to date.
type Join struct {
	replication.Local
	Fetch replication.FetchID
	Feed  Feed

	// Across skips the download of blocks that any feed in the store has, and not only this one. The sender can tell.
	Across bool
	// Changed, if set, is called as an Answer whenever the feed's copy or the fetch's status may have changed.
	Changed func()
}

// Want sets the blocks that a fetch downloads, in any order. They may lie beyond the feed's end.
type Want struct {
	replication.Local
	Fetch  replication.FetchID
	Blocks tree.Set
}

// Await sets the blocks that a fetch's reader is waiting on. They are fetched first, and in order.
type Await struct {
	replication.Local
	Fetch  replication.FetchID
	Blocks tree.Range

	// Seek says that one of Blocks will do, best the one with the feed's byte at Offset, which may be Guess.
	Seek          bool
	Offset, Guess uint64
}

// Forget ends a fetch.
type Forget struct {
	replication.Local
	Fetch replication.FetchID
}

// Inspect asks for a fetch's status.
type Inspect struct {
	replication.Local
	Fetch replication.FetchID
	Reply func(Status)
}

// Stocked says that a feed has changed by other means than this engine, or is ours.
type Stocked struct {
	replication.Local
	Feed Feed
}

// Status is how a fetch is going.
type Status struct {
	Received uint64               // bytes from peers, counted before they are verified
	Fetched  uint64               // bytes of verified blocks from peers
	Sources  []replication.PeerID // who sent those

	Peers    int // connected now
	Holders  int // of those, the ones that have said what they hold of the feed
	Forked   int // that have another history
	Deciding int // whose head may yet turn out to be longer than ours

	Offered   bool  // a peer has a wanted block that is known to exist
	Corrupted bool  // a peer sent wrong bytes
	Failure   error // of the store
}

// How long a peer counts as Deciding.
const (
	answerPatience = 5 * time.Second // the protocol has no way to refuse a feed
	proofPatience  = 10 * time.Second
)

type fetch struct {
	Join
	feed    *feed
	wanted  tree.Set
	awaited Await

	received, fetched uint64
	sources           []replication.PeerID
	corrupted         bool
	failure           error
}

func (ev Join) apply(e *Engine) {
	f := e.feedOf(ev.Feed)
	e.fetches[ev.Fetch] = &fetch{Join: ev, feed: f}
	f.fetches = append(f.fetches, e.fetches[ev.Fetch])
	for _, ch := range f.channels { // a reader is owed what was appended before it asked, whose Have may be on its way
		ch.compared = ch.compared && f.copy.Writable
	}
	Stocked{Feed: ev.Feed}.apply(e)
}

func (ev Stocked) apply(e *Engine) {
	f := e.feedOf(ev.Feed)
	e.refresh(f)
	for _, c := range slices.Clone(e.conns) {
		e.offer(c, f)
	}
}

func (ev Want) apply(e *Engine) {
	if each := e.fetches[ev.Fetch]; each != nil {
		each.wanted = ev.Blocks
		e.reconsider(each.feed)
	}
}

func (ev Await) apply(e *Engine) {
	if each := e.fetches[ev.Fetch]; each != nil {
		each.awaited = ev
		e.refresh(each.feed) // the reader may have found damage
		e.touch(each.feed)
	}
}

func (ev Forget) apply(e *Engine) {
	if each := e.fetches[ev.Fetch]; each != nil {
		delete(e.fetches, ev.Fetch)
		each.feed.fetches = slices.DeleteFunc(each.feed.fetches, func(other *fetch) bool { return other == each })
		e.reconsider(each.feed)
	}
}

func (e *Engine) reconsider(f *feed) {
	f.recount()
	e.settle(f, nil)
	e.touch(f)
}

func (ev Inspect) apply(e *Engine) {
	s := Status{Peers: len(e.conns)}
	if each := e.fetches[ev.Fetch]; each != nil {
		s.Received, s.Fetched, s.Sources = each.received, each.fetched, slices.Clone(each.sources)
		s.Corrupted, s.Failure = each.corrupted, each.failure
		for _, ch := range each.feed.channels {
			s.count(e.Now, ch)
		}
	}
	e.Emit(replication.Answer{Deliver: func() { ev.Reply(s) }})
}

func (s *Status) count(now time.Time, ch *channel) {
	switch {
	case ch.forked:
		s.Forked++
	case ch.paused || ch.lacking:
	case ch.heard:
		s.Holders++
		for _, r := range ch.feed.missing.Within(tree.Range{End: ch.feed.copy.Length()}) {
			if s.Offered = s.Offered || ch.claims.Touches(r); s.Offered {
				break
			}
		}
		if !ch.aheadSince.IsZero() && now.Sub(ch.aheadSince) < proofPatience {
			s.Deciding++
		}
	case now.Sub(ch.opened) < answerPatience:
		s.Deciding++
	}
}

// Owed asks when a peer that lacks the end of one of our own feeds last showed
// interest in it, or for the zero time. A writer that is about to stop can wait for those.
type Owed struct {
	replication.Local
	Reply func(time.Time)
}

func (ev Owed) apply(e *Engine) {
	var last time.Time
	for _, f := range e.feeds {
		for _, ch := range f.channels {
			switch {
			case !f.copy.Writable || !ch.paired() || ch.forked || ch.claims.End() >= f.copy.Length():
			case len(ch.requests) > 0 || ch.writing || ch.conn.unsent > 0:
				last = e.Now
			case ch.active.After(last):
				last = ch.active
			}
		}
	}
	e.Emit(replication.Answer{Deliver: func() { ev.Reply(last) }})
}
