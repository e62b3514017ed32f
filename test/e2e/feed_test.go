//go:build unix

package e2e

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

func TestFollowingAPipe(t *testing.T) {
	overEachTransport(t, func(t *testing.T, transport string) {
		writer := testproc.Start(t, t.TempDir(), "feed", "append", "logs", "--lines")
		follower := testproc.Follow(t, t.TempDir(), "feed", "read", writer.Ready().Ticket, "--transport", transport)
		for i, line := range []string{"first", "", strings.Repeat("long", 1<<20), "last"} {
			_, err := io.WriteString(writer.Stdin, line+"\n")
			if i == 3 { // it stays until the follower has the end
				testgen.Check(t, writer.Stdin.Close())
			}
			if got := follower.Blocks(i, 1); err != nil || string(got[0]) != line {
				t.Fatalf("got %.20q, %v", got, err)
			}
		}
		if got := writer.Finish(); got.Length != 4 {
			t.Errorf("got %+v", got)
		}
		follower.Stop()
	})
}

// Each run of the writer appends other lines. If one announced what it then lost, the next would fork the feed.
func TestAKilledWriterNeverForks(t *testing.T) {
	t.Parallel()
	home := t.TempDir()
	for round := range 6 {
		writer, mirror := testproc.Start(t, home, "feed", "append", "logs", "--lines"), t.TempDir()
		made := writer.Ready()
		go func() {
			for i, err := 0, error(nil); err == nil; i++ {
				_, err = fmt.Fprintln(writer.Stdin, round, i, strings.Repeat("x", i%3*400))
			}
		}()
		follower := testproc.Follow(t, mirror, "feed", "read", made.Ticket, "--from", fmt.Sprint(made.Length))
		follower.Blocks(int(made.Length), 1+round*round*100)
		writer.Kill()
		go io.Copy(io.Discard, follower.Stdout) //nolint:errcheck // it ends with the process
		follower.Stop()

		// The writer has not met the follower again, so it cannot have caught up from it.
		seen := testproc.Run(t, mirror, "feed", "list")
		if after := testproc.Append(t, home, "logs", "alone"); after.Length <= seen.Length || after.Held != after.Length {
			t.Fatalf("the follower saw %d blocks, and the writer has %+v", seen.Length, after)
		}
		server := testproc.Start(t, home, "run")
		got := testproc.Run(t, mirror, "feed", "info", made.Link, "--peer", server.Ready().Addrs[0])
		if server.Stop(); len(got.Forks) > 0 || got.Length <= seen.Length {
			t.Fatalf("got %+v", got)
		}
	}
}

func TestOneInsertedByteCostsLittle(t *testing.T) {
	t.Parallel()
	const size = 100 << 20
	dir, home, reader, out := t.TempDir(), t.TempDir(), t.TempDir(), filepath.Join(t.TempDir(), "out")
	file := testgen.WriteFile(t, filepath.Join(dir, "data"), size)
	addr := testproc.Start(t, home, "run").Ready().Addrs[0]
	link := testproc.Run(t, home, "share", dir, "--as", "drive").Link
	get := func() int64 { // returns the bytes that came over the socket
		carried := make(chan int64, 1)
		via := proxy(t, addr, func(near io.Writer, far io.Reader) {
			n, _ := io.Copy(near, far)
			carried <- n
		})
		got, n := testproc.Run(t, reader, "get", link, "-o", out, "--force", "--transport", "libp2p", "--peer", via), <-carried
		t.Logf("%d bytes of blocks, and %d on the wire", got.FetchedBytes, n)
		testgen.SameFiles(t, out, dir)
		return n
	}
	if get() < size {
		t.Fatal("the first copy was not counted")
	}

	content, err := os.ReadFile(file)
	testgen.Check(t, err)
	testgen.Check(t, os.WriteFile(file, slices.Insert(content, size/2, '!'), 0o600))
	before := bytesIn(home)
	if again := testproc.Run(t, home, "share", dir, "--as", "drive"); again.Link != link || bytesIn(home)-before > size/10 {
		t.Errorf("got %+v, for %d bytes in the home", again, bytesIn(home)-before)
	}
	if get() > size/50 {
		t.Error("that is over 2%")
	}
}
