package node

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/merkle/hypercore"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func numbered(prefix string, from, to int) (blocks [][]byte) {
	for i := from; i < to; i++ {
		blocks = append(blocks, bytes.Repeat(fmt.Append(nil, prefix, i), i%3*300))
	}
	return blocks
}

// writeFeed appends to the feed "log". All such feeds have one key.
func writeFeed(t *testing.T, n *Node, blocks ...[]byte) FeedInfo {
	must(n.CreateFeed(t.Context(), "log", CreateFeedOptions{Seed: new(hypercore.Seed)}))
	return must(n.Append(t.Context(), "log", blocks...))
}

func readFeed(ctx context.Context, n *Node, feed string, opts ReadFeedOptions) (all [][]byte, _ error) {
	err := n.ReadFeed(ctx, feed, opts, func(first uint64, blocks [][]byte) error {
		if first != opts.From+uint64(len(all)) {
			return fmt.Errorf("block %d came out of turn", first)
		}
		for _, b := range blocks {
			all = append(all, bytes.Clone(b))
		}
		return nil
	})
	return all, err
}

func expectFeed(t *testing.T, n *Node, feed string, opts ReadFeedOptions, want [][]byte) {
	t.Helper()
	if got, err := readFeed(t.Context(), n, feed, opts); err != nil || !slices.EqualFunc(got, want, bytes.Equal) {
		t.Fatalf("got %d blocks, %v; want %d others", len(got), err, len(want))
	}
}

func addrs(t *testing.T, n *Node) []string { return must(n.Listen(t.Context())).Addrs }

// soon is for calls that are meant to time out.
var soon = FetchOptions{Timeout: 300 * time.Millisecond}

func TestASparseCopyFetchesAndServesOnlyItsPart(t *testing.T) {
	blocks := numbered("a", 0, 500)
	made := writeFeed(t, open(t, Config{}), blocks...)
	eitherWay(t, func(t *testing.T, n *Node) {
		expectFeed(t, n, made.Ticket, ReadFeedOptions{From: 100, To: 110}, blocks[100:110])
		info := must(n.FeedInfo(t.Context(), made.Ticket, FetchOptions{}))
		if info.Held != 10 || info.Length != 500 || info.TreeHash != made.TreeHash || info.Writable || !info.Live {
			t.Errorf("got %+v", info)
		}
		if at := must(n.SeekFeed(t.Context(), made.Ticket, uint64(len(slices.Concat(blocks[:401]...)))+7, FetchOptions{})); at != (Position{401, 7}) {
			t.Errorf("got %+v", at)
		}
		_, err := n.SeekFeed(t.Context(), made.Ticket, made.Bytes, FetchOptions{})
		expectError(t, err, ErrNotFound, "choose one inside it")
		_, err = readFeed(t.Context(), n, made.Ticket, ReadFeedOptions{From: 501})
		expectError(t, err, ErrNotFound, "--follow")

		if left := must(n.ClearFeed(t.Context(), made.Link, 105, 500, FetchOptions{})); left.Held != 5 || len(must(n.Feeds(t.Context()))) != 1 {
			t.Errorf("got %+v", left)
		}
		third := open(t, Config{Home: homeWith(t, onlyNamed), Peers: addrs(t, n)})
		expectFeed(t, third, made.Link, ReadFeedOptions{From: 100, To: 105}, blocks[100:105])
		_, err = readFeed(t.Context(), third, made.Link, ReadFeedOptions{FetchOptions: soon, From: 105})
		expectError(t, err, ErrNotFound, "no connected peer has that part")
	})
}

func TestFollowingOutlastsTheWritersRestart(t *testing.T) {
	eitherWay(t, func(t *testing.T, n *Node) {
		writer := open(t, Config{Home: testgen.SteadyPorts(t, t.TempDir())})
		ticket, got, done := writeFeed(t, writer).Ticket, make(chan string), make(chan error)
		ctx, stop := context.WithCancel(t.Context())
		go func() {
			done <- n.ReadFeed(ctx, ticket, ReadFeedOptions{Follow: true}, func(_ uint64, blocks [][]byte) error {
				got <- string(bytes.Join(blocks, nil))
				return nil
			})
		}()
		for _, word := range []string{"one", "two"} {
			must(writer.Append(t.Context(), "log", []byte(word)))
			select {
			case came := <-got:
				if came != word {
					t.Errorf("got %q", came)
				}
			case err := <-done:
				t.Fatal(err)
			}
			testgen.Check(t, writer.Close())
			writer = open(t, Config{Home: string(writer.home)})
		}
		if stop(); !errors.Is(<-done, context.Canceled) {
			t.Error("it ended for another reason")
		}
	})
}

func TestFollowingHasNoTimeout(t *testing.T) {
	t.Parallel()
	ticket := writeFeed(t, open(t, Config{})).Ticket
	ctx, stop := context.WithTimeout(t.Context(), 4*soon.Timeout)
	defer stop()
	if _, err := readFeed(ctx, open(t, Config{}), ticket, ReadFeedOptions{FetchOptions: soon, Follow: true}); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("it ends with %v", err)
	}
}

