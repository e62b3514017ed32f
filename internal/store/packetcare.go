package store

import (
	"context"
	"errors"
	"slices"

	"github.com/peer/peer/merkle/hppr"
)

// collect removes the bytes of detached packets. That they were detached is not forgotten.
func (s *Packets) collect(ctx context.Context, freed *Freed) error {
	err := s.table.each(rowDetached, func(key string, _ []byte) error {
		return errors.Join(s.discard(hashIn([]byte(key[len(rowDetached):])), freed), context.Cause(ctx))
	})
	if err == nil {
		err = s.Sync() // so that no power cut brings back a row whose file has gone
	}
	if err != nil {
		return err
	}
	return s.files.each(func(k Key) error {
		s.filing.Lock()
		defer s.filing.Unlock()
		if value, err := s.table.lookup(hashRow(rowPacket, hppr.Hash{Kind: hppr.Blob, Sum: k.sum})); err != nil || value != nil {
			return err
		}
		return s.files.fs.Remove(s.files.path(k))
	})
}

func (s *Packets) discard(h hppr.Hash, freed *Freed) error {
	s.filing.Lock()
	defer s.filing.Unlock()
	_, err := s.change(func(e *edit) {
		held := e.get(hashRow(rowDetached, h)) == nil
		if h.Kind == hppr.Blob {
			e.changes[hashRow(rowDetached, h)] = nil
		}
		e.err = errors.Join(e.err, s.Holders(h, func(Holder) bool {
			held = true
			return false
		}))
		if !held && e.get(hashRow(rowPacket, h)) != nil {
			freed.Packets, freed.Bytes = freed.Packets+1, freed.Bytes+uint64(e.drop(h))
		}
	})
	return err
}

// drop removes a packet's own row, and returns its size.
func (e *edit) drop(h hppr.Hash) int {
	size := len(e.get(hashRow(rowPacket, h)))
	if head, err := e.Head(h); h.Kind == hppr.Blob && err == nil && head.Size != len(head.Data) {
		size = head.Size
		e.addFileBytes(-size)
	}
	e.changes[hashRow(rowPacket, h)] = nil
	return size
}

// allPackets checks each outermost packet, and the Blobs that it lists. With drop, a damaged one
// stays in the index and stops counting as held, so that the next exchange with a peer brings it again.
func (v *verifier) allPackets(ctx context.Context) error {
	s := v.packets
	err := s.Entries(hppr.Everything, func(a hppr.Address) error {
		state, err := s.table.lookup(rowEntry + a.String())
		if err != nil || len(state) == 0 || state[0] == stateWrapped {
			return err
		}
		lost := v.packet(a.Hash)
		if len(lost) > 0 {
			v.Corrupt, v.Report.Packets = v.Corrupt+1, append(v.Report.Packets, a)
		}
		if len(lost) > 0 && v.drop {
			_, err = s.change(func(e *edit) {
				if old := e.get(rowEntry + a.String()); old != nil {
					e.entries.set(e.changes, a.String(), old, []byte{stateDamaged})
				}
				for _, h := range slices.DeleteFunc(lost, func(h hppr.Hash) bool { return h.Kind != hppr.Blob }) {
					e.drop(h)
				}
			})
		}
		return errors.Join(err, context.Cause(ctx))
	})
	if err != nil {
		return err
	}
	return s.Bare(func(h hppr.Hash) error {
		if len(v.packet(h)) > 0 {
			v.Corrupt, v.Report.Packets = v.Corrupt+1, append(v.Report.Packets, hppr.Address{Hash: h})
		}
		return context.Cause(ctx)
	})
}

// packet returns which of a packet and the Blobs that it holds cannot be read.
func (v *verifier) packet(h hppr.Hash) (lost []hppr.Hash) {
	head, err := v.packets.Head(h)
	v.count(1, head.Size)
	var p *hppr.Packet
	if err == nil {
		p, err = v.packets.Load(head, nil)
	}
	if err != nil || p.VerifyHashes() != nil {
		return []hppr.Hash{h}
	}
	manifest, _ := p.Manifest()
	for _, c := range manifest.Chunks {
		if held, _ := v.packets.Holds(Holder{Packet: p.Plex}, c.Hash); held {
			lost = append(lost, v.packet(c.Hash)...)
		}
	}
	return lost
}
