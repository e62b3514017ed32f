package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"sync"

	"github.com/peer/peer/internal/durable"
	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/reconcile"
	"github.com/peer/peer/merkle/hppr"
)

// The index's keys for HPPR. A hash in one is its letter and its 32 bytes.
const (
	// The key goes on with a hash. For a Seal or a Plex the value is its thin form. For a
	// Blob it is a flag byte and then the bytes, or their count as a varint if they are in a file.
	rowPacket = "hp"
	// The key goes on with a versioned coordinate, and the value is one of the states below.
	rowEntry = "hi"
	// The key goes on with a hash and then that of a packet around it, or of a manifest that lists it; or with @ and who has stored it bare.
	rowHolder   = "hr"
	rowDetached = "hd" // and a hash
	rowBucket   = "hs" // see tally
	rowBlobSize = "hl" // value: the bytes in the files of Blobs

	stateWrapped = 'w' // a Plex inside a Seal; an entry that is not this or damaged is counted
	stateDamaged = 'x'
)

func hashRow(prefix string, h hppr.Hash) string {
	return string(append(append(append(make([]byte, 0, 80), prefix...), byte(h.Kind)), h.Sum[:]...))
}

// ErrNoPacket reports that the store has no such packet.
var ErrNoPacket = fault.NotFound.Errorf("the packet is not in the store")

// Packets are those of a home's HPPR repository, and their index by coordinate. They are
// never evicted. It knows nothing of who may see what. It is safe for concurrent use.
type Packets struct {
	table   table
	files   *blobFiles // nil in memory
	entries tally
	filing  sync.RWMutex // held for reading from a Blob's file to its row, and for writing to remove either
}

type blobFiles struct {
	*blockFiles
	reserve func(bytes int) error
}

func newPackets(t table, files *blobFiles) *Packets {
	return &Packets{table: t, files: files, entries: tally{table: t, rows: rowEntry, sums: rowBucket}}
}

// Outermost returns the versioned coordinates of the Seals, and of the Plexes that are in none.
func (s *Packets) Outermost() reconcile.Set { return &s.entries }

// Sync acknowledges every Put and Detach that has returned.
func (s *Packets) Sync() error { return s.table.force(nil) }

func (s *Packets) fileBytes() uint64 {
	value, _ := s.table.lookup(rowBlobSize) // it is only for show
	n, _ := binary.Uvarint(value)
	return n
}

// outer returns a Seal's or a Plex's headers, and the hash of its Blob.
func (s *Packets) outer(h hppr.Hash) (*hppr.Packet, error) {
	value, err := s.table.lookup(hashRow(rowPacket, h))
	if err != nil {
		return nil, err
	} else if value == nil {
		return nil, ErrNoPacket
	}
	thin, err := hppr.ParseThin(value)
	if err != nil {
		return nil, errDamaged(h, err)
	}
	inner := &hppr.Packet{Blob: thin.Omitted}
	if h.Kind == hppr.Seal {
		if inner, err = s.outer(thin.Omitted); err != nil {
			return nil, err
		}
	}
	return thin.Around(inner), nil
}

// Place returns the versioned coordinate of a stored Seal or Plex, which may have been detached.
func (s *Packets) Place(h hppr.Hash) (hppr.Address, error) {
	p, err := s.outer(h)
	if err != nil {
		return hppr.Address{}, err
	}
	return p.Address(), nil
}

// Head returns a stored packet without its data, unless that is small. It may have been detached.
func (s *Packets) Head(h hppr.Hash) (head hppr.Head, err error) {
	if head.Packet = (&hppr.Packet{Blob: h}); h.Kind != hppr.Blob {
		if head.Packet, err = s.outer(h); err != nil {
			return head, err
		}
	}
	value, err := s.table.lookup(hashRow(rowPacket, head.Blob))
	switch {
	case err != nil:
		return head, err
	case len(value) == 0:
		return head, ErrNoPacket
	case value[0]&flagInFile == 0:
		head.Data, head.Size = value[1:], len(value)-1
	default:
		size, _ := binary.Uvarint(value[1:])
		head.Size = int(min(size, hppr.MaxData))
	}
	return head, nil
}

// errDamagedPacket matches the failure to read a packet that has been stored.
var errDamagedPacket = errors.New("is damaged in the store")

func errDamaged(h hppr.Hash, cause error) error {
	return fmt.Errorf("the packet %s %w (%w); run `peer verify --repair`, and then sync or put it again", h, errDamagedPacket, cause)
}

// Load gives a head its data. It reads into a buffer of the head's Size, or makes one if that is nil.
// Data from a file is checked against its hash; the index has checksums of its own.
func (s *Packets) Load(head hppr.Head, into []byte) (*hppr.Packet, error) {
	if len(head.Data) == head.Size {
		return head.Packet, nil
	} else if into == nil {
		into = make([]byte, head.Size)
	}
	err := durable.ReadAt(s.files.fs, s.files.path(Key{spaceBlob, head.Blob.Sum}), into, 0)
	if err == nil && hppr.NewBlob(into).Blob != head.Blob {
		err = errors.New("its bytes do not match its hash")
	}
	if err != nil {
		return nil, errDamaged(head.Blob, err)
	}
	p := *head.Packet
	p.Data = into
	return &p, nil
}

// Holder is a reason to keep a Blob or a Plex: a Packet around it or a manifest that lists it, or else the Name of who stored it bare.
type Holder struct {
	Packet hppr.Hash
	Name   string
}

func (h Holder) row(held hppr.Hash) string {
	if h.Packet.IsZero() {
		return hashRow(rowHolder, held) + "@" + h.Name
	}
	return hashRow(hashRow(rowHolder, held), h.Packet)
}

// Holds reports whether something is a holder of a packet.
func (s *Packets) Holds(by Holder, held hppr.Hash) (bool, error) {
	value, err := s.table.lookup(by.row(held))
	return value != nil, err
}

// Holders visits those of a packet, the names first, until visit returns false. A manifest among them may not be stored yet.
func (s *Packets) Holders(held hppr.Hash, visit func(Holder) bool) error {
	prefix := hashRow(rowHolder, held)
	it, err := s.table.cursor(prefix, after(prefix))
	if err != nil {
		return err
	}
	for ok := it.First(); ok; ok = it.Next() {
		rest := it.Key()[len(prefix):]
		h := Holder{Name: string(rest[1:])}
		if rest[0] != '@' {
			h = Holder{Packet: hashIn(rest)}
		}
		if !visit(h) {
			break
		}
	}
	return it.Close()
}

func hashIn(row []byte) (h hppr.Hash) {
	h.Kind = hppr.Kind(row[0])
	copy(h.Sum[:], row[1:])
	return h
}
