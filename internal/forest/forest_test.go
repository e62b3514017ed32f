package forest

import (
	"log/slog"
	"slices"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/peer/peer/internal/reconcile"
	engine "github.com/peer/peer/internal/replication/arbor"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/testforum"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/merkle/arbor"
)

var now = testforum.Now

func openDisk(t *testing.T, fs vfs.FS) *store.Disk {
	d := testgen.Must(store.Open(fs, "/store", slog.New(slog.DiscardHandler)))
	t.Cleanup(func() { testgen.Check(t, d.Close()) })
	return d
}

func inEachStore(t *testing.T, test func(*testing.T, *Forest)) {
	t.Run("memory", func(t *testing.T) { test(t, New(store.NewMemory(nil).Forest())) })
	t.Run("disk", func(t *testing.T) { test(t, New(openDisk(t, vfs.NewMem()).Forest())) })
}

func take(t *testing.T, f *Forest, n *arbor.Node) *engine.Arrival {
	a := &engine.Arrival{Node: n}
	testgen.Check(t, f.Take(now, []*engine.Arrival{a}))
	return a
}

func tree(t *testing.T, f *Forest, root *arbor.Node) (lines []string) {
	testgen.Check(t, f.Walk(root, func(n *arbor.Node, level int) (bool, error) {
		lines = append(lines, "...."[:level]+n.Name+string(n.Text))
		return true, nil
	}))
	return lines
}

func TestTheVectorsGetTheirVerdicts(t *testing.T) {
	inEachStore(t, func(t *testing.T, f *Forest) {
		for _, n := range testforum.Valid() {
			if a := take(t, f, n); !a.Verified || (a.Outcome == engine.Stored) == (string(n.Text) == "gone" || n.Metadata.Expired(now)) {
				t.Errorf("%s gives %+v", n.ID, a.Outcome)
			}
		}
		for _, v := range testforum.Load[testforum.Vectors]("nodes_invalid").Nodes {
			if n, err := arbor.Parse(v.Raw); err == nil && (take(t, f, n).Refusal() == nil || testgen.Must(f.Has(n.ID))) {
				t.Errorf("it takes a node with this fault: %s", v.Reason)
			}
		}
	})
}

func TestCopiesAreOneMessage(t *testing.T) {
	inEachStore(t, func(t *testing.T, f *Forest) {
		s := testforum.Signer("ada")
		root := testgen.Must(s.NewCommunity("c", nil, now))
		post := testforum.Reply(s, root, "post", now)
		padded := testforum.Pad(post, 1)
		testgen.Check(t, f.Add(now, s.Identity, root, post, testforum.Reply(s, post, "second", now.Add(2*time.Second))))
		if take(t, f, padded).Outcome != engine.Known || testgen.Must(f.Has(padded.ID)) {
			t.Error("a copy that nothing needs was stored")
		}
		testgen.Check(t, f.Add(now, padded, testforum.Reply(s, padded, "first", now.Add(time.Second))))
		if got := tree(t, f, root); !slices.Equal(got, []string{"c", ".post", "..first", "..second"}) {
			t.Errorf("the tree is %q", got)
		} else if !slices.Equal(testgen.Must(f.Get(padded.ID)).Raw, padded.Raw) || testgen.Must(f.Places().Sum(reconcile.Under(arbor.Replies(root.ID)))).Count != 3 {
			t.Error("the copy has lost its bytes, or counts twice")
		}
	})
}

func TestWhatExpiresTakesItsThreadAlong(t *testing.T) {
	inEachStore(t, func(t *testing.T, f *Forest) {
		s := testforum.Signer("ada")
		root := testgen.Must(s.NewCommunity("c", nil, now))
		until := func(parent *arbor.Node, at string) *arbor.Node {
			return testgen.Must(s.NewReply(parent, "brief", arbor.Metadata{arbor.Expiration: at}, now))
		}
		brief := until(root, now.Add(time.Hour).In(time.FixedZone("", 7200)).Format(time.RFC3339Nano))
		padded := testforum.Pad(brief, 1)
		gone := []*arbor.Node{brief, padded, testforum.Reply(s, padded, "below", now), until(brief, now.Add(90*time.Minute).Format(time.RFC3339))}
		testgen.Check(t, f.Add(now, s.Identity, root, testforum.Reply(s, root, "stays", now)))
		before := testgen.Must(f.Places().Sum(reconcile.Under(arbor.Replies(root.ID))))
		testgen.Check(t, f.Add(now, gone...))
		if testgen.Check(t, f.Expire(now.Add(59*time.Minute))); len(tree(t, f, root)) != 5 || take(t, f, until(root, "soon")).Outcome != engine.Expired {
			t.Errorf("before its time the tree is %q, or a time that cannot be read was taken", tree(t, f, root))
		}
		testgen.Check(t, f.Expire(now.Add(2*time.Hour)))
		newest := 0
		testgen.Check(t, f.Newest(arbor.Reply, 9, func(*arbor.Node) bool { newest++; return true }))
		if slices.ContainsFunc(gone, func(n *arbor.Node) bool { return testgen.Must(f.Has(n.ID)) }) || newest != 1 || testgen.Must(f.Places().Sum(reconcile.Under(arbor.Replies(root.ID)))) != before {
			t.Errorf("the tree is %q, and %d are the newest", tree(t, f, root), newest)
		}
	})
}

func TestWhatWasAddedSurvivesAPowerCut(t *testing.T) {
	fs, nodes := vfs.NewCrashableMem(), testforum.Valid("alice", "bob", "community", "conversation", "depth2")
	testgen.Check(t, New(openDisk(t, fs).Forest()).Add(now, nodes...))
	after := openDisk(t, fs.CrashClone(vfs.CrashCloneCfg{}))
	report := testgen.Must(after.Verify(t.Context(), false, func(uint64) {}))
	if got := tree(t, New(after.Forest()), nodes[2]); len(got) != 3 || report.Checked != 5 || report.Corrupt != 0 {
		t.Errorf("the tree is %q, and the check gives %+v", got, report)
	}
}

func TestAThreadAHundredThousandDeep(t *testing.T) {
	depth := map[bool]int{false: 100_000, true: 2000}[testing.Short()]
	f, s := New(store.NewMemory(nil).Forest()), testforum.Signer("ada")
	root := testgen.Must(s.NewCommunity("c", arbor.Metadata{arbor.Expiration: now.Add(time.Hour).Format(time.RFC3339)}, now))
	testgen.Check(t, f.Add(now, s.Identity, root))
	last := root
	for range depth / 1000 {
		batch := make([]store.Planting, 1000)
		for i := range batch {
			last = testforum.Unsigned(last, 0)
			batch[i].Node = last
		}
		testgen.Check(t, f.Put(batch))
	}
	ancestors := 0
	testgen.Check(t, f.Ancestors(last, func(*arbor.Node) bool { ancestors++; return true }))
	if removed := testgen.Must(f.Forest.Expire(now.Add(2 * time.Hour))); ancestors != depth || removed != depth+1 {
		t.Errorf("the last has %d ancestors, and a walk removed %d", ancestors, removed)
	}
}
