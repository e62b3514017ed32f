package bench

import (
	"crypto/rsa"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/peer/peer/internal/seedkey"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/testforum"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
	sprout "github.com/peer/peer/internal/wire/arbor"
	"github.com/peer/peer/merkle/arbor"
	"github.com/peer/peer/node"
)

const forumAuthors = 100

// makeForum returns the identities, a community and its replies of 200 bytes. One in five begins a thread, and the rest answer a recent post.
func makeForum(replies int) (nodes []*arbor.Node) {
	keys, signers := []*rsa.PrivateKey{seedkey.RSA(1, arbor.KeyBits), seedkey.RSA(2, arbor.KeyBits)}, make([]*arbor.Signer, forumAuthors)
	for i := range signers {
		signers[i] = testgen.Must(arbor.NewSigner(fmt.Sprint("author ", i), keys[i%len(keys)], testforum.Now))
		nodes = append(nodes, signers[i].Identity)
	}
	nodes = append(nodes, testgen.Must(signers[0].NewCommunity("bench", nil, testforum.Now)))
	for left := replies; left > 0; left -= 200 {
		wave, recent := make([]*arbor.Node, min(200, left)), nodes[max(forumAuthors, len(nodes)-1000):]
		onAllCores(len(wave), func(i int) {
			random := rand.New(rand.NewPCG(uint64(left), uint64(i)))
			parent, text := recent[random.IntN(len(recent))], make([]byte, 200)
			if random.IntN(5) == 0 {
				parent = nodes[forumAuthors]
			}
			for k := range text {
				text[k] = "abcdefghijklmnopqrstuvwxyz      "[random.IntN(32)]
			}
			wave[i] = testforum.Reply(signers[random.IntN(forumAuthors)], parent, string(text), testforum.Now.Add(time.Duration(len(nodes)+i)*time.Second))
		})
		nodes = append(nodes, wave...)
	}
	return nodes
}

// cachedForum keeps the full-sized one in the temporary folder, since signing it takes over a minute.
func cachedForum(b *testing.B, replies int) (nodes []*arbor.Node) {
	if testing.Short() {
		return makeForum(replies)
	}
	path := filepath.Join(os.TempDir(), fmt.Sprint("peer-bench-forum-", replies))
	data, err := os.ReadFile(path)
	if err != nil {
		for _, n := range makeForum(replies) {
			data = sprout.AppendNode(data, n.Raw)
		}
		testgen.Check(b, errors.Join(os.WriteFile(path+".part", data, 0o600), os.Rename(path+".part", path)))
	}
	for len(data) > 0 {
		raw, rest, err := sprout.CutNode(data)
		testgen.Check(b, err)
		nodes, data = append(nodes, testgen.Must(arbor.Parse(raw))), rest
	}
	return nodes
}

// plant puts nodes straight into a new home's store, which saves verifying them.
func plant(b *testing.B, nodes []*arbor.Node) (home string) {
	home = b.TempDir()
	s := testgen.Must(store.Open(vfs.Default, filepath.Join(home, "store"), slog.New(slog.DiscardHandler)))
	for batch := range slices.Chunk(nodes, 1000) {
		plantings := make([]store.Planting, len(batch))
		for i, n := range batch {
			plantings[i].Node = n
		}
		testgen.Check(b, s.Forest().Put(plantings))
	}
	testgen.Check(b, errors.Join(s.Sync(), s.Close()))
	return home
}

func expectPosts(b *testing.B, n *node.Node, want int) {
	testgen.Eventually(b, "the posts", func() error {
		if got := testgen.Must(n.Forums(b.Context(), node.ForumOptions{}))[0].Posts; int(got) != want {
			return fmt.Errorf("%d of %d have come", got, want)
		}
		return nil
	})
}

// BenchmarkForumSync times a new process that reads the last post, and so fetches its whole forum. The ceiling checks the same signatures on all cores.
func BenchmarkForumSync(b *testing.B) {
	nodes := cachedForum(b, int(scaled(100_000)))
	replies, keys := nodes[forumAuthors+1:], map[arbor.ID]*arbor.Key{}
	for _, n := range nodes[:forumAuthors] {
		keys[n.ID] = testgen.Must(n.Key())
	}
	const only = "--transport=libp2p"
	source := testproc.Start(b, plant(b, nodes), "join", nodes[forumAuthors].ID.String(), only).Ready().Addrs[0]
	var peak float64
	ceiling, ours, ratios := inTurns(b, float64(len(replies)), func() time.Duration {
		return timed(func() {
			onAllCores(len(replies), func(i int) {
				if err := keys[replies[i].Author].Verify(replies[i]); err != nil {
					b.Error(err)
				}
			})
		})
	}, func() time.Duration {
		home, last := b.TempDir(), replies[len(replies)-1].ID.String()
		took := timed(func() {
			// The peak is read while the process runs, since that of one which has ended counts its parent's memory.
			p := testproc.Start(b, home, "forum", "read", last, "--follow", "--peer", source, only)
			p.Ready()
			peak = max(peak, sum(proc(b, p.Cmd.Process.Pid, "status"), `VmHWM:\s+(\d+)`)/1024)
			p.Stop()
		})
		n := openNode(b, home, node.Libp2p)
		expectPosts(b, n, len(replies))
		testgen.Check(b, errors.Join(n.Close(), os.RemoveAll(home)))
		return took
	})
	b.ReportMetric(ceiling, "ceiling-replies/s")
	b.ReportMetric(ours, "peer-replies/s")
	b.ReportMetric(100*median(ratios), "%")
	b.ReportMetric(100*slices.Min(ratios), "%-worst")
	b.ReportMetric(peak, "MiB")
}

// BenchmarkForumResync counts all that two nodes say to each other, when one has ten posts in different threads that the other lacks.
func BenchmarkForumResync(b *testing.B) {
	nodes, s := cachedForum(b, int(scaled(100_000))), testforum.Signer("newcomer")
	replies, more := nodes[forumAuthors+1:], append(slices.Clip(nodes), s.Identity)
	for i := range 10 {
		more = append(more, testforum.Reply(s, replies[i*len(replies)/10], "news", time.Now()))
	}
	ticket := testproc.Start(b, plant(b, more), "join", nodes[forumAuthors].ID.String()).Ready().Ticket
	var most uint64
	for b.Loop() {
		n := openNode(b, plant(b, nodes), node.Libp2p)
		joinUntilComplete(b, n, ticket)
		expectPosts(b, n, len(replies)+10)
		time.Sleep(time.Second) // for the other side to finish its own comparison
		peer := testgen.Must(n.Peers(b.Context()))[0]
		most = max(most, peer.BytesSent+peer.BytesReceived)
		testgen.Check(b, n.Close())
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(most)/1e3, "KB-worst")
}
