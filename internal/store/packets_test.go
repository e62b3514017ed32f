package store

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/peer/peer/internal/durable"
	"github.com/peer/peer/internal/reconcile"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/merkle/hppr"
)

func plexAt(key string, second int64, data []byte, extra ...hppr.Header) *hppr.Packet {
	return testgen.Must(hppr.NewBlob(data).At(hppr.Coordinate{Group: "g", API: "a", Key: key}, hppr.NewTAI(time.Unix(second, 0)), extra))
}

func sealBy(signer string, p *hppr.Packet) *hppr.Packet {
	return testgen.Must(p.SealWith(testgen.Must(hppr.Derive([]byte(signer))), testgen.Stream("aux", 32)))
}

func file(s *Packets, all ...*hppr.Packet) []hppr.Address {
	var filings []Filing
	for _, p := range all {
		filings = append(filings, Filing{Packet: p})
	}
	return testgen.Must(s.Put(filings))
}

func load(s *Packets, h hppr.Hash) error {
	head, err := s.Head(h)
	if err == nil {
		head.Packet, err = s.Load(head, nil)
	}
	if err != nil {
		return err
	}
	return head.Verify()
}

func gather[T any](t *testing.T, each func(func(T) bool) error) (all []T) {
	testgen.Check(t, each(func(item T) bool {
		all = append(all, item)
		return true
	}))
	return all
}

func TestTipsAndDetaching(t *testing.T) {
	twins(t, func(t *testing.T, _ vfs.FS, st Store) {
		s, shared, newer := st.Packets(), plexAt("k", 2, nil), plexAt("k", 3, nil)
		old, byA, byB, below := sealBy("a", plexAt("k", 1, nil)), sealBy("a", shared), sealBy("b", shared), plexAt("k/j", 9, nil)
		if added := file(s, old, byA, byA, byB, below); len(added) != 6 || added[0] != old.Address() || len(file(s, shared, old)) != 0 {
			t.Fatalf("added %v", added)
		}
		tips := func(want ...hppr.Address) {
			t.Helper()
			if got := gather(t, func(visit func(hppr.Address) bool) error { return s.Tips("//g/", visit) }); !slices.Equal(got, want) {
				t.Errorf("the tips are %v", got)
			}
		}
		if byB.Address().Newer(byA.Address()) {
			byA, byB = byB, byA
		}
		tips(below.Address(), byA.Address())
		file(s, newer)
		if tips(below.Address(), newer.Address()); testgen.Must(s.Resolve(old.SealedBy(byB.Signer))) != byB.Address() {
			t.Error("a signer's tip is wrong")
		}
		if got := gather(t, func(visit func(string) bool) error { return s.Children("//g/a//k/", visit) }); !slices.Equal(got, []string{"j/", "|/"}) {
			t.Errorf("the children are %q", got)
		}
		for _, step := range []struct {
			detach *hppr.Packet
			gone   int
		}{{newer, 1}, {byA, 1}, {byA, 0}, {byB, 2}, {old.Layer(hppr.Plex), 2}} {
			if gone := testgen.Must(s.Detach(step.detach.Hash())); len(gone) != step.gone || testgen.Must(s.Standing(step.detach.Address())) != Detached {
				t.Errorf("detaching %s took %v", step.detach.Address(), gone)
			}
		}
		if tips(below.Address()); testgen.Must(s.Outermost().Sum(reconcile.Under("//"))) != reconcile.SumOf([]byte(below.Address().String())) {
			t.Error("the sum still has what was detached")
		}
		if file(s, old); testgen.Must(s.Standing(old.Address())) != Indexed {
			t.Error("storing it again did not bring it back")
		}
	})
}

