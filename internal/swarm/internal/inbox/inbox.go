// Package inbox is the bounded queue behind every Accept method.
package inbox

import (
	"io"
	"sync"

	"github.com/peer/peer/internal/swarm"
)

const capacity = 128

// Inbox holds connections or channels that have not been accepted yet.
type Inbox[T io.Closer] struct {
	items chan T

	mu     sync.Mutex
	closed bool
}

// New returns an empty inbox.
func New[T io.Closer]() *Inbox[T] { return &Inbox[T]{items: make(chan T, capacity)} }

// Put adds an item. If the inbox is full or closed, it closes the item instead.
func (in *Inbox[T]) Put(item T) {
	in.mu.Lock()
	fits := !in.closed && len(in.items) < capacity
	if fits {
		in.items <- item
	}
	in.mu.Unlock()
	if !fits {
		_ = item.Close() // the other side sees the refusal
	}
}

// Accept waits for an item, and returns swarm.ErrClosed when there will be no more.
func (in *Inbox[T]) Accept() (T, error) {
	item, ok := <-in.items
	if !ok {
		return item, swarm.ErrClosed
	}
	return item, nil
}

// Shut ends the inbox. It may be called again.
func (in *Inbox[T]) Shut() {
	in.mu.Lock()
	defer in.mu.Unlock()
	if !in.closed {
		in.closed = true
		close(in.items)
	}
}
