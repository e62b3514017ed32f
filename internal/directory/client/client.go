// Package client is the light client of a name directory. It trusts the anchor key and nothing else.
//
// A [Client] is what one home has verified of one directory. A [Session] puts questions to one server or
// mirror, and checks the answers against that. The clock, randomness and the transport are passed in,
// and with one worker no goroutine is started, so a simulation runs this as it is.
package client

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/merkle/directory"
)

// Lie is a way in which a server's answer was false. The errors that match one are of the kind [fault.Refused],
// as are those that match a [*directory.Fork].
type Lie string

// The lies.
const (
	WrongKey     Lie = "wrong key"
	BrokenChain  Lie = "broken chain"
	Rollback     Lie = "rollback"
	OldState     Lie = "old state"
	WrongValue   Lie = "wrong value"
	FalseAbsence Lie = "false absence"
	BadProof     Lie = "bad proof"
	FalseHistory Lie = "false history"
	FalseChunk   Lie = "false chunk"
)

func (l Lie) Error() string { return string(l) }

// Errorf returns the refusal of an answer.
func (l Lie) Errorf(format string, args ...any) error {
	advice := "try another server or mirror"
	if l == WrongKey {
		advice = "check the anchor key and the directory's address"
	}
	return fault.Refused.Errorf("the directory's answer is refused (%w): %s; %s", l, fmt.Sprintf(format, args...), advice)
}

// maxHeard bounds the anchors that wait for the head to reach them.
const maxHeard = 64

// ErrBehind reports an anchor that was neither checked nor kept. Offer it again after a sync.
var ErrBehind = errors.New("too many of the directory's anchors wait to be checked; sync with it first")

// Client is safe for concurrent use. A view must have only one.
type Client struct {
	key     directory.PublicKey
	view    *store.DirectoryView
	walking chan struct{} // held while headers are fetched

	mu    sync.Mutex // never held across a call to a server
	trust store.DirectoryTrust
}

// Open returns the client of the directory with an anchor key, given that key's view.
func Open(view *store.DirectoryView, key directory.PublicKey) (*Client, error) {
	trust, err := view.Trust()
	if err != nil {
		return nil, err
	}
	return &Client{key: key, view: view, walking: make(chan struct{}, 1), trust: trust}, nil
}

func (c *Client) trusted() store.DirectoryTrust {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.trust
}

// Head returns the newest anchor whose whole chain is verified. It is the one to pass on to other nodes.
func (c *Client) Head() (directory.Anchor, bool) {
	if head := c.trusted().Head; head != nil {
		return *head, true
	}
	return directory.Anchor{}, false
}

// Fork returns the evidence that the directory signed two histories, or nil. Once there is some, every answer is refused.
func (c *Client) Fork() *directory.Fork { return c.trusted().Fork }

// Sound returns the refusal that every answer gets once there is a fork, or else nil.
func (c *Client) Sound() error {
	if f := c.Fork(); f != nil {
		return refuse(f)
	}
	return nil
}

// Forget drops all that was verified, a fork too, so that the next answer is taken as a first.
func (c *Client) Forget() error {
	c.walking <- struct{}{}
	defer func() { <-c.walking }()
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.save(store.DirectoryTrust{}, 0, nil)
}

// Headers returns the verified headers from first to last, inclusive.
func (c *Client) Headers(first, last uint64) ([]directory.Header, error) {
	if head, ok := c.Head(); !ok || last > head.Height || first > last {
		return nil, fault.NotFound.Errorf("header %d of the directory is not verified yet", last)
	}
	return c.view.Headers(first, last)
}

func (c *Client) header(height uint64) (directory.Header, error) {
	headers, err := c.Headers(height, height)
	if err != nil {
		return directory.Header{}, err
	}
	return headers[0], nil
}

// Witness takes in an anchor from anywhere, and calls no server. The error matches [*directory.Fork] if the anchor is of
// another history, or one was found before. An anchor past the head is kept, and checked when a sync gets that far; see [ErrBehind].
func (c *Client) Witness(a directory.Anchor) error {
	if !a.SignedBy(c.key) {
		return WrongKey.Errorf("the anchor at height %d is not signed by %s", a.Height, c.key)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	t := c.trust
	if t.Fork != nil {
		return refuse(t.Fork)
	}
	if t.Head != nil && a.Height <= t.Head.Height {
		return c.compare(a)
	}
	at, found := slices.BinarySearchFunc(t.Heard, a.Height, func(h directory.Anchor, height uint64) int { return cmp.Compare(h.Height, height) })
	switch {
	case found && t.Heard[at].Hash != a.Hash:
		return c.forked(t.Heard[at], a)
	case found:
		return nil
	case len(t.Heard) >= maxHeard: // dropping one instead would let a directory bury the evidence against it
		return ErrBehind
	}
	t.Heard = slices.Insert(slices.Clone(t.Heard), at, a)
	return c.save(t, 0, nil)
}

// compare checks a signed anchor that is not past the head. Like the two that follow, it needs the lock.
func (c *Client) compare(a directory.Anchor) error {
	ours, err := c.view.Headers(a.Height, a.Height)
	if err == nil && ours[0].Hash() != a.Hash {
		return c.forked(*c.trust.Head, a)
	}
	return err
}

// forked records a fork. It holds for this process even if it cannot be stored.
func (c *Client) forked(ours, theirs directory.Anchor) error {
	c.trust.Fork = cmp.Or(c.trust.Fork, &directory.Fork{Ours: ours, Theirs: theirs})
	if err := c.save(c.trust, 0, nil); err != nil {
		return fmt.Errorf("%w; the evidence was not kept: %w", refuse(c.trust.Fork), err)
	}
	return refuse(c.trust.Fork)
}

func (c *Client) save(t store.DirectoryTrust, height uint64, headers []directory.Header) error {
	err := c.view.Save(t, height, headers)
	if err == nil {
		c.trust = t
	}
	return err
}

func refuse(f *directory.Fork) error {
	return fault.Refused.Errorf("%w; stop using it, and show others the two anchors", f)
}