func TestAppendsAtOnceAreEachWhole(t *testing.T) {
	eitherWay(t, func(t *testing.T, n *Node) {
		writeFeed(t, n)
		var all sync.WaitGroup
		for _, letter := range []string{"a", "b", "c", "d"} {
			all.Go(func() {
				must(n.AppendReader(t.Context(), " LOG", strings.NewReader(strings.Repeat(letter, 40_000)), AppendOptions{BlockSize: 1}))
			})
		}
		all.Wait()
		if got := slices.Concat(must(readFeed(t.Context(), n, "log", ReadFeedOptions{}))...); len(got) != 160_000 || len(slices.Compact(got)) != 4 {
			t.Errorf("got %d blocks, mixed", len(got))
		}
	})
}

func TestAWriterFromAnOldBackupCatchesUpBeforeItAppends(t *testing.T) {
	blocks, writer, backup := numbered("a", 0, 301), open(t, Config{}), t.TempDir()
	writeFeed(t, writer, blocks[:10]...)
	testgen.Check(t, errors.Join(writer.Close(), os.CopyFS(backup, os.DirFS(string(writer.home)))))
	writer, mirror := open(t, Config{Home: string(writer.home)}), open(t, Config{})
	made := must(writer.Append(t.Context(), "log", blocks[10:300]...))
	expectFeed(t, mirror, made.Ticket, ReadFeedOptions{}, blocks[:300])
	testgen.Check(t, writer.Close())

	restored := open(t, Config{Home: backup, Peers: addrs(t, mirror)})
	if info := must(restored.Append(t.Context(), "log", blocks[300])); info.Length != 301 || info.Held != 301 || len(info.Forks) > 0 {
		t.Errorf("got %+v", info)
	}
	expectFeed(t, mirror, made.Link, ReadFeedOptions{}, blocks)

	// With only the seed, too.
	if info := writeFeed(t, open(t, Config{Peers: addrs(t, mirror)}), []byte("next")); info.Length != 302 {
		t.Errorf("got %+v", info)
	}
}

func TestAForkIsReportedAndTheHeldHistoryStays(t *testing.T) {
	for _, length := range []int{7, 10, 20} {
		first, blocks, n := open(t, Config{}), numbered("a", 0, 10), open(t, Config{})
		ours, theirs := writeFeed(t, first, blocks...), writeFeed(t, open(t, Config{}), slices.Concat(blocks[:5], numbered("b", 5, length))...)
		expectFeed(t, n, ours.Ticket, ReadFeedOptions{}, blocks)
		testgen.Check(t, first.Close())
		_, err := readFeed(t.Context(), n, theirs.Ticket, ReadFeedOptions{})
		expectError(t, err, ErrRefused, "has forked")
		info := must(n.FeedInfo(t.Context(), theirs.Ticket, FetchOptions{}))
		if len(info.Forks) != 1 || info.Forks[0].Ours.TreeHash != ours.TreeHash || info.Forks[0].Theirs.TreeHash != theirs.TreeHash || info.TreeHash != ours.TreeHash {
			t.Errorf("got %+v", info)
		}
		expectFeed(t, n, ours.Link, ReadFeedOptions{To: 10}, blocks)
	}
}

func TestAStaticFeedEndsEvenWhenFollowed(t *testing.T) {
	eitherWay(t, func(t *testing.T, n *Node) {
		made := must(n.CreateStaticFeed(t.Context(), "poem", strings.NewReader("a\n\nb"), AppendOptions{Lines: true}))
		if made.Live || made.Writable || made.Key != hypercore.Key(made.TreeHash) {
			t.Errorf("got %+v", made)
		}
		expectFeed(t, open(t, Config{}), made.Ticket, ReadFeedOptions{Follow: true}, [][]byte{[]byte("a"), {}, []byte("b")})
		_, err := n.Append(t.Context(), "poem", []byte("c"))
		expectError(t, err, ErrRefused, "static")
	})
}

func TestManyFeedsShareOneConnection(t *testing.T) {
	writer, n := open(t, Config{}), open(t, Config{})
	var (
		reading sync.WaitGroup
		want    []string
	)
	for i := range 40 {
		name := fmt.Sprintf("feed-%02d", i)
		must(writer.CreateFeed(t.Context(), name, CreateFeedOptions{}))
		made := must(writer.Append(t.Context(), name, numbered(name, 0, 50)...))
		want = append(want, made.Link)
		reading.Go(func() {
			if got, err := readFeed(t.Context(), n, made.Ticket, ReadFeedOptions{}); err != nil || !slices.EqualFunc(got, numbered(name, 0, 50), bytes.Equal) {
				t.Errorf("%s gives %d blocks, %v", name, len(got), err)
			}
		})
	}
	reading.Wait()
	var got []string
	for _, f := range must(writer.Feeds(t.Context())) {
		got = append(got, f.Link)
	}
	if peers := must(n.Traffic(t.Context())).Peers; peers != 1 || !reflect.DeepEqual(got, want) {
		t.Errorf("it has %d peers, and the writer lists %v", peers, got)
	}
}

func TestACallFromACallbackDoesNotHoldUpClose(t *testing.T) {
	n := open(t, Config{})
	must(n.CreateFeed(t.Context(), "log", CreateFeedOptions{}))
	must(n.Append(t.Context(), "log", []byte("a")))
	closed := make(chan error)
	err := n.ReadFeed(t.Context(), "log", ReadFeedOptions{}, func(uint64, [][]byte) error {
		go func() { closed <- n.Close() }()
		for n.local.running.TryRLock() { // until Close is waiting
			n.local.running.RUnlock()
			runtime.Gosched()
		}
		_, err := n.Feeds(t.Context())
		return err
	})
	if testgen.Check(t, <-closed); !errors.Is(err, ErrClosed) {
		t.Errorf("got %v", err)
	}
}
