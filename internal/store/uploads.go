package store

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/peer/peer/internal/wire/nostr"
	"github.com/peer/peer/merkle/hashtree"
)

// The rows of uploads. The value of the first two is the time and the size.
const (
	rowUpload   = "Uh" // and the hash and the owner
	rowOfOwner  = "Uo" // and the owner, the time counted backwards, and the hash
	rowWithdraw = "Ux" // and the hash of a block whose last owner has deleted it, until the next sweep
)

// Upload is a hashtree block that is kept for someone. The store does not know its tree, so each is kept by itself.
type Upload struct {
	Hash  hashtree.Hash
	Owner nostr.PublicKey
	Size  uint64
	Time  int64 // Unix time
}

func uploadsOf(h hashtree.Hash) string { return rowUpload + string(h[:]) }
func withdrawn(h hashtree.Hash) string { return rowWithdraw + string(h[:]) }

func (u Upload) row() string { return uploadsOf(u.Hash) + string(u.Owner[:]) }

func (u Upload) ownerRow() string {
	return rowOfOwner + string(u.Owner[:]) + bigEndian(uint64(math.MaxInt64-u.Time)) + string(u.Hash[:])
}

func (u *Upload) decode(value []byte) error {
	r := rowReader{rest: value}
	u.Time, u.Size = int64(r.number()), r.number()
	return r.err
}

// Upload durably keeps data, which the caller has checked against h, until its owner deletes it.
// Uploading it again keeps the first time.
func (l *Lease) Upload(owner nostr.PublicKey, h hashtree.Hash, data []byte, now time.Time) (Upload, error) {
	k := HashtreeKey(h)
	old, err := l.Get(k)
	if err == nil {
		old.Data.Release()
	}
	if err = l.Put(k, data, old.Encrypted); err == nil {
		err = l.files.sync() // so that no power cut leaves the rows without the block
	}
	if err != nil {
		return Upload{}, err
	}
	unlock := l.lock(k)
	u, found, err := l.Uploaded(owner, h)
	if err == nil && !found {
		u.Size, u.Time = uint64(len(data)), now.Unix()
		value := appendNumbers(nil, uint64(u.Time), u.Size)
		err = l.commit(changes{u.row(): value, u.ownerRow(): value, withdrawn(h): nil}, false)
	}
	if unlock(); err != nil {
		return Upload{}, err
	}
	return u, l.commit(nil, true)
}

// Uploaded returns one owner's upload of a block, if there is one.
func (d *Disk) Uploaded(owner nostr.PublicKey, h hashtree.Hash) (u Upload, found bool, _ error) {
	u = Upload{Hash: h, Owner: owner}
	value, err := d.lookup(u.row())
	if value == nil {
		return u, false, err
	}
	err = u.decode(value)
	return u, true, err
}

// DeleteUpload removes one owner's upload, and reports whether there was one. The next Sync acknowledges that.
// The next Sweep removes the block, unless another upload or a pin leads to it.
func (d *Disk) DeleteUpload(owner nostr.PublicKey, h hashtree.Hash) (bool, error) {
	defer d.lock(HashtreeKey(h))()
	u, found, err := d.Uploaded(owner, h)
	if err != nil || !found {
		return false, err
	}
	c := changes{u.row(): nil, u.ownerRow(): nil, withdrawn(h): present}
	if err := d.each(uploadsOf(h), func(row string, _ []byte) error {
		if row != u.row() {
			delete(c, withdrawn(h))
		}
		return nil
	}); err != nil {
		return false, err
	}
	return true, d.write(c, 0, false) // below the floor too, since it frees space
}

// Withdrawn reports whether a block has lost its last upload since the last Sweep.
func (d *Disk) Withdrawn(h hashtree.Hash) bool {
	value, _ := d.lookup(withdrawn(h)) // a read of the block fails too
	return value != nil
}

// OnlyCached reports whether a block may be evicted.
func (d *Disk) OnlyCached(h hashtree.Hash) bool {
	e, err := d.entry(HashtreeKey(h))
	return err != nil || e.cached
}

// EachUpload visits an owner's uploads, the newest first, until visit returns false. If past is set it begins after that one.
func (d *Disk) EachUpload(owner nostr.PublicKey, past *Upload, visit func(Upload) bool) error {
	from := rowOfOwner + string(owner[:])
	to := after(from)
	if past != nil {
		from = past.ownerRow() + "\x00"
	}
	c, err := d.cursor(from, to)
	if err != nil {
		return err
	}
	for more := c.First(); more; more = c.Next() {
		u := Upload{Owner: owner}
		copy(u.Hash[:], c.Key()[len(c.Key())-len(u.Hash):])
		if err = u.decode(c.Value()); err != nil || !visit(u) {
			break
		}
	}
	return errors.Join(err, c.Close())
}

// AllUploads visits every upload, in the order of their hashes.
func (d *Disk) AllUploads(ctx context.Context, visit func(Upload)) error {
	return d.each(rowUpload, func(row string, value []byte) error {
		var u Upload
		copy(u.Owner[:], row[len(rowUpload)+copy(u.Hash[:], row[len(rowUpload):]):])
		err := u.decode(value)
		visit(u)
		return errors.Join(err, context.Cause(ctx))
	})
}

// allWithdrawn is read before a sweep marks, so that the marks are no older than it.
func (d *Disk) allWithdrawn() (all []hashtree.Hash, _ error) {
	err := d.each(rowWithdraw, func(row string, _ []byte) error {
		all = append(all, hashtree.Hash([]byte(row[len(rowWithdraw):])))
		return nil
	})
	return all, err
}

// bury removes a withdrawn block that nothing else keeps.
func (d *Disk) bury(h hashtree.Hash, pinned marks) error {
	k := HashtreeKey(h)
	defer d.lock(k)()
	e, err := d.entry(k)
	if err != nil || !pinned.has(k) && d.leases.protect(k) {
		return err
	} else if e.held && !pinned.has(k) {
		err = d.change(k, e, entry{}, nil)
	}
	return errors.Join(err, d.commit(changes{withdrawn(h): nil}, false))
}
