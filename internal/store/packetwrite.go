package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/peer/peer/internal/durable"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/merkle/hppr"
)

// Filing is a verified packet to store.
type Filing struct {
	*hppr.Packet
	// Holder is why a bare Blob is kept. For a manifest it is the holder whose place the manifest takes at each of Chunks.
	Holder Holder
	// Chunks are the Blobs that a manifest is to hold.
	Chunks []hppr.Hash
}

// edit is changes to the packets, under the lock of their entries. After a failure it does nothing.
type edit struct {
	*Packets
	pending
	changed []hppr.Address
}

// change commits what do makes, and returns the entries that came or went.
func (s *Packets) change(do func(*edit)) ([]hppr.Address, error) {
	unlock, err := s.entries.lock(true)
	if err != nil {
		return nil, err
	}
	defer unlock()
	e := &edit{Packets: s, pending: pending{from: s.table, changes: changes{}}}
	if do(e); e.err != nil || len(e.changes) > 0 {
		e.err = s.entries.commit(e.changes, e.err)
	}
	if e.err != nil {
		return nil, e.err
	}
	return e.changed, nil
}

func (e *edit) addFileBytes(n int) {
	total, _ := binary.Uvarint(e.get(rowBlobSize))
	e.changes[rowBlobSize] = binary.AppendUvarint(nil, total+uint64(n))
}

func (s *Packets) inFile(p *hppr.Packet) bool { return s.files != nil && len(p.Data) > maxInline }

// Put stores all of some packets or none, and returns the entries that are new, each Seal before its Plex. It keeps none of their memory.
func (s *Packets) Put(all []Filing) ([]hppr.Address, error) {
	s.filing.RLock()
	defer s.filing.RUnlock()
	if err := s.writeFiles(all); err != nil {
		return nil, fmt.Errorf("store a Blob: %w", err)
	}
	return s.change(func(e *edit) {
		for _, f := range all {
			e.put(f)
		}
	})
}

// writeFiles leaves each large Blob durable, so that no power cut leaves a row without its file.
func (s *Packets) writeFiles(all []Filing) (err error) {
	wrote := false
	for i := 0; i < len(all) && err == nil; i++ {
		p := all[i].Packet
		if !s.inFile(p) {
			continue
		}
		k, old := Key{spaceBlob, p.Blob.Sum}, wire.NewBuffer(len(p.Data))
		if wrote = true; durable.ReadAt(s.files.fs, s.files.path(k), old.B, 0) == nil && bytes.Equal(old.B, p.Data) {
			s.files.touch(k) // a process that was killed may have left its name unsynced
		} else if err = s.files.reserve(len(p.Data)); err == nil {
			err = s.files.write(k, p.Data)
		}
		old.Release()
	}
	if err != nil || !wrote {
		return err
	}
	return s.files.sync()
}

func (e *edit) put(f Filing) {
	blob := hashRow(rowPacket, f.Blob)
	if !e.inFile(f.Packet) {
		e.changes[blob] = append(append(make([]byte, 0, 1+len(f.Data)), 0), f.Data...)
	} else if e.get(blob) == nil {
		e.changes[blob] = binary.AppendUvarint([]byte{flagInFile}, uint64(len(f.Data)))
		e.addFileBytes(len(f.Data))
	}
	switch f.Kind() {
	case hppr.Blob:
		e.changes[f.Holder.row(f.Blob)] = present
		return
	case hppr.Seal:
		e.index(f.Packet, counted)
		e.index(f.Layer(hppr.Plex), stateWrapped)
	default:
		e.index(f.Packet, counted)
	}
	for _, chunk := range f.Chunks {
		e.changes[f.Holder.row(chunk)] = nil
		e.changes[Holder{Packet: f.Plex}.row(chunk)] = present
	}
}

func (e *edit) index(p *hppr.Packet, state byte) {
	a, hashes := p.Address(), p.Hashes()
	item := a.String()
	old := e.get(rowEntry + item)
	if old == nil {
		e.changed = append(e.changed, a)
		if row := hashRow(rowDetached, a.Hash); e.get(row) != nil {
			e.changes[row] = nil
		}
	} else if old[0] == stateWrapped || old[0] == state {
		return
	}
	e.entries.set(e.changes, item, old, []byte{state})
	e.changes[hashRow(rowPacket, a.Hash)] = p.Thin()
	e.changes[Holder{Packet: a.Hash}.row(hashes[1])] = present
}

// Detach takes a Seal or a Plex out of the index, and returns the entries that went. A Plex takes
// its Seals along, and a Seal its Plex unless another is around that. The bytes stay until the next GC.
func (s *Packets) Detach(h hppr.Hash) ([]hppr.Address, error) {
	return s.change(func(e *edit) {
		p, err := s.outer(h)
		if e.err = err; err != nil || e.get(rowEntry+p.Address().String()) == nil {
			return
		}
		wrapped := false
		err = s.Holders(p.Plex, func(seal Holder) bool {
			if h.Kind == hppr.Seal && seal.Packet != h {
				wrapped = true
			} else if each, err := s.outer(seal.Packet); err != nil {
				e.err = err
			} else {
				e.unindex(each)
			}
			return true
		})
		if e.err = errors.Join(e.err, err); wrapped {
			return
		}
		e.unindex(p.Layer(hppr.Plex))
		manifest, _ := p.Manifest() // a bad one holds nothing
		for _, c := range append(manifest.Chunks, hppr.Chunk{Hash: p.Blob}) {
			if c.Hash.Kind == hppr.Blob {
				e.changes[Holder{Packet: p.Plex}.row(c.Hash)], e.changes[hashRow(rowDetached, c.Hash)] = nil, present
			}
		}
	})
}

func (e *edit) unindex(p *hppr.Packet) {
	a := p.Address()
	e.entries.set(e.changes, a.String(), e.get(rowEntry+a.String()), nil)
	e.changes[Holder{Packet: a.Hash}.row(p.Hashes()[1])], e.changes[hashRow(rowDetached, a.Hash)] = nil, present
	e.changed = append(e.changed, a)
}
