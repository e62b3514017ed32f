package store

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"pgregory.net/rapid"

	"github.com/peer/peer/internal/reconcile"
	"github.com/peer/peer/internal/testforum"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/arbor"
	"github.com/peer/peer/merkle/directory"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/merkle/hypercore"
)

// twin is either store.
type twin interface {
	Store
	DirectoryLog(directory.PublicKey) *DirectoryLog
}

// sampleTree is a folder whose small file is the same in all.
type sampleTree struct {
	pin    Pin
	blocks map[Key][]byte
}

func newSampleTree(seed string) sampleTree {
	tree := sampleTree{blocks: map[Key][]byte{}}
	b := hashtree.Builder{Put: func(c hashtree.CID, stored []byte) error {
		tree.blocks[HashtreeKey(c.Hash)] = slices.Clone(stored)
		return nil
	}}
	large, small := must(b.File(testgen.Stream(seed, maxInline+1))), must(b.File(testgen.Stream("in every tree", 100)))
	large.Name, small.Name = "large", "small"
	top := must(b.Dir([]hashtree.Link{large, small}))
	tree.pin = Pin{Root: HashtreeKey(top.Hash), Link: link.Ticket(top, wire.Contact{})}
	return tree
}

func (tree sampleTree) add(s Store) error {
	for k, data := range tree.blocks {
		if err := s.Put(k, data, true); err != nil {
			return err
		}
	}
	return s.Pin(tree.pin)
}

// stock is all that a history may store.
type stock struct {
	trees   []sampleTree
	packets []*hppr.Packet
	nodes   []*arbor.Node
}

func newStock() (all stock) {
	for i := range 3 {
		all.trees = append(all.trees, newSampleTree(fmt.Sprint(i)))
	}
	for i := range 8 {
		_, data := block(i % 5)
		plex := plexAt(fmt.Sprint(i%3), int64(i%4), data)
		all.packets = append(all.packets, plex, sealBy("a", plex), sealBy("b", plex))
	}
	ada := testforum.Signer("ada")
	lasting := must(ada.NewCommunity("lasting", nil, testforum.Now))
	brief := must(ada.NewCommunity("brief", arbor.Metadata{arbor.Expiration: testforum.Now.Add(time.Hour).Format(time.RFC3339)}, testforum.Now))
	all.nodes = []*arbor.Node{ada.Identity, lasting, brief}
	for i := range 5 {
		all.nodes = append(all.nodes, testforum.Unsigned(all.nodes[1+i], uint64(i)))
	}
	return all
}

// describe reads everything that a store could have.
func (all stock) describe(s twin) (answers []string) {
	note := func(values ...any) { answers = append(answers, fmt.Sprintln(values...)) }
	note(s.Pins())
	for _, tree := range all.trees {
		found := 0
		for k := range tree.blocks {
			if _, err := s.Get(k); err == nil {
				found++
			}
		}
		note("blocks", found)
	}
	for seed := range byte(2) {
		f := must(s.Feeds().Create(hypercore.Seed{seed}))
		c := f.Copy()
		for _, run := range c.Held {
			note("feed", run, c.Hash(), sha256.Sum256(slices.Concat(read(f, run)...)))
		}
	}
	for _, p := range all.packets {
		note("packet", must(s.Packets().Standing(p.Address())), load(s.Packets(), p.Hash()))
	}
	note(s.Packets().Outermost().Sum(reconcile.Under("//")))
	note(s.Packets().Tips(hppr.Everything, func(a hppr.Address) bool { note(a); return true }))
	for _, n := range all.nodes {
		note(s.Forest().Has(n.ID))
	}
	note(s.Forest().Places().Sum(reconcile.Under(arbor.Replies(all.nodes[1].ID))))
	log := s.DirectoryLog(directory.PublicKey{1})
	for height := range must(log.Tip()).Headers {
		note(log.Updates(height))
	}
	return answers
}

// collect does to the store in memory, which never frees anything by itself, what GC is meant to.
func (all stock) collect(m *Memory) error {
	kept := map[Key]memoryBlock{}
	for _, tree := range all.trees {
		for k := range tree.blocks {
			if _, pinned := m.pins[tree.pin.Root]; pinned {
				kept[k] = m.blocks[k]
			}
		}
	}
	m.blocks = kept
	return errors.Join(m.Feeds().Collect(), m.each(rowDetached, func(key string, _ []byte) error {
		return m.Packets().discard(hashIn([]byte(key[len(rowDetached):])), new(Freed))
	}))
}

