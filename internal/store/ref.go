package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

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
		var asDraft error
		if ref.Draft != "" {
			var block Block
			if block, asDraft = ref.read(fs, k, ref.Draft); asDraft == nil {
				return block, nil
			}
		}
		block, err := ref.read(fs, k, ref.Path)
		switch {
		case err == nil:
			return block, nil
		case ref.Draft == "" || passing(err):
			result = err
		case !passing(asDraft):
			forget(ref)
		}
	}
	return Block{}, result
}

// holds reports whether the file has the block after all, as when it has just been downloaded to the same place again.
func (r Ref) holds(fs vfs.FS, k Key) bool {
	return slices.ContainsFunc([]string{r.Draft, r.Path}, func(path string) bool {
		block, err := r.read(fs, k, path)
		block.Data.Release()
		return err == nil
	})
}

func passing(err error) bool {
	changed, ok := errors.AsType[*ChangedError](err)
	return ok && durable.Passing(changed.Cause)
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

func decodeRef(path string, b []byte) (Ref, bool) {
	row := rowReader{rest: b}
	r := Ref{Path: path, Offset: row.number(), Size: row.number(), Encrypted: row.number() == 1}
	if r.Encrypted {
		copy(r.Key[:], row.bytes(uint64(len(r.Key))))
	}
	r.Draft = string(row.rest)
	return r, row.err == nil
}
