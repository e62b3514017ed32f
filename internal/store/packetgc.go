package store

import (
	"context"
	"errors"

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
