package store

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/hashtree"
)

func openDisk(t *testing.T, fs vfs.FS) *Disk {
	d := must(Open(fs, dir, quiet))
	t.Cleanup(func() { testgen.Check(t, d.Close()) })
	return d
}

const cachedSize = maxInline + 1

func numbered(n int) (Key, []byte) {
	data := testgen.Bytes(fmt.Sprint(n), cachedSize)
	return HashtreeKey(hashtree.Sum(data)), data
}

func cacheAll(t *testing.T, d *Disk, from, to int) {
	for n := from; n < to; n++ {
		k, data := numbered(n)
		if testgen.Check(t, d.Cache(k, data, false)); d.cached() > d.cache.quota.Load() && !d.leases.protect(k) {
			t.Fatalf("%d bytes are cached", d.cached())
		}
	}
}

// has does not count as a use.
func has(d *Disk, numbers ...int) (found []int) {
	for _, n := range numbers {
		if k, _ := numbered(n); must(d.entry(k)).held {
			found = append(found, n)
		}
	}
	return found
}

func TestWhatWasUsedLongestAgoGoesFirst(t *testing.T) {
	d := openDisk(t, vfs.NewMem())
	d.SetLimits(Limits{Quota: 10 * (cachedSize + rowCost)})
	cacheAll(t, d, 0, 10)
	lease := d.Lease()
	read, _ := numbered(0)
	leased, _ := numbered(1)
	kept, data := numbered(2)
	must(d.Get(read))
	lease.Use(leased)
	testgen.Check(t, errors.Join(d.Put(kept, data, false), d.Cache(kept, data, false)))
	cacheAll(t, d, 10, 14)
	if got := fmt.Sprint(has(d, 0, 1, 2, 3, 4, 5, 9, 13)); got != "[0 1 2 9 13]" {
		t.Errorf("it has %s", got)
	}
	d.SetLimits(Limits{})
	testgen.Check(t, d.Trim())
	cacheAll(t, d, 1, 2)
	before := fmt.Sprint(has(d, 0, 1, 2, 13))
	if testgen.Check(t, lease.End()); before != "[1 2]" || len(has(d, 1, 2)) != 1 || d.ledger.files.Load() != cachedSize {
		t.Errorf("with no quota it had %s, and then %v", before, has(d, 1, 2))
	}
}

// shrinking is a disk that has some room above the floor, less what the block files take.
type shrinking struct {
	vfs.FS
	disk *Disk
	room uint64
}

func (s shrinking) GetDiskUsage(string) (vfs.DiskUsage, error) {
	return vfs.DiskUsage{AvailBytes: leastFree + s.room - s.disk.ledger.files.Load(), TotalBytes: 1 << 40}, nil
}

func TestTheCacheMakesWayBeforeAWriteIsRefused(t *testing.T) {
	const fit = 20
	d := openDisk(t, vfs.NewMem())
	d.floor.fs = shrinking{d.fs, d, fit * (cachedSize + rowCost)}
	cacheAll(t, d, 0, 3*fit)
	for n := range fit + 1 {
		k, data := numbered(100 + n)
		if err := d.Put(k, data, false); errors.Is(err, ErrFull) != (n == fit) {
			t.Fatalf("block %d: %v", n, err)
		}
	}
	testgen.Check(t, d.Pin(Pin{Root: SwarmKey(wire.Topic{}), Partial: true}))
}

func TestALookAtTheDiskDoesNotGiveReservedRoomAway(t *testing.T) {
	d := openDisk(t, vfs.NewMem())
	d.floor.fs = shrinking{d.fs, d, 1500}
	testgen.Check(t, d.floor.reserve(1000))
	_ = d.Room() // which looks
	d.ledger.files.Add(1000)
	if err := d.floor.reserve(1000); !errors.Is(err, ErrFull) {
		t.Errorf("the second write got %v", err)
	}
}

// pinTree stores a folder with a file of several chunks, one of them mislabelled, and returns the keys of its blocks.
func pinTree(t *testing.T, d *Disk) (root Key, all map[Key][]byte) {
	all = map[Key][]byte{}
	b := hashtree.Builder{Put: func(c hashtree.CID, stored []byte) error {
		all[HashtreeKey(c.Hash)] = bytes.Clone(stored)
		return d.Put(HashtreeKey(c.Hash), stored, true)
	}}
	file := must(b.File(testgen.Stream("file", hashtree.ChunkSize+5)))
	hidden := must(b.Dir([]hashtree.Link{{CID: file.CID, Name: "file", Type: file.Type, Size: file.Size}}))
	top := must(b.Dir([]hashtree.Link{{CID: hidden.CID, Name: "folder", Type: hashtree.Blob, Size: 3}}))
	testgen.Check(t, d.Pin(Pin{Root: HashtreeKey(top.Hash), Link: link.Ticket(top, wire.Contact{})}))
	return HashtreeKey(top.Hash), all
}

