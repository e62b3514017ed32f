package store

import (
	"encoding/json"
	"errors"
)

// Pin implements Store. It works below the floor, so that a full disk pauses a swarm and does not lose it.
func (d *Disk) Pin(p Pin) error {
	value, err := json.Marshal(p)
	if err == nil {
		err = errors.Join(d.files.sync(), d.floor.lastResort()) // so that no power cut leaves a pin without its blocks
	}
	if err == nil {
		err = d.db.Set(indexKey(prefixPin, p.Root), value)
	}
	if err != nil {
		return err
	}
	if err := d.Sync(); !errors.Is(err, ErrFull) || !p.Partial {
		return err
	}
	return d.db.Sync()
}

// Unpin implements Store.
func (d *Disk) Unpin(root Key) error { return d.force(changes{string(indexKey(prefixPin, root)): nil}) }

// Pins implements Store.
func (d *Disk) Pins() (pins []Pin, _ error) {
	err := d.each(string(prefixPin), func(row string, value []byte) error {
		pins = append(pins, Pin{Root: keyOf(row)})
		return json.Unmarshal(value, &pins[len(pins)-1])
	})
	return pins, err
}

// PinOf returns the pin on root, if there is one.
func (d *Disk) PinOf(root Key) (p Pin, found bool, _ error) {
	value, err := d.lookup(string(indexKey(prefixPin, root)))
	if p.Root = root; value == nil {
		return p, false, err
	}
	err = json.Unmarshal(value, &p)
	return p, true, err
}
