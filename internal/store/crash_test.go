package store

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/peer/peer/internal/testforum"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/merkle/arbor"
	"github.com/peer/peer/merkle/directory"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/merkle/hypercore"
)

// step is acknowledged when it returns nil. It changes what a user sees all at once, and may be done again.
type step func(*Disk) error

// script is a short life of one system's data. State reads all of that, and describes it.
type script struct {
	steps []step
	state func(*Disk) string
}

func collect(d *Disk) error {
	_, err := d.GC(context.Background())
	return errors.Join(err, d.Sync())
}

func scripts() map[string]script {
	return map[string]script{"hashtree": treeScript(), "hypercore": feedScript(), "hppr": packetScript(), "directory": directoryScript(), "arbor": forumScript()}
}

func treeScript() script {
	a, b := newSampleTree("a"), newSampleTree("b")
	add := func(tree sampleTree) step { return func(d *Disk) error { return tree.add(d) } }
	return script{[]step{add(a), add(b), func(d *Disk) error { return d.Unpin(a.pin.Root) }, collect, add(a)}, func(d *Disk) (state string) {
		for _, p := range must(d.Pins()) {
			for k := range map[Key]sampleTree{a.pin.Root: a, b.pin.Root: b}[p.Root].blocks {
				if _, err := d.Get(k); err != nil {
					return err.Error()
				}
			}
			state += p.Link
		}
		return state
	}}
}

func feedScript() script {
	seed := hypercore.Seed{1}
	with := func(do func(*Feed) error) step {
		return func(d *Disk) error {
			f, err := d.Feeds().Create(seed)
			if err != nil {
				return err
			}
			return do(f)
		}
	}
	grow := func(to int) step {
		return with(func(f *Feed) error { return f.Append(values(int(f.Copy().Length()), to)...) })
	}
	return script{[]step{grow(1), grow(7), grow(80), with(func(f *Feed) error { return f.Clear(span(0, 75)) }), collect, grow(90)}, func(d *Disk) string {
		f := must(d.Feeds().Open(hypercore.NewSigner(seed).Key()))
		c := f.Copy()
		return fmt.Sprintf("%v %x %x", c.Held, c.Hash(), sha256.Sum256(slices.Concat(read(f, c.Held.Next(hypercore.All()))...)))
	}}
}

func packetScript() script {
	var all []*hppr.Packet
	for i := range 6 {
		_, data := block(i)
		all = append(all, sealBy("a", plexAt(fmt.Sprint(i), 1, data)))
	}
	put := func(some ...*hppr.Packet) step {
		return func(d *Disk) error {
			var filings []Filing
			for _, p := range some {
				filings = append(filings, Filing{Packet: p})
			}
			_, err := d.Packets().Put(filings)
			return errors.Join(err, d.Packets().Sync())
		}
	}
	detach := func(d *Disk) error {
		_, err := d.Packets().Detach(all[4].Hash())
		return errors.Join(err, d.Packets().Sync())
	}
	return script{[]step{put(all[:3]...), put(all[3:]...), detach, collect, put(all[4])}, func(d *Disk) (state string) {
		return fmt.Sprint(d.Packets().Entries(hppr.Everything, func(a hppr.Address) error {
			state += a.String()
			return load(d.Packets(), a.Hash)
		}), state)
	}}
}

func directoryScript() script {
	key := directory.PublicKey{1}
	commit := func(height uint64) step {
		return func(d *Disk) error {
			if tip, err := d.DirectoryLog(key).Tip(); err != nil || tip.Headers > height {
				return errors.Join(err, d.Sync())
			}
			return commitUpdate(d.DirectoryLog(key), 40<<10)
		}
	}
	return script{[]step{commit(0), commit(1), collect, commit(2)}, func(d *Disk) string {
		log := d.DirectoryLog(key)
		tip := must(log.Tip())
		state := fmt.Sprint(tip, sha256.Sum256(must(log.Page("page"))))
		for height := range tip.Headers {
			state += fmt.Sprint(log.Updates(height))
		}
		return state
	}}
}

func forumScript() script {
	nodes := testforum.Valid("alice", "bob", "community", "conversation", "depth2")
	plant := func(some ...*arbor.Node) step {
		return func(d *Disk) error { return errors.Join(d.Forest().Put(plantingsOf(some)), d.Forest().Sync()) }
	}
	secret := func(d *Disk) error { return d.Forest().KeepSecret(nodes[0].ID, []byte("secret")) }
	return script{[]step{plant(nodes[:2]...), secret, plant(nodes[2]), collect, plant(nodes[3:]...)}, func(d *Disk) string {
		kept, _ := d.Forest().Secret(nodes[0].ID)
		state := string(kept)
		for _, n := range nodes {
			if got, err := d.Forest().Get(n.ID); err == nil {
				state += fmt.Sprint(sha256.Sum256(got.Raw))
			}
		}
		return state
	}}
}

// rehearse runs a script with no trouble, and returns the state before each step and after the last.
func (s script) rehearse(t *testing.T) []string {
	d := openDisk(t, vfs.NewMem())
	states := []string{s.state(d)}
	for _, do := range s.steps {
		testgen.Check(t, do(d))
		states = append(states, s.state(d))
	}
	if distinct := len(slices.Compact(slices.Clone(states))); distinct != len(s.steps) { // only collecting changes nothing
		t.Fatalf("the script has %d states: %q", distinct, states)
	}
	return states
}