func TestGCKeepsAPinnedTreeThroughAPowerCut(t *testing.T) {
	fs := vfs.NewCrashableMem()
	d := openDisk(t, fs)
	_, tree := pinTree(t, d)
	cacheAll(t, d, 0, 3)
	stray, data := numbered(3)
	testgen.Check(t, errors.Join(d.Put(stray, data, false), d.Sync(), d.files.write(Key{spaceHashtree, [32]byte{1}}, data)))
	if freed := must(d.GC(t.Context())); freed.Blocks != 4 || d.exists(d.files.path(Key{spaceHashtree, [32]byte{1}})) {
		t.Errorf("got %+v", freed)
	}
	for percent := range 3 {
		after := openDisk(t, fs.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 50 * percent, RNG: rand.New(rand.NewPCG(1, 2))}))
		must(after.GC(t.Context()))
		for k, want := range tree {
			expect(t, after, k, want)
		}
		if report := must(after.Verify(t.Context(), false, func(uint64) {})); report.Checked != uint64(len(tree)) || report.Corrupt+report.Missing+after.cached() > 0 {
			t.Errorf("got %+v", report)
		}
	}
}

func TestGCRefusesWhileAPinHasLostANode(t *testing.T) {
	d := openDisk(t, vfs.NewMem())
	root, tree := pinTree(t, d)
	testgen.Check(t, d.change(root, must(d.entry(root)), entry{}, nil))
	if _, err := d.GC(t.Context()); !errors.Is(err, fault.Refused) {
		t.Errorf("got %v", err)
	}
	if report := must(d.Verify(t.Context(), false, func(uint64) {})); report.Checked != uint64(len(tree)-1) || report.Missing != 1 || report.Pins[0].Blocks[0] != root.sum {
		t.Errorf("got %+v", report)
	}
}

// A kill keeps every removal of a file, and loses what Pebble has not yet written.
func TestAKillWhileCollectingLeavesNoDamage(t *testing.T) {
	mem := vfs.NewCrashableMem()
	var killed *vfs.MemFS
	d := openDisk(t, onWrites(mem, func(op errorfs.Op) error {
		if op.Kind == errorfs.OpRemove && strings.Contains(op.Path, "/blocks/") {
			killed = mem.CrashClone(vfs.CrashCloneCfg{})
			return killed.Remove(op.Path)
		}
		return nil
	}))
	tree := newSampleTree("a")
	testgen.Check(t, errors.Join(tree.add(d), d.Unpin(tree.pin.Root), collect(d)))
	if report := must(openDisk(t, killed).Verify(t.Context(), false, func(uint64) {})); report.Corrupt > 0 {
		t.Errorf("got %+v", report)
	}
}

func TestGCEndsOnATreeThatUnfoldsAndKeepsABlockInBothItsRoles(t *testing.T) {
	d := openDisk(t, vfs.NewMem())
	var all []Key
	put := func(kind hashtree.Type, size uint64, data []byte) hashtree.Link {
		all = append(all, HashtreeKey(hashtree.Sum(data)))
		testgen.Check(t, d.Put(all[len(all)-1], data, false))
		return hashtree.Link{CID: hashtree.CID{Hash: hashtree.Sum(data)}, Name: fmt.Sprint(len(all)), Type: kind, Size: size}
	}
	node := func(kind hashtree.Type, size uint64, links ...hashtree.Link) hashtree.Link {
		return put(kind, size, hashtree.Node{Type: kind, Links: links}.Encode())
	}
	huge := put(hashtree.Blob, 1, []byte("x"))
	for range 45 {
		if huge.Size <= hashtree.MaxBlockSize {
			huge.Type = hashtree.Blob // as some writers label every link
		}
		huge = node(hashtree.File, 2*huge.Size, huge, huge)
	}
	listing := hashtree.Node{Type: hashtree.Dir, Links: []hashtree.Link{put(hashtree.Blob, 5, []byte("below"))}}.Encode()
	asFile := node(hashtree.File, uint64(len(listing)), put(hashtree.Blob, uint64(len(listing)), listing))
	asFolder := hashtree.Link{CID: asFile.CID, Name: "folder", Type: hashtree.Dir}
	top := node(hashtree.Dir, 0, huge, asFile, asFolder)
	testgen.Check(t, d.Pin(Pin{Root: HashtreeKey(top.Hash), Link: link.Ticket(top, wire.Contact{})}))
	testgen.Check(t, collect(d))
	for i, k := range all {
		if !must(d.entry(k)).held {
			t.Errorf("block %d has gone", i)
		}
	}
}
