package store

import (
	"cmp"
	"errors"
	"slices"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/reconcile"
	"github.com/peer/peer/merkle/arbor"
)

// The index's keys for Arbor. Nodes lie in the order of their places, so the one index gives a node's
// children, and the identities and communities by age; and a sync reads and writes it from end to end.
const (
	// The key goes on with a place. The value is the byte counted, and the first copy of that message to be stored.
	rowMessage = "am"
	// The key goes on with an id. The value is the place, the conversation and, unless it is the first copy, the node.
	rowNode      = "an"
	rowCopy      = "ac" // and a place, and the id of a later copy
	rowRecent    = "at" // and a community, a time and the id of a reply's first copy
	rowExpiry    = "ax" // and a time and an id
	rowForestSum = "as" // see tally
	rowSecret    = "ak" // and an identity's id; value: its secret key
	rowVoice     = "av" // value: the id of the identity that posts

	locatorSize = arbor.PlaceSize + len(arbor.ID{})
)

// ErrNoNode reports that the store has no such Arbor node.
var ErrNoNode = fault.NotFound.Errorf("the node is not in the store")

// Forest is a home's Arbor nodes. Each reply has its parent here. Only those that expire are ever removed. It is safe for concurrent use.
type Forest struct {
	table    table
	messages tally
}

func newForest(t table) *Forest {
	return &Forest{table: t, messages: tally{table: t, rows: rowMessage, sums: rowForestSum}}
}

func idRow(prefix string, id arbor.ID) string { return prefix + string(id[:]) }

func timeRow(prefix string, millis uint64, id arbor.ID) string {
	return idRow(prefix+bigEndian(millis), id)
}

func idAtEnd(key []byte) arbor.ID { return arbor.ID(key[len(key)-len(arbor.ID{}):]) }

// Places returns those of all the messages.
func (f *Forest) Places() reconcile.Set { return &f.messages }

// Sync acknowledges every Put that has returned.
func (f *Forest) Sync() error { return f.table.force(nil) }

// Has reports whether a node is stored.
func (f *Forest) Has(id arbor.ID) (bool, error) {
	value, err := f.table.lookup(idRow(rowNode, id))
	if len(value) == locatorSize { // the message itself goes if it is found damaged
		value, err = f.table.lookup(rowMessage + string(value[:arbor.PlaceSize]))
	}
	return value != nil, err
}

// Get returns a node.
func (f *Forest) Get(id arbor.ID) (n *arbor.Node, _ error) {
	value, err := f.table.lookup(idRow(rowNode, id))
	switch {
	case len(value) < locatorSize:
		return nil, cmp.Or(err, ErrNoNode)
	case len(value) > locatorSize:
		n, err = arbor.Parse(value[locatorSize:])
	default:
		n, err = f.At(arbor.Place(value[:arbor.PlaceSize]))
	}
	if err == nil && n.ID != id {
		return nil, errDamagedNode
	}
	return n, err
}

var errDamagedNode = errors.New("a forum node is damaged in the store; run `peer verify --repair`")

// At returns the first copy of a message.
func (f *Forest) At(place arbor.Place) (*arbor.Node, error) {
	value, err := f.table.lookup(rowMessage + string(place))
	if value == nil {
		return nil, cmp.Or(err, ErrNoNode)
	}
	return messageIn(place, value)
}

func messageIn(place arbor.Place, value []byte) (*arbor.Node, error) {
	n, err := arbor.Parse(value[1:])
	if err != nil || n.Place != place {
		return nil, errDamagedNode
	}
	return n, nil
}

// Read gives visit the bytes at each of some places, or nil, until it returns false. They are valid only during the call.
func (f *Forest) Read(places []arbor.Place, visit func(raw []byte) bool) error {
	it, err := f.table.cursor(rowMessage, after(rowMessage))
	if err != nil {
		return err
	}
	key, at := []byte(rowMessage), false
	for _, place := range places {
		key = append(key[:len(rowMessage)], place...)
		if at = at && it.Next() && slices.Equal(it.Key(), key); !at { // a sync asks in order
			at = it.SeekGE(key) && slices.Equal(it.Key(), key)
		}
		var raw []byte
		if at {
			raw = it.Value()[1:]
		}
		if !visit(raw) {
			break
		}
	}
	return it.Close()
}

// Find returns up to two ids that have a prefix.
func (f *Forest) Find(p arbor.Prefix) (found []arbor.ID, _ error) {
	it, err := f.table.cursor(idRow(rowNode, p.First), idRow(rowNode, p.Last)+"\x00")
	if err != nil {
		return nil, err
	}
	for ok := it.First(); ok && len(found) < 2; ok = it.Next() {
		found = append(found, idAtEnd(it.Key()))
	}
	return found, it.Close()
}

// Secrets returns the identities whose keys are kept here, and the one of them that posts.
func (f *Forest) Secrets() (all []arbor.ID, voice arbor.ID, _ error) {
	value, err := f.table.lookup(rowVoice)
	copy(voice[:], value)
	err = errors.Join(err, f.table.each(rowSecret, func(key string, _ []byte) error {
		all = append(all, idAtEnd([]byte(key)))
		return nil
	}))
	return all, voice, err
}

// Secret returns an identity's key, or nil.
func (f *Forest) Secret(identity arbor.ID) ([]byte, error) {
	return f.table.lookup(idRow(rowSecret, identity))
}

// KeepSecret durably keeps an identity's key, and makes that identity the one that posts.
func (f *Forest) KeepSecret(identity arbor.ID, secret []byte) error {
	return f.table.commit(changes{idRow(rowSecret, identity): secret, rowVoice: identity[:]}, true)
}