func TestTheTwinsAgreeOnEverySystemThroughCollections(t *testing.T) {
	all := newStock()
	testgen.Property(t, func(t *rapid.T) {
		fs := vfs.NewMem()
		disk, memory := open(t, fs).(*Disk), NewMemory(fs)
		defer func() { testgen.Check(t, disk.Close()) }()
		both := func(do func(twin) (answer string, _ error)) {
			a, errA := do(disk)
			b, errB := do(memory)
			if a != b || fmt.Sprint(errA) != fmt.Sprint(errB) {
				t.Fatalf("the disk gives %s, %v, and memory %s, %v", a, errA, b, errB)
			}
		}
		below := func(n int) int { return rapid.IntRange(0, n-1).Draw(t, "choice") }
		onTree := func(do func(sampleTree, twin) error) func(*rapid.T) {
			return func(*rapid.T) {
				tree := all.trees[below(len(all.trees))]
				both(func(s twin) (string, error) { return "", do(tree, s) })
			}
		}
		onFeed := func(do func(f *Feed, from, count int) error) func(*rapid.T) {
			return func(*rapid.T) {
				seed, from, count := hypercore.Seed{byte(below(2))}, below(70), below(70)
				both(func(s twin) (string, error) { return "", do(must(s.Feeds().Create(seed)), from, count) })
			}
		}
		onPacket := func(do func(*Packets, *hppr.Packet) ([]hppr.Address, error)) func(*rapid.T) {
			return func(*rapid.T) {
				p := all.packets[below(len(all.packets))]
				both(func(s twin) (string, error) {
					changed, err := do(s.Packets(), p)
					return fmt.Sprint(changed), err
				})
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"add":    onTree(func(tree sampleTree, s twin) error { return tree.add(s) }),
			"unpin":  onTree(func(tree sampleTree, s twin) error { return s.Unpin(tree.pin.Root) }),
			"append": onFeed(func(f *Feed, from, count int) error { return f.Append(values(from, from+count)...) }),
			"clear":  onFeed(func(f *Feed, from, count int) error { return f.Clear(span(from, from+count)) }),
			"file":   onPacket(func(s *Packets, p *hppr.Packet) ([]hppr.Address, error) { return s.Put([]Filing{{Packet: p}}) }),
			"detach": onPacket(func(s *Packets, p *hppr.Packet) ([]hppr.Address, error) { return s.Detach(p.Hash()) }),
			"plant": func(*rapid.T) {
				some := all.nodes[below(4):][:1+below(5)]
				both(func(s twin) (results string, _ error) {
					plantings := plantingsOf(some)
					err := s.Forest().Put(plantings)
					for _, p := range plantings {
						results += fmt.Sprint(p.Result)
					}
					return results, err
				})
			},
			"expire": func(*rapid.T) {
				both(func(s twin) (string, error) {
					removed, err := s.Forest().Expire(testforum.Now.Add(2 * time.Hour))
					return fmt.Sprint(removed), err
				})
			},
			"commit": func(*rapid.T) {
				both(func(s twin) (string, error) { return "", commitUpdate(s.DirectoryLog(directory.PublicKey{1}), 10) })
			},
			"gc": func(t *rapid.T) {
				_, err := disk.GC(context.Background())
				testgen.Check(t, cmp.Or(err, all.collect(memory)))
			},
			"reopen": func(t *rapid.T) {
				testgen.Check(t, disk.Close())
				disk = open(t, fs).(*Disk)
			},
			"": func(t *rapid.T) {
				if a, b := all.describe(disk), all.describe(memory); !slices.Equal(a, b) {
					t.Fatalf("the disk has\n%s\nand memory\n%s", a, b)
				}
			},
		})
	})
}

func plantingsOf(nodes []*arbor.Node) (all []Planting) {
	for _, n := range nodes {
		all = append(all, Planting{Node: n})
	}
	return all
}

// commitUpdate adds a header with one update, and rewrites a page of some size.
func commitUpdate(log *DirectoryLog, size int) error {
	tip, err := log.Tip()
	if err != nil {
		return err
	}
	draft, serial := log.Draft(), tip.Updates+1
	draft.AddRecord(serial, DirectoryRecord{Update: directory.Update{Key: "name", State: directory.State{Nonce: uint64(serial)}}, Height: tip.Headers, Previous: tip.Updates})
	if tip, err = draft.AddHeader(tip, directory.Header{}, serial, map[directory.PageID][]byte{"page": testgen.Bytes(fmt.Sprint(serial), size)}); err != nil {
		return err
	}
	draft.SetTip(tip)
	return draft.Commit()
}

// A damaged disk can give any row.
func FuzzRows(f *testing.F) {
	var p page
	p.present[0], p.inline, p.nodes[0].size, p.values[0] = 1, 1, 2, []byte("ab")
	f.Add(p.encode(nil))
	f.Add(Ref{Offset: 1, Size: 2, Encrypted: true, Draft: "/draft"}.encode())
	f.Add([]byte(`{"id":1,"key":"AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA="}`))
	f.Fuzz(func(t *testing.T, row []byte) {
		var p, again page
		if p.decode(row) == nil && (again.decode(p.encode(nil)) != nil || !slices.Equal(again.encode(nil), p.encode(nil))) {
			t.Error("a page changes when it is encoded")
		}
		if ref, ok := decodeRef("/path", row); ok {
			if again, _ := decodeRef("/path", ref.encode()); again != ref {
				t.Errorf("%+v came back as %+v", ref, again)
			}
		}
		if r, err := decodeRecord(row); err == nil {
			must(r.changes())
		}
		_ = new(Upload).decode(row) // must not panic
	})
}
