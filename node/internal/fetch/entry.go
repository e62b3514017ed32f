package fetch

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"strconv"

	"github.com/peer/peer/internal/fault"
	engine "github.com/peer/peer/internal/replication/hashtree"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/node/internal/exporter"
)

// Entry shows a resolved link to the exporter.
func (s *Session) Entry(l hashtree.Link) exporter.Entry {
	e, r := exporter.Entry{Name: l.Name}, s.Reader()
	target, symlink := l.Meta.Symlink()
	switch {
	case l.Type == hashtree.Dir:
		e.Children = func(ctx context.Context, visit func(exporter.Entry) error) error {
			return r.Walk(ctx, l, func(child hashtree.Link) error {
				if err := s.keepEmpty(child); err != nil {
					return err
				}
				return visit(s.Entry(child))
			})
		}
	case symlink:
		e.Target = target
	default:
		e.Size, e.Executable = l.Size, l.Meta.Executable()
		e.Stamp = stamp(l, e.Executable)
		e.Pieces = func(ctx context.Context, from, to uint64, visit func(exporter.Piece) error) error {
			return r.Pieces(ctx, l, from, to, func(p hashtree.Piece) error { return visit(piece{s, p}) })
		}
	}
	return e
}

func stamp(l hashtree.Link, executable bool) string {
	b := hex.AppendEncode(make([]byte, 0, 112), l.Hash[:])
	b = strconv.AppendBool(b, l.Encrypted)
	b = strconv.AppendUint(append(b, '0'+byte(l.Type), ' '), l.Size, 10)
	return string(strconv.AppendBool(b, executable))
}

// keepEmpty stores the block of an empty file. It is never fetched, but stock peers ask for it.
func (s *Session) keepEmpty(l hashtree.Link) error {
	if l.Size > 0 || !l.Matches(nil) {
		return nil
	}
	if _, done := s.empty.LoadOrStore(l.Encrypted, true); done {
		return nil
	}
	return s.put(l.CID, nil)
}

// put stores the block whose plaintext has been matched with c.
func (s *Session) put(c hashtree.CID, plain []byte) error {
	stored := plain
	if c.Encrypted {
		buf := wire.NewBuffer(len(plain) + hashtree.Overhead)
		defer buf.Release()
		stored = c.Key.Seal(buf.B[:0], plain)
	}
	if hashtree.Sum(stored) != c.Hash {
		return fault.Refused.Errorf("the key of block %s belongs to another block; ask for a new link", c.Hash.Short())
	}
	return s.cfg.Store.Put(store.HashtreeKey(c.Hash), stored, c.Encrypted)
}

type piece struct {
	session *Session
	hashtree.Piece
}

func (p piece) Span() (offset, size uint64) { return p.Offset, p.Size }

// Sum implements exporter.Summed: a chunk's key is the hash of its plaintext.
func (p piece) Sum() [sha256.Size]byte {
	if p.Encrypted {
		return p.Key
	}
	return p.Hash
}

func (p piece) Fetch(ctx context.Context) (*wire.Buffer, error) {
	block, err := p.session.block(ctx, engine.Want{Hash: p.Hash, Size: int(p.Size)})
	if err != nil {
		return nil, err
	}
	if !p.Encrypted && uint64(len(block.Data.B)) == p.Size {
		return block.Data, nil
	}
	defer block.Data.Release()
	content := wire.NewBuffer(len(block.Data.B))
	// The result is in content or in memory of its own: a block that needs no change was returned above.
	if content.B, err = p.session.Reader().Open(ctx, p.Piece, content.B, block.Data.B); err != nil {
		content.Release()
		return nil, err
	}
	return content, nil
}

func (p piece) Claim(content []byte) (bool, error) {
	if !p.Matches(content) {
		return false, nil
	}
	if !p.session.cfg.Copy {
		return true, nil
	}
	return true, p.session.put(p.CID, content)
}

// Placed lets the node serve the piece from the download, with no second copy.
func (p piece) Placed(path, draft string) {
	if !p.session.cfg.Copy {
		ref := store.Ref{Path: path, Draft: draft, Offset: p.Offset, Size: p.Size, Key: p.Key, Encrypted: p.Encrypted}
		_ = p.session.cfg.Store.Refer(store.HashtreeKey(p.Hash), ref) // the download does not depend on it
	}
}
