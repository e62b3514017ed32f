package roots

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/time/rate"

	"github.com/peer/peer/internal/swarm/relay"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/hashtree"
	"github.com/peer/peer/internal/wire/nostr"
)

// Limits on a source.
const (
	dialTimeout = 10 * time.Second
	readRate    = 200 // messages a second; a faster one is read more slowly
	readBurst   = 2000
	maxLies     = 32 // after which it is hung up on
)

// Source is a relay, by its URL, or else the relay of one of our nodes, over the swarm.
type Source struct {
	URL  string
	Node wire.NodeID
}

func (s Source) String() string {
	if s.URL != "" {
		return s.URL
	}
	return s.Node.String()
}

// Dial connects to a source. To a node, it waits until the swarm has.
type Dial func(context.Context, Source) (*relay.Client, error)

// session is one connection to a source.
type session struct {
	*relay.Client
	archive *Archive
	reads   *rate.Limiter
	lies    int
}

func (a *Archive) open(ctx context.Context, dial Dial, s Source) (*session, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	c, err := dial(ctx, s)
	if err != nil {
		return nil, err
	}
	return &session{Client: c, archive: a, reads: rate.NewLimiter(readRate, readBurst)}, nil
}

// next returns the next message that is believed. An event is then in the archive, unless that has a newer, and is returned as a root too.
func (s *session) next(ctx context.Context, wanted func(hashtree.RootID) bool) (m nostr.Message, r hashtree.Root, err error) {
	for s.lies < maxLies {
		if err = s.reads.Wait(ctx); err == nil {
			m, err = s.Read(ctx)
		}
		switch {
		case err != nil:
			return m, r, err
		case m.Verb == nostr.VerbEvent:
			// A filter also selects other programs' events, and names that were not meant.
			if r, err = hashtree.ParseRoot(m.Event); errors.Is(err, hashtree.ErrNotRoot) || err == nil && !wanted(r.RootID) {
				continue
			} else if err == nil && m.Event.Verify() == nil {
				return m, r, s.archive.Put(r)
			}
		case m.Verb != "":
			return m, hashtree.Root{}, nil
		}
		s.archive.ignored.Add(1)
		s.lies++
	}
	return m, r, fmt.Errorf("it sent %d forged or malformed events", maxLies)
}

// Offer gives a version to a source, and waits for its verdict.
func (a *Archive) Offer(ctx context.Context, dial Dial, to Source, r hashtree.Root) error {
	s, err := a.open(ctx, dial, to)
	if err != nil {
		return err
	}
	defer s.Close()
	for err = s.Publish(ctx, r.Event); err == nil; {
		var m nostr.Message
		if m, _, err = s.next(ctx, func(hashtree.RootID) bool { return false }); m.Verb == nostr.VerbOK && m.Event.ID == r.Event.ID {
			return verdict(m)
		}
	}
	return err
}

func verdict(ok nostr.Message) error {
	if ok.Accepted {
		return nil
	}
	return fmt.Errorf("it refused the event: %.200q", ok.Text)
}
