package store

import (
	"encoding/json"

	"github.com/peer/peer/internal/wire/nostr"
)

const rowRoot = "Re" // and the owner's key and the name; value: a Root as JSON

// Root is the newest event that is known of one mutable root. Whoever reads it decides what it means.
type Root struct {
	Event nostr.Event `json:"event"`
	// Guest is when a stranger left it, in Unix seconds. It is 0 for one that the home has published or used, which is never dropped.
	Guest int64 `json:"guest,omitempty"`
}

func (r Root) row() string { return rowRoot + string(r.Event.Pubkey[:]) + r.Event.Tag("d") }

// Roots returns every root, and also the events of the pins that publish one, which are newer if the power was cut in between.
func (d *Disk) Roots() (all []Root, _ error) {
	pins, err := d.Pins()
	if err != nil {
		return nil, err
	}
	for _, p := range pins {
		if p.Swarm != nil && p.Swarm.Published != nil {
			all = append(all, Root{Event: *p.Swarm.Published})
		}
	}
	err = d.each(rowRoot, func(_ string, value []byte) error {
		all = append(all, Root{})
		return json.Unmarshal(value, &all[len(all)-1])
	})
	return all, err
}

// PutRoot durably stores a root in place of any other of its name, and removes some others. One that is no guest is stored below the floor too.
func (d *Disk) PutRoot(r Root, drop ...Root) (err error) {
	c := changes{}
	for _, each := range drop {
		c[each.row()] = nil
	}
	if c[r.row()], err = json.Marshal(r); err != nil {
		return err
	} else if r.Guest == 0 {
		return d.force(c)
	}
	return d.commit(c, true)
}
