package node

import (
	"cmp"
	"context"
	"time"

	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/node/internal/fetch"
	"github.com/peer/peer/node/internal/network"
	"github.com/peer/peer/wire/link"
)

// Values of FetchOptions.Timeout.
const (
	DefaultTimeout               = 2 * time.Minute
	NoTimeout      time.Duration = -1
)

// FetchOptions are common to the calls that read a link.
type FetchOptions struct {
	// Timeout is how long to go on without progress. Zero means DefaultTimeout.
	Timeout time.Duration
	// Raw takes an encrypted block as it is when the link has no key.
	Raw bool
	// Progress, if set, receives reports until the call returns.
	Progress func(Progress)
}

// fetchRequest is the part of a request that names content.
type fetchRequest struct {
	Link    string
	Reach   network.Reach
	Options FetchOptions
}

type fetchFunc func(ctx context.Context, session *fetch.Session, target hashtree.Link) error

// fetch connects to the sources of target as needed, and calls do with what it names.
func (l *local) fetch(ctx context.Context, req fetchRequest, target link.Link, keep bool, s streams, do fetchFunc) (fetch.Status, error) {
	visit, err := l.network.Visit(req.Reach, target.Contact)
	if err != nil {
		return fetch.Status{}, err
	}
	defer visit.Close()
	m := meter{report: s.Progress}
	return fetch.Run(ctx, fetch.Config{
		Loop: l.hashtree, Store: l.store, Sources: visit, Copy: keep, Raw: req.Options.Raw,
		Timeout: max(0, cmp.Or(req.Options.Timeout, DefaultTimeout)),
		Report: func(st fetch.Status) {
			m.update(time.Now(), Progress{Verified: st.Verified, Size: st.Size, Peers: st.Connected, Waiting: st.Waiting}, st.Received)
		},
	}, target, do)
}