// recovers checks that a store has what was acknowledged and at most one step more, is sound, and takes the remaining steps.
func (s script) recovers(t *testing.T, what string, fs vfs.FS, states []string, acknowledged int) {
	t.Helper()
	d, err := Open(fs, dir, quiet)
	if err != nil {
		t.Fatalf("%s: %v", what, err)
	}
	defer func() { testgen.Check(t, d.Close()) }()
	check := func(when string, allowed []string) {
		t.Helper()
		if got := s.state(d); !slices.Contains(allowed, got) {
			t.Fatalf("%s, in step %d: %s it has %q; want one of %q", what, acknowledged, when, got, allowed)
		}
		if report := must(d.Verify(t.Context(), false, func(uint64) {})); report.Corrupt+report.Missing > 0 {
			t.Fatalf("%s, in step %d: %s verifying gives %+v", what, acknowledged, when, report)
		}
	}
	check("at first", states[acknowledged:min(acknowledged+2, len(states))])
	for _, do := range s.steps[acknowledged:] {
		testgen.Check(t, do(d))
	}
	check("in the end", states[len(s.steps):])
}

// onWrites calls hook before each operation that changes fs.
func onWrites(fs vfs.FS, hook func(errorfs.Op) error) vfs.FS {
	return errorfs.Wrap(fs, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind.ReadOrWrite() != errorfs.OpIsWrite {
			return nil
		}
		return hook(op)
	}))
}

// stride thins the cases out for the race detector.
func stride() int {
	if testing.Short() {
		return 13
	}
	return 1
}

func TestEverySystemSurvivesAPowerCutAtEachSync(t *testing.T) {
	type cut struct {
		what         string
		fs           vfs.FS
		acknowledged int
	}
	for name, s := range scripts() {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var (
				states, mem, random = s.rehearse(t), vfs.NewCrashableMem(), rand.New(rand.NewPCG(1, 2))
				acknowledged        atomic.Int64
				mu                  sync.Mutex
				cuts                []cut
			)
			cutNow := func(where string) {
				mu.Lock()
				defer mu.Unlock()
				for _, kept := range []int{0, 50, 100} {
					before := int(acknowledged.Load())
					fs := mem.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: kept, RNG: random})
					if before == int(acknowledged.Load()) { // else Pebble's own goroutine was overtaken
						cuts = append(cuts, cut{fmt.Sprintf("a cut at %s that keeps %d%%", where, kept), fs, before})
					}
				}
			}
			d := open(t, onWrites(mem, func(op errorfs.Op) error {
				if op.Kind == errorfs.OpFileSync || op.Kind == errorfs.OpFileSyncData || op.Kind == errorfs.OpFileSyncTo {
					cutNow("the sync of " + op.Path)
				}
				return nil
			})).(*Disk)
			for _, do := range s.steps {
				testgen.Check(t, do(d))
				acknowledged.Add(1)
				cutNow("the end of a step")
			}
			if testgen.Check(t, d.Close()); len(cuts) < 6*len(s.steps) {
				t.Fatalf("there were only %d cuts", len(cuts))
			}
			for i := 0; i < len(cuts); i += stride() {
				s.recovers(t, cuts[i].what, cuts[i].fs, states, cuts[i].acknowledged)
			}
		})
	}
}

// insist tries a step that fails once more, since a second sync can succeed where the first has lost data. It counts those.
func (s script) insist(d *Disk, refused *int) (acknowledged int, _ error) {
	for i, do := range s.steps {
		if do(d) == nil {
			continue
		}
		*refused++
		if err := do(d); err != nil {
			return i, err
		}
	}
	return len(s.steps), nil
}

func TestEverySystemSurvivesAnErrorAtEachWrite(t *testing.T) {
	for name, s := range scripts() {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			states, refused := s.rehearse(t), 0
			for n := 1; ; n += stride() {
				var (
					mem, acknowledged = vfs.NewCrashableMem(), 0
					writes            atomic.Int64
					failed            atomic.Pointer[errorfs.Op]
				)
				d, err := Open(onWrites(mem, func(op errorfs.Op) error {
					if writes.Add(1) != int64(n) {
						return nil
					}
					failed.Store(&op)
					return errorfs.ErrInjected
				}), dir, quiet)
				if err == nil {
					acknowledged, err = s.insist(d, &refused)
				}
				if err != nil && !strings.Contains(err.Error(), errorfs.ErrInjected.Error()) {
					t.Errorf("write %d: the error hides its cause: %v", n, err)
				}
				cut := mem.CrashClone(vfs.CrashCloneCfg{})
				if d != nil {
					_ = d.Close() // it may be what fails
				}
				if failed.Load() == nil {
					break
				}
				what := fmt.Sprintf("an error at %+v", *failed.Load())
				s.recovers(t, what+" and a cut", cut, states, acknowledged)
				s.recovers(t, what, mem.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 100, RNG: rand.New(rand.NewPCG(1, 2))}), states, acknowledged)
			}
			if refused == 0 && !testing.Short() {
				t.Error("no step ever failed")
			}
		})
	}
}

func TestAFeedShowsNothingThatAFailedCommitHasSigned(t *testing.T) {
	var failing atomic.Bool
	d := open(t, onWrites(vfs.NewMem(), func(op errorfs.Op) error {
		if failing.Load() && strings.HasSuffix(op.Path, ".log") {
			return errorfs.ErrInjected
		}
		return nil
	})).(*Disk)
	f := written(t, d, values(0, 3)...)
	failing.Store(true)
	if err := f.Append(values(3, 4)...); err == nil || f.Copy().Length() != 3 || f.View(func(hypercore.Tree) error { return nil }) == nil {
		t.Errorf("the append gives %v, and leaves %d blocks", err, f.Copy().Length())
	}
	if failing.Store(false); d.Room() == nil || d.Sync() == nil || d.Close() == nil {
		t.Error("the store goes on as if nothing had happened")
	}
}
