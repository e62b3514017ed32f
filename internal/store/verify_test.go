package store

import (
	"bytes"
	"errors"
	"os"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/link"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/peer/peer/internal/testforum"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/merkle/hashtree"
)

// cramped is a file system that, while told to, has no descriptor for anything but the index.
type cramped struct {
	vfs.FS
	on atomic.Bool
}

func (c *cramped) Open(name string, opts ...vfs.OpenOption) (vfs.File, error) {
	if c.on.Load() && !strings.HasSuffix(name, ".sst") {
		return nil, &os.PathError{Op: "open", Path: name, Err: syscall.EMFILE}
	}
	return c.FS.Open(name, opts...)
}

func TestAFailureToOpenIsNotTakenForDamage(t *testing.T) {
	fs := &cramped{FS: vfs.NewMem()}
	d, data := openDisk(t, fs), testgen.Bytes("large", 1<<20)
	stored, downloaded, packet := HashtreeKey(hashtree.Sum(data)), HashtreeKey(hashtree.Sum(data[:9])), plexAt("k", 1, data)
	f := must(fs.Create("/download", vfs.WriteCategoryUnspecified))
	must(f.Write(bytes.Clone(data[:9]))) // which the race build overwrites
	must(d.Packets().Put([]Filing{{Packet: packet}}))
	repair := func() {
		fs.on.Store(true)
		defer fs.on.Store(false)
		if _, err := d.Get(downloaded); err == nil {
			t.Error("it was read")
		}
		if r, err := d.Verify(t.Context(), true, func(uint64) {}); !errors.Is(err, syscall.EMFILE) || r.Corrupt > 0 {
			t.Errorf("got %+v, %v", r, err)
		}
	}
	testgen.Check(t, errors.Join(f.Close(), d.Refer(downloaded, Ref{Path: "/download", Draft: "/draft", Size: 9})))
	repair()
	small := hashtree.Link{CID: hashtree.CID{Hash: hashtree.Sum(data[:9])}, Size: 9}
	testgen.Check(t, d.Pin(Pin{Root: downloaded, Link: link.Ticket(small, wire.Contact{})}))
	if fs.on.Store(true); !errors.Is((&verifier{Disk: d}).pins(t.Context()), syscall.EMFILE) {
		t.Error("a pin's file counts as changed")
	}
	fs.on.Store(false)
	testgen.Check(t, d.Put(stored, data, false))
	repair()
	must(d.Get(stored))
	must(d.Get(downloaded))
	testgen.Check(t, load(d.Packets(), packet.Hash()))
}

func TestADamagedPostIsTakenAgainAfterARepair(t *testing.T) {
	d, nodes := openDisk(t, vfs.NewMem()), testforum.Valid("alice", "bob", "community", "conversation")
	f, post := d.Forest(), nodes[3]
	testgen.Check(t, errors.Join(f.Put(plantingsOf(nodes)), d.db.Set([]byte(rowMessage+string(post.Place)), []byte{counted, 0})))
	if r := must(d.Verify(t.Context(), true, func(uint64) {})); r.Nodes != 1 || must(f.Has(post.ID)) {
		t.Fatalf("it found %+v, or still claims the post", r)
	}
	testgen.Check(t, f.Put(plantingsOf(nodes[3:])))
	must(f.Get(post.ID))
}

func TestABlockThatAPowerCutTookIsDamageOnlyIfItWasKept(t *testing.T) {
	mem, tree := vfs.NewCrashableMem(), newSampleTree("a")
	d := openDisk(t, mem)
	for k, data := range tree.blocks {
		testgen.Check(t, d.Put(k, data, true))
	}
	testgen.Check(t, d.db.Sync()) // as any other write may, before the names of the files are synced
	d = openDisk(t, mem.CrashClone(vfs.CrashCloneCfg{}))
	expect := func(when string, corrupt int) {
		t.Helper()
		if r := must(d.Verify(t.Context(), false, func(uint64) {})); int(r.Corrupt) != corrupt || r.Missing > 0 || len(r.Pins) != corrupt {
			t.Errorf("%s: %+v", when, r)
		}
	}
	expect("with no pin", 0)
	pin := tree.pin
	pin.Partial = true
	testgen.Check(t, d.Pin(pin))
	expect("while it is fetched", 0)
	testgen.Check(t, d.Pin(tree.pin))
	expect("once it should be whole", 1)
	testgen.Check(t, tree.add(d))
	expect("when it has been added again", 0)
}
