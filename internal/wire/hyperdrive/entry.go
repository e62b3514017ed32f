// Package hyperdrive is the format of Hyperdrive 7 archives, here called drives.
//
// A drive is two Hypercore feeds. The content feed holds the bytes of files, one
// after another. The metadata feed, whose key is the drive's, holds an index that
// names the content feed, and an [Entry] for each change. A [Listing] plays those in order.
package hyperdrive

import (
	"errors"
	"fmt"

	"github.com/peer/peer/internal/wire/internal/pb"
	"github.com/peer/peer/merkle/hypercore"
)

// Type is the first byte of a metadata block.
type Type byte

// The types.
const (
	index Type = iota
	File
	Dir
	Symlink
	Hardlink
)

// IndexBlock returns where the index is in a metadata feed that is not empty.
func IndexBlock(h hypercore.Head) uint64 {
	if h.Static() {
		return h.Length() - 1
	}
	return 0
}

// EncodeIndex returns the block that names the content feed. A static drive without content has none, which is the zero key.
func EncodeIndex(content hypercore.Key) []byte {
	m := new(pb.Index)
	if content != (hypercore.Key{}) {
		m.Content = content[:]
	}
	return pb.Append([]byte{byte(index)}, m)
}

// DecodeIndex reads what EncodeIndex writes.
func DecodeIndex(block []byte) (content hypercore.Key, _ error) {
	var m pb.Index
	if len(block) == 0 || Type(block[0]) != index || pb.Unmarshal(block[1:], &m) != nil || len(m.Content) != len(content) && (len(m.Content) > 0 || len(block) > 3) {
		return content, errors.New("it has no index")
	}
	copy(content[:], m.Content)
	return content, nil
}

// Stat is what an entry says of its item.
type Stat struct {
	Type         Type
	Mode         uint32 // st_mode
	UID, GID     uint32
	Mtime, Ctime uint64 // in milliseconds
	Target       string // of a link

	// Where a file is in the content feed.
	Blocks       hypercore.Range
	Offset, Size uint64
}

// Executable reports whether the owner may run it.
func (s Stat) Executable() bool { return s.Type == File && s.Mode&0o100 != 0 }

// Entry sets one path. Its Name is untrusted.
type Entry struct {
	Name string // with slashes
	Stat

	// Removed names children that a folder has lost. The format has no delete,
	// so this is a field of our own, and stock peers go on listing them.
	Removed []string

	unplaced bool // it does not say where its content starts
}

// MaxRemoved is the most names in one Removed.
const MaxRemoved = pb.MaxFields - 16

// Encode returns the entry's block.
func (e Entry) Encode() []byte {
	return pb.Append([]byte{byte(e.Type)}, &pb.Entry{
		Name: &e.Name, Linkname: pb.Optional(e.Target), Length: &e.Size, Blocks: new(e.Blocks.Len()), Mode: pb.Optional(e.Mode),
		Uid: pb.Optional(e.UID), Gid: pb.Optional(e.GID), Mtime: pb.Optional(e.Mtime), Ctime: pb.Optional(e.Ctime),
		Content: &pb.Entry_Content{BlockOffset: &e.Blocks.Start, BytesOffset: &e.Offset}, Removed: e.Removed,
	})
}

// DecodeEntry reads any metadata block but the index.
func DecodeEntry(block []byte) (Entry, error) {
	var m pb.Entry
	if len(block) == 0 || Type(block[0]) < File || Type(block[0]) > Hardlink {
		return Entry{}, errors.New("it is of no known type")
	}
	if err := pb.Unmarshal(block[1:], &m); err != nil {
		return Entry{}, fmt.Errorf("it is malformed: %w", err)
	}
	first, offset := m.GetContent().GetBlockOffset(), m.GetContent().GetBytesOffset()
	if max(first, m.GetBlocks()) > hypercore.MaxLength/2 || max(offset, m.GetLength()) > hypercore.MaxBytes {
		return Entry{}, errors.New("it places a file beyond the end of any feed")
	}
	return Entry{Name: m.GetName(), Removed: m.GetRemoved(), unplaced: m.Content == nil, Stat: Stat{
		Type: Type(block[0]), Mode: m.GetMode(), UID: m.GetUid(), GID: m.GetGid(), Mtime: m.GetMtime(), Ctime: m.GetCtime(),
		Target: m.GetLinkname(), Blocks: hypercore.Range{Start: first, End: first + m.GetBlocks()}, Offset: offset, Size: m.GetLength(),
	}}, nil
}
