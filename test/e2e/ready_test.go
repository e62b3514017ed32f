//go:build unix

package e2e

import (
	"io"
	"testing"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

// A script that acts on the first line misses nothing, even where there was nothing to show yet.
func TestWhatFollowsSaysFirstThatItIsReady(t *testing.T) {
	t.Parallel()
	home := t.TempDir()
	log := testproc.Follow(t, home, "logs")
	start(t, home)
	if line := testproc.Next[struct{ Message string }](log); line.Message == "" {
		t.Error("the node's start was not shown")
	}

	testproc.Run(t, home, "feed", "create", "empty")
	feed := testproc.Follow(t, home, "feed", "read", "empty")
	if testproc.Append(t, home, "empty", "block"); string(feed.Blocks(0, 1)[0]) != "block" {
		t.Error("another block came")
	}

	testproc.Run(t, home, "forum", "identity", "ada")
	id := testproc.Run(t, home, "forum", "create", "notes").ID
	forum := testproc.Follow(t, home, "forum", "read", id)
	if post, got := testproc.Run(t, home, "forum", "post", id, "text"), forum.Ready(); got.ID != post.ID || got.Ready {
		t.Errorf("the second line is %+v", got)
	}

	testproc.Run(t, home, "repo", "init")
	pub := testproc.Start(t, home, "repo", "pub", "//u/live//")
	pub.Ready()
	sub := testproc.Start(t, home, "repo", "sub", "//u/live//")
	ready := sub.Ready().Ready
	testgen.Must(io.WriteString(pub.Stdin, "segment"))
	testgen.Check(t, pub.Stdin.Close())
	if sent, got := pub.Finish(), sub.Finish(); !ready || got.Hash != sent.Hash {
		t.Errorf("after ready=%v it got %s for %s", ready, got.Hash, sent.Hash)
	}
	for _, p := range []*testproc.Process{log, feed, forum} {
		p.Stop()
	}
}
