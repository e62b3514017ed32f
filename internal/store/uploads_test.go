package store

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/wire/nostr"
)

func upload(t *testing.T, d *Disk, owner byte, numbers ...int) {
	lease := d.Lease()
	for _, n := range numbers {
		k, data := numbered(n)
		must(lease.Upload(nostr.PublicKey{owner}, k.sum, data, time.Unix(int64(n), 0)))
	}
	testgen.Check(t, lease.End())
}

func TestAnUploadIsKeptUntilItsLastOwnerDeletesIt(t *testing.T) {
	fs := vfs.NewCrashableMem()
	d := openDisk(t, fs)
	cacheAll(t, d, 0, 4)
	upload(t, d, 1, 0, 1, 2, 4)
	upload(t, d, 2, 1)
	d = openDisk(t, fs.CrashClone(vfs.CrashCloneCfg{}))
	must(d.GC(t.Context()))
	if report := must(d.Verify(t.Context(), false, func(uint64) {})); fmt.Sprint(has(d, 0, 1, 2, 3, 4)) != "[0 1 2 4]" || report.Checked != 4 || report.Corrupt > 0 {
		t.Fatalf("it has %v: %+v", has(d, 0, 1, 2, 3, 4), report)
	}
	for n := range 4 {
		k, _ := numbered(n)
		if found := must(d.DeleteUpload(nostr.PublicKey{1}, k.sum)); found != (n != 3) || d.Withdrawn(k.sum) != (n == 0 || n == 2) {
			t.Errorf("block %d: found is %v", n, found)
		}
	}
	upload(t, d, 2, 2)
	testgen.Check(t, d.Sweep(t.Context()))
	if got := fmt.Sprint(has(d, 0, 1, 2, 4)); got != "[1 2 4]" || len(must(d.allWithdrawn())) > 0 {
		t.Errorf("it has %s", got)
	}
}

func TestVerifyFindsADamagedUpload(t *testing.T) {
	fs := vfs.NewMem()
	d := openDisk(t, fs)
	upload(t, d, 1, 0, 1)
	upload(t, d, 2, 0)
	k, _ := numbered(0)
	testgen.Check(t, fs.Remove(d.files.path(k)))
	first, err := d.Verify(t.Context(), true, func(uint64) {})
	second, failed := d.Verify(t.Context(), false, func(uint64) {})
	if testgen.Check(t, errors.Join(err, failed)); first.Corrupt != 1 || first.Missing != 0 || second.Missing != 1 || len(second.Pins[0].Blocks) != 1 {
		t.Errorf("got %+v, then %+v", first, second)
	}
}
