package home

import (
	"errors"
	"math"
	"os"

	"github.com/peer/peer/internal/durable"
	"github.com/peer/peer/internal/wire"
)

const mirrorsFolder = "mirrors"

// Mirror returns what SaveMirror was last given for a swarm, or nil.
func (d Dir) Mirror(t wire.Topic) ([]byte, error) {
	data, err := durable.ReadFile(disk, d.path(mirrorsFolder, t.String()), math.MaxInt64)
	if errors.Is(err, os.ErrNotExist) {
		return nil, nil
	}
	return data, err
}

// DropMirror undoes SaveMirror, if it can.
func (d Dir) DropMirror(t wire.Topic) { _ = disk.Remove(d.path(mirrorsFolder, t.String())) }

// SaveMirror durably records the state of a swarm's mirror.
func (d Dir) SaveMirror(t wire.Topic, state []byte) error {
	if err := durable.MkdirAll(disk, d.path(mirrorsFolder)); err != nil {
		return err
	}
	return durable.WriteFile(disk, d.path(mirrorsFolder, t.String()), state)
}
