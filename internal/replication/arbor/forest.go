package arbor

import (
	"errors"
	"fmt"
	"time"

	"github.com/peer/peer/internal/reconcile"
	"github.com/peer/peer/merkle/arbor"
)

// Forest is the node's own. Only jobs use it. Each visit ends when it returns false.
type Forest interface {
	// Check verifies an arrival's signature, if its author is stored. Many run at once.
	Check(*Arrival)
	// Take makes the checks that are left, stores what passes, and sets each Outcome.
	Take(now time.Time, all []*Arrival) error
	Sync() error

	Has(arbor.ID) (bool, error)
	// Get returns nil if there is no such node.
	Get(arbor.ID) (*arbor.Node, error)
	// Ancestors begins with the parent.
	Ancestors(n *arbor.Node, visit func(*arbor.Node) bool) error
	Newest(t arbor.Type, most int, visit func(*arbor.Node) bool) error
	// NewestBelow counts the root too.
	NewestBelow(root *arbor.Node, most int, visit func(*arbor.Node) bool) error

	Places() reconcile.Set
	// Read gives nil for a place that has no node. The bytes are valid only during the visit.
	Read(places []arbor.Place, visit func(raw []byte) bool) error
}

// Arrival is a node on its way into the forest.
type Arrival struct {
	*arbor.Node
	// KeepCopy says that this very id is needed, so another copy of the message will not do.
	KeepCopy bool

	Verified bool
	Invalid  error
	Outcome  Outcome
}

// Outcome is what became of an arrival.
type Outcome int

// The outcomes.
const (
	Pending Outcome = iota
	Stored          // a new message
	Copied          // a new copy of a known one
	Known
	Expired
	Refused // see Arrival.Invalid
	NoAuthor
	NoParent
)

// Lacks returns the node that must be stored first, or zero.
func (a *Arrival) Lacks() (id arbor.ID) {
	if a.Outcome == NoAuthor {
		return a.Author
	}
	if a.Outcome == NoParent {
		return a.Parent
	}
	return id
}

// Refusal says why the node has not been stored, or is nil if it has.
func (a *Arrival) Refusal() error {
	switch a.Outcome {
	case Expired:
		return errors.New("it has expired")
	case NoAuthor:
		return fmt.Errorf("its author %s is missing", a.Author)
	case NoParent:
		return fmt.Errorf("its parent %s is missing", a.Parent)
	default:
		return a.Invalid
	}
}
