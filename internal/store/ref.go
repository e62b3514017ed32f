package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/peer/peer/internal/durable"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/merkle/hashtree"
)

// Ref locates a block's plaintext in a file that the store does not own.
type Ref struct {
	Path   string // absolute
	Draft  string // where the file is until its download ends, if it is one
	Offset uint64
	Size   uint64

	// Key turns the plaintext into the block, if Encrypted. It reveals nothing
	// to someone who can read Path.
	Key       hashtree.Key
	Encrypted bool
}

// ChangedError reports a shared file that no longer holds a block.
type ChangedError struct {
	Path  string
	Cause error // why it could not be read, or nil if its content differs
}

func (e *ChangedError) Error() string {
	if e.Cause != nil {
		return fmt.Sprintf("the shared file %q can no longer be read (%v); restore it, or share it again", e.Path, e.Cause)
	}
	return fmt.Sprintf("%q has changed since it was shared; share it again for a new link", e.Path)
}

func (e *ChangedError) Unwrap() error { return ErrNotFound }

// follow returns the block from the first ref that still holds it.
//
// A shared file may come back, as when a drive is plugged in again, so its ref
// is reported and kept. A download belongs to the user, who may edit or
// delete it, so its ref is passed to forget without complaint.
func follow(fs vfs.FS, k Key, next func() (Ref, bool), forget func(Ref)) (Block, error) {
	result := ErrNotFound
	for ref, ok := next(); ok; ref, ok = next() {
		if ref.Draft != "" {
			if block, err := ref.read(fs, k, ref.Draft); err == nil {
				return block, nil
			}
		}
		block, err := ref.read(fs, k, ref.Path)
		switch {
		case err == nil:
			return block, nil
		case ref.Draft == "":
			result = err
		default:
			forget(ref)
		}
	}
	return Block{}, result
}

func (r Ref) read(fs vfs.FS, k Key, path string) (Block, error) {
	if r.Size > hashtree.MaxBlockSize || r.Offset > math.MaxInt64 {
		return Block{}, ErrNotFound
	}
	buf := wire.NewBuffer(int(r.Size) + hashtree.Overhead)
	buf.B = buf.B[:r.Size]
	err := durable.ReadAt(fs, path, buf.B, int64(r.Offset))
	if err == nil && r.Encrypted {
		buf.B = r.Key.Seal(buf.B[:0], buf.B)
	}
	if err == nil && k.verify(buf.B) {
		return Block{buf, r.Encrypted}, nil
	}
	buf.Release()
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return Block{}, &ChangedError{path, err}
}

// encode returns a ref's value in the index: offset and size as varints, a
// byte that says whether a key follows, the key, and the draft's path.
func (r Ref) encode() []byte {
	b := binary.AppendUvarint(binary.AppendUvarint(make([]byte, 0, 64+len(r.Draft)), r.Offset), r.Size)
	if !r.Encrypted {
		return append(append(b, 0), r.Draft...)
	}
	return append(append(append(b, 1), r.Key[:]...), r.Draft...)
}

func decodeRef(path string, b []byte) (r Ref, ok bool) {
	for _, field := range []*uint64{&r.Offset, &r.Size} {
		var n int
		if *field, n = binary.Uvarint(b); n <= 0 {
			return Ref{}, false
		}
		b = b[n:]
	}
	if len(b) == 0 {
		return Ref{}, false
	}
	if r.Encrypted, b = b[0] == 1, b[1:]; r.Encrypted {
		b = b[copy(r.Key[:], b):]
	}
	r.Path, r.Draft = path, string(b)
	return r, true
}
