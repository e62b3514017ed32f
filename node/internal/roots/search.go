package roots

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/wire/hashtree"
	"github.com/peer/peer/internal/wire/nostr"
)

// How long a search waits.
const (
	// For the other sources, one of which may have a newer version, once the archive has one. Also for those that are yet to turn up.
	grace = 3 * time.Second
	// For those that are slow, once others have said that they have nothing.
	slowPatience = 10 * time.Second

	lookEvery = 20 * time.Millisecond
	askAgain  = time.Second
)

// Prospects are the sources that a search has, at one moment.
type Prospects struct {
	// Named were given by the user, the settings or a ticket. Others are nodes that happen to be connected.
	Named, Others []Source
	// Connecting says that a named node may be a source in a moment, Unreachable that one is out of reach, and Roaming that others may be about to turn up.
	Connecting, Unreachable, Roaming bool
	// Trouble says why there is no node, and Hopeless that waiting cannot change that.
	Trouble  string
	Hopeless bool
}

// Search asks all sources at once for the newest versions of some names.
type Search struct {
	IDs []hashtree.RootID
	// Since is the time of a version that is known to exist, or 0. Nothing older will do.
	Since int64
	// Owner is the owner's own node, if that is known. Its word ends the search.
	Owner Source
	// Brief does not wait for a source that has failed, or that is not known yet.
	Brief   bool
	Timeout time.Duration

	Dial      Dial
	Prospects func() Prospects
	Waiting   func(why string) // is called again and again while the search is held up
}

// answer is how one source stands. The zero value is that of one that is being asked for the first time.
type answer struct {
	source Source
	busy   bool
	at     time.Time // when it last answered or failed
	err    error
	newest []hashtree.Root // that it gave
}

// Search brings the archive up to date for some names. It returns nil if the archive then has one of them, or if the sources have none;
// confirmed says that a source has what the archive does. If nothing can be told the error matches fault.NotFound.
func (a *Archive) Search(ctx context.Context, s Search) (confirmed bool, _ error) {
	ctx, cancel := context.WithCancel(ctx)
	var asking sync.WaitGroup
	defer asking.Wait()
	defer cancel()
	st := &searchState{Search: s, archive: a, began: time.Now(), answers: map[Source]answer{}}
	answers, tick := make(chan answer), time.NewTicker(lookEvery)
	defer tick.Stop()
	for {
		p := s.Prospects()
		for _, source := range slices.Concat(p.Named, p.Others) {
			if old, asked := st.answers[source]; !asked || !old.busy && time.Since(old.at) >= askAgain+old.at.Sub(st.began)/4 {
				old.busy = true
				st.answers[source] = old
				asking.Go(func() { a.ask(ctx, s, source, answers) })
			}
		}
		if over, err := st.judge(p); over {
			return st.confirmed(), err
		}
		select {
		case <-ctx.Done():
			return false, context.Cause(ctx)
		case each := <-answers:
			st.answers[each.source] = each
		case <-tick.C:
		}
	}
}

func (a *Archive) ask(ctx context.Context, s Search, source Source, answers chan<- answer) {
	ans := answer{source: source}
	ans.newest, ans.err = a.query(ctx, s, source)
	ans.at = time.Now()
	select {
	case answers <- ans:
	case <-ctx.Done():
	}
}

func (a *Archive) query(ctx context.Context, s Search, source Source) (newest []hashtree.Root, _ error) {
	conn, err := a.open(ctx, s.Dial, source)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	if err := conn.Subscribe(ctx, "roots", hashtree.RootFilter(s.IDs...)); err != nil {
		return nil, err
	}
	for {
		m, r, err := conn.next(ctx, func(id hashtree.RootID) bool { return slices.Contains(s.IDs, id) })
		i := slices.IndexFunc(newest, func(each hashtree.Root) bool { return each.RootID == r.RootID })
		switch {
		case err != nil || m.Verb == nostr.VerbEOSE:
			return newest, err
		case m.Verb != nostr.VerbEvent:
		case i < 0:
			newest = append(newest, r)
		case r.Supersedes(newest[i]):
			newest[i] = r
		}
	}
}

type searchState struct {
	Search
	archive *Archive
	answers map[Source]answer
	began   time.Time
	known   time.Time // since when the archive has had a version that will do
}

// current reports whether a source gave a version that the archive has no newer of.
func (st *searchState) current(ans answer) bool {
	return slices.ContainsFunc(ans.newest, func(r hashtree.Root) bool {
		have, _ := st.archive.Get(r.RootID)
		return have.Event.ID == r.Event.ID
	})
}

func (st *searchState) confirmed() bool {
	for _, ans := range st.answers {
		if st.current(ans) {
			return true
		}
	}
	return false
}

// judge reports whether the search is over.
func (st *searchState) judge(p Prospects) (over bool, _ error) {
	pending, denied, why := st.tally(p)
	waited, patience := time.Since(st.began), slowPatience
	if st.Brief {
		patience = grace
	}
	roaming := p.Roaming && !st.Brief && waited < grace
	if st.known.IsZero() && slices.ContainsFunc(st.IDs, func(id hashtree.RootID) bool {
		r, found := st.archive.Get(id)
		return found && r.Event.CreatedAt >= st.Since
	}) {
		st.known = time.Now()
	}
	switch late := waited >= st.Timeout; {
	case !st.known.IsZero():
		return late || time.Since(st.known) >= grace || st.current(st.answers[st.Owner]) || !pending && (!roaming || st.confirmed()), nil
	case denied && st.Since == 0:
		return late || waited >= patience || !pending && !roaming, nil
	case st.Brief && len(p.Named) == 0 && !pending && !p.Unreachable:
		return true, nil // there is nobody to know better
	case denied:
		why = "no relay or peer has the version that the ticket was made for"
	}
	if waited >= st.Timeout || st.Brief && (!pending || waited >= patience) || p.Hopeless && len(st.answers) == 0 {
		return true, fault.NotFound.Errorf("%s", why)
	} else if waited >= askAgain {
		st.Waiting(why)
	}
	return false, nil
}

// tally says whether any source is yet to answer for the first time, whether one whose word counts has answered, and else why none has.
// While the user has named a source, a node that happens to be connected does not speak for it.
func (st *searchState) tally(p Prospects) (pending, denied bool, why string) {
	named := len(p.Named) > 0 || p.Connecting || p.Unreachable
	for _, source := range slices.Concat(p.Named, p.Others) {
		switch ans := st.answers[source]; {
		case ans.at.IsZero():
			pending, why = true, cmp.Or(why, fmt.Sprintf("no answer from %s", source))
		case ans.err != nil:
			why = cmp.Or(why, fmt.Sprintf("no answer from %s (%v)", source, ans.err))
		case !named || slices.Contains(p.Named, source):
			denied = true
		}
	}
	if p.Unreachable {
		why = p.Trouble
	}
	return pending || p.Connecting, denied, cmp.Or(why, p.Trouble, "no relay or peer has answered")
}
