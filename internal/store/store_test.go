package store

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"pgregory.net/rapid"

	"github.com/peer/peer/internal/durable"
	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/merkle/hashtree"
)

const dir = "/home/store"

var quiet = slog.New(slog.DiscardHandler)

func open(t rapid.TB, fs vfs.FS) Store {
	t.Helper()
	s, err := Open(fs, dir, quiet)
	testgen.Check(t, err)
	return s
}

// twins runs a test on both stores.
func twins(t *testing.T, test func(*testing.T, vfs.FS, Store)) {
	for name, start := range map[string]func(vfs.FS) Store{
		"memory": func(fs vfs.FS) Store { return NewMemory(fs) },
		"disk":   func(fs vfs.FS) Store { return open(t, fs) },
	} {
		t.Run(name, func(t *testing.T) {
			fs := vfs.NewMem()
			s := start(fs)
			test(t, fs, s)
			testgen.Check(t, s.Close())
		})
	}
}

func block(n int) (Key, []byte) {
	sizes := []int{0, 1, 500, maxInline, maxInline + 1, 3 * maxInline}
	data := testgen.Bytes(fmt.Sprint(n), sizes[n%len(sizes)])
	return HashtreeKey(hashtree.Sum(data)), data
}

func expect(t rapid.TB, s Store, k Key, want []byte) {
	t.Helper()
	if got, err := s.Get(k); err != nil || !bytes.Equal(got.Data.B, want) {
		t.Fatalf("a block of %d bytes did not come back: %v", len(want), err)
	}
}

func TestTheTwinsAgree(t *testing.T) {
	testgen.Property(t, func(t *rapid.T) {
		fs := vfs.NewMem()
		disk, memory := open(t, fs), NewMemory(fs)
		defer func() { testgen.Check(t, disk.Close()) }()
		pick := func() (Key, []byte) { return block(rapid.IntRange(0, 7).Draw(t, "block")) }
		path := func() string { return rapid.SampledFrom([]string{"/a", "/ab", "/b"}).Draw(t, "path") }
		both := func(do func(Store) error) { testgen.Check(t, errors.Join(do(disk), do(memory))) }
		t.Repeat(map[string]func(*rapid.T){
			"put": func(t *rapid.T) {
				k, data := pick()
				encrypted := rapid.Bool().Draw(t, "encrypted")
				both(func(s Store) error { return s.Put(k, data, encrypted) })
				expect(t, disk, k, data)
			},
			"write a file and refer to it": func(t *rapid.T) {
				k, data := pick()
				ref := Ref{Path: path(), Size: uint64(len(data)), Draft: rapid.SampledFrom([]string{"", "/draft"}).Draw(t, "draft")}
				testgen.Check(t, durable.WriteFile(fs, ref.Path, data))
				both(func(s Store) error { return s.Refer(k, ref) })
				expect(t, disk, k, data)
				expect(t, memory, k, data)
			},
			"remove a file": func(*rapid.T) { _ = fs.Remove(path()) },
			"pin": func(*rapid.T) {
				k, _ := pick()
				pin := Pin{Root: k, Link: "link", Name: path()}
				both(func(s Store) error { return s.Pin(pin) })
			},
			"unpin": func(*rapid.T) {
				k, _ := pick()
				both(func(s Store) error { return s.Unpin(k) })
			},
			"reopen": func(t *rapid.T) {
				testgen.Check(t, disk.Close())
				disk = open(t, fs)
			},
			"": func(t *rapid.T) {
				k, _ := pick()
				a, errA := disk.Get(k)
				b, errB := memory.Get(k)
				if fmt.Sprint(errA) != fmt.Sprint(errB) || a.Encrypted != b.Encrypted {
					t.Fatalf("the disk gives %v, and memory %v", errA, errB)
				}
				pinsA, errA := disk.Pins()
				pinsB, errB := memory.Pins()
				if errA != nil || errB != nil || !reflect.DeepEqual(pinsA, pinsB) {
					t.Fatalf("the disk has %v, %v, and memory %v, %v", pinsA, errA, pinsB, errB)
				}
			},
		})
	})
}

func TestAcknowledgedWritesSurviveAPowerCut(t *testing.T) {
	testgen.Property(t, func(t *rapid.T) {
		fs := vfs.NewCrashableMem()
		s := open(t, fs)
		var pins []Pin
		written, acknowledged := 0, 0
		for range rapid.IntRange(1, 3).Draw(t, "cuts") {
			for _, step := range rapid.SliceOf(rapid.SampledFrom([]string{"put", "put", "put", "sync", "pin"})).Draw(t, "steps") {
				switch k, data := block(written); step {
				case "put":
					testgen.Check(t, s.Put(k, data, false))
					written++
				case "sync":
					testgen.Check(t, s.Sync())
					acknowledged = written
				default:
					pins = []Pin{{Root: HashtreeKey(hashtree.Hash{}), Link: fmt.Sprint(written)}}
					testgen.Check(t, s.Pin(pins[0]))
					acknowledged = written
				}
			}
			fs = fs.CrashClone(vfs.CrashCloneCfg{
				UnsyncedDataPercent: rapid.SampledFrom([]int{0, 50, 100}).Draw(t, "kept"),
				RNG:                 rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0)),
			})
			testgen.Check(t, s.Close())
			s = open(t, fs)
			for n := range written {
				k, data := block(n)
				if _, err := s.Get(k); n < acknowledged || err == nil {
					expect(t, s, k, data)
				}
			}
			if got, err := s.Pins(); err != nil || !reflect.DeepEqual(got, pins) {
				t.Fatalf("got pins %v, %v; want %v", got, err, pins)
			}
			written = acknowledged // the rest is written again
		}
		testgen.Check(t, s.Close())
	})
}