func TestSumsAgreeWithTheItems(t *testing.T) {
	twins(t, func(t *testing.T, _ vfs.FS, st Store) {
		s, random := st.Packets(), rand.New(rand.NewPCG(1, 2))
		var items []string
		for range 30 {
			var batch []*hppr.Packet
			for range 80 {
				batch = append(batch, plexAt(fmt.Sprint(random.Uint64()), 1, nil))
				items = append(items, batch[len(batch)-1].Address().String())
			}
			file(s, batch...)
			testgen.Must(s.Detach(batch[79].Hash()))
			items = items[:len(items)-1]
		}
		slices.Sort(items)
		reopened := newPackets(s.table, s.files)
		for i := range 100 {
			from := random.IntN(len(items))
			to, skip := from+random.IntN(len(items)-from), random.IntN(1500)
			set, span, want := [...]*Packets{s, reopened}[i%2].Outermost(), reconcile.Span{From: items[from], To: items[to]}, reconcile.Sum{}
			for _, item := range items[from:to] {
				want.Add(reconcile.SumOf([]byte(item)))
			}
			rest := gather(t, func(visit func(string) bool) error { return set.Each(span, uint64(skip), visit) })
			if testgen.Must(set.Sum(span)) != want || !slices.Equal(rest, items[min(from+skip, to):to]) {
				t.Fatalf("items %d to %d, after %d, are wrong", from, to, skip)
			}
		}
		if len(reopened.entries.buckets) < 4 {
			t.Errorf("there are only %d buckets", len(reopened.entries.buckets))
		}
	})
}

func TestPacketsThroughAPowerCut(t *testing.T) {
	fs := vfs.NewCrashableMem()
	d := openDisk(t, fs)
	var all []*hppr.Packet
	for i := range 12 {
		_, data := block(i)
		all = append(all, sealBy("a", plexAt(fmt.Sprint(i), 1, data)))
		if file(d.Packets(), all[i]); i == 5 {
			testgen.Check(t, d.Packets().Sync())
		}
	}
	for _, percent := range []int{0, 50, 100} {
		after := openDisk(t, fs.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: percent, RNG: rand.New(rand.NewPCG(1, 2))})).Packets()
		for i, p := range all {
			if err := load(after, p.Hash()); err != nil && (i <= 5 || testgen.Must(after.Standing(p.Address())) != Absent) {
				t.Errorf("with %d%% kept, packet %d: %v", percent, i, err)
			}
		}
	}
}

func TestDamagedAndDetachedPackets(t *testing.T) {
	fs := vfs.NewMem()
	d := openDisk(t, fs)
	s, chunk, owner := d.Packets(), hppr.NewBlob(testgen.Bytes("chunk", 2*maxInline)), Holder{Name: "owner"}
	var m hppr.Manifest
	m.Append(chunk.Blob, 2*maxInline)
	one, two := sealBy("a", plexAt("1", 1, nil, m.Headers()...)), plexAt("2", 1, chunk.Data)
	whole := []Filing{{chunk, owner, nil}, {one, owner, []hppr.Hash{chunk.Blob}}, {Packet: two}}
	testgen.Must(s.Put(whole))

	path := s.files.path(Key{spaceBlob, chunk.Blob.Sum})
	testgen.Check(t, durable.WriteFile(fs, path, make([]byte, 2*maxInline)))
	if err := load(s, two.Hash()); !errors.Is(err, errDamagedPacket) {
		t.Errorf("reading gives %v", err)
	}
	if report := testgen.Must(d.Verify(t.Context(), true, func(uint64) {})); len(report.Packets) != 2 || testgen.Must(s.Outermost().Sum(reconcile.Under("//"))).Count != 0 {
		t.Errorf("found %+v", report)
	}
	testgen.Must(s.Put(whole))
	if report := testgen.Must(d.Verify(t.Context(), false, func(uint64) {})); report.Corrupt > 0 || s.fileBytes() != 2*maxInline {
		t.Errorf("after storing them again, found %+v", report)
	}

	for i, p := range []*hppr.Packet{two, one} {
		testgen.Must(s.Detach(p.Hash()))
		testgen.Must(d.GC(t.Context()))
		if last := i == 1; load(s, p.Hash()) == nil || (load(s, chunk.Blob) != nil) != last || d.exists(path) == last {
			t.Errorf("after detaching %s, the wrong things are left", p.Key)
		}
	}
}