func TestMemoryLosesOnlyWhatWasNotAcknowledged(t *testing.T) {
	m := NewMemory(vfs.NewMem())
	kept, data := block(1)
	lost, other := block(2)
	testgen.Check(t, errors.Join(m.Put(kept, data, false), m.Sync(), m.Put(kept, data, false), m.Put(lost, other, false), m.Refer(lost, Ref{Path: "/a"})))
	m.PowerCut()
	expect(t, m, kept, data)
	if _, err := m.Get(lost); err != ErrNotFound { //nolint:errorlint // a reference that stayed would wrap it
		t.Errorf("got %v", err)
	}
}

func TestAChangedFileIsReportedAndNeverServed(t *testing.T) {
	twins(t, func(t *testing.T, fs vfs.FS, s Store) {
		stored, cid := hashtree.Encrypt(nil, []byte("content"))
		k := HashtreeKey(cid.Hash)
		testgen.Check(t, s.Refer(k, Ref{Path: "/file", Offset: 4, Size: 7, Key: cid.Key, Encrypted: true}))
		for _, now := range []string{"the Content", "the conten", ""} {
			testgen.Check(t, durable.WriteFile(fs, "/file", []byte("the content")))
			expect(t, s, k, stored)
			if testgen.Check(t, durable.WriteFile(fs, "/file", []byte(now))); now == "" {
				testgen.Check(t, fs.Remove("/file"))
			}
			_, err := s.Get(k)
			if changed, ok := errors.AsType[*ChangedError](err); !ok || changed.Path != "/file" || !errors.Is(err, ErrNotFound) {
				t.Errorf("with %q it gives %v", now, err)
			}
		}
	})
}

func TestADownloadIsServedWhileItMovesAndForgottenWhenItGoes(t *testing.T) {
	twins(t, func(t *testing.T, fs vfs.FS, s Store) {
		k, data := block(2)
		testgen.Check(t, durable.WriteFile(fs, "/draft", data))
		testgen.Check(t, s.Refer(k, Ref{Path: "/file", Draft: "/draft", Size: uint64(len(data))}))
		expect(t, s, k, data)
		testgen.Check(t, fs.Rename("/draft", "/file"))
		expect(t, s, k, data)
		testgen.Check(t, fs.Remove("/file"))
		_, err := s.Get(k)
		if _, changed := errors.AsType[*ChangedError](err); changed || !errors.Is(err, ErrNotFound) {
			t.Errorf("got %v", err)
		}
	})
}

func TestDamageIsNotServedAndCanBeRepaired(t *testing.T) {
	twins(t, func(t *testing.T, _ vfs.FS, s Store) {
		for _, n := range []int{2, 5} {
			k, data := block(n)
			testgen.Check(t, s.Put(k, append([]byte{^data[0]}, data[1:]...), false))
			if _, err := s.Get(k); !errors.Is(err, ErrNotFound) {
				t.Errorf("got %v", err)
			}
			testgen.Check(t, s.Put(k, data, false))
			expect(t, s, k, data)
		}
	})
}

func TestOtherFormatsAreRefusedByName(t *testing.T) {
	for content, want := range map[string]string{"peer store format 7\n": "store format 7", "junk": "damaged", "": "missing"} {
		fs := vfs.NewMem()
		testgen.Check(t, open(t, fs).Close())
		if testgen.Check(t, durable.WriteFile(fs, dir+"/FORMAT", []byte(content))); content == "" {
			testgen.Check(t, fs.Remove(dir+"/FORMAT"))
		}
		before := fs.String()
		if _, err := Open(fs, dir, quiet); !errors.Is(err, fault.Refused) || !strings.Contains(err.Error(), want) || fs.String() != before {
			t.Errorf("%q gives %v", content, err)
		}
	}
}

type fullDisk struct{ vfs.FS }

func (fullDisk) GetDiskUsage(string) (vfs.DiskUsage, error) {
	return vfs.DiskUsage{AvailBytes: leastFree, TotalBytes: 1 << 40}, nil
}

func TestAFullDiskIsRefused(t *testing.T) {
	s := open(t, fullDisk{vfs.NewMem()})
	defer s.Close()
	for _, n := range []int{2, 5} {
		k, data := block(n)
		if err := s.Put(k, data, false); !errors.Is(err, fault.Refused) {
			t.Errorf("got %v", err)
		}
	}
}
