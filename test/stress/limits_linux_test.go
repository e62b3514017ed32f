package stress

import (
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"testing"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
	"github.com/peer/peer/merkle/hashtree"
)

// commandCap is the most memory, in MiB, that a command may take at a limit or in refusing what is past it.
const commandCap = 192

// Each is a row of docs/limits.md that a command can reach. At its limit a command works, and one further it says why not.
func TestEachLimitHoldsInBoundedMemory(t *testing.T) {
	home, text := t.TempDir(), func(n int) string { return strings.Repeat("a", n) }
	run := func(args ...string) testproc.Result { return testproc.Run(t, home, args...) }
	file := func(name, content string) string {
		return filepath.Join(testgen.Files{name: content}.Write(t, t.TempDir()), name)
	}
	stored := func(kind hashtree.Type, links ...hashtree.Link) hashtree.Link {
		node := hashtree.Node{Type: kind, Links: links}.Encode()
		run("add", "--plain", file("node", string(node)))
		return hashtree.Link{CID: hashtree.CID{Hash: hashtree.Sum(node)}, Type: kind, Size: links[0].Size}
	}
	node := testproc.Start(t, home, "run").Ready()
	run("name", "serve", "--effort", "1", "--interval", "20ms")
	run("forum", "identity", "ada")
	run("forum", "create", "notes")
	small := file("small", "x")
	leaf, tree := hashtree.Link{CID: hashtree.CID{Hash: hashtree.Sum([]byte("x"))}, Size: 1}, run("add", "--plain", small).Link

	for _, c := range []struct {
		what    string
		limit   int
		command func(n int) []string
	}{
		{"folders inside folders", 256, func(n int) []string {
			return []string{"add", testgen.Files{strings.Repeat("d/", n): ""}.Write(t, t.TempDir())}
		}},
		{"a name in a tree", 255, func(n int) []string {
			named := leaf
			named.Name = text(n)
			return []string{"get", stored(hashtree.Dir, named).Hash.String(), "-o", t.TempDir()}
		}},
		{"content below one link", 1 << 50, func(n int) []string {
			claim := hashtree.Link{CID: hashtree.CID{Hash: hashtree.Hash{1}}, Type: hashtree.File, Size: uint64(n - 1)}
			return []string{"cat", stored(hashtree.File, leaf, claim).Hash.String(), "--range", "0-0"}
		}},
		{"an ignore file", 1 << 20, func(n int) []string {
			return []string{"add", filepath.Dir(file(".peerignore", strings.Repeat("a\n", n)[:n]))}
		}},
		{"a published name", 255, func(n int) []string { return []string{"publish", text(n), tree} }},
		{"the parts of a published name", 16, func(n int) []string { return []string{"publish", strings.Repeat("a/", n-1) + "a", tree} }},
		{"a feed's name", 63, func(n int) []string { return []string{"feed", "create", strings.Repeat("z", n)} }},
		{"a feed's block", 4 << 20, func(n int) []string {
			return []string{"feed", "append", "log", file("block", text(n)), "--lines"}
		}},
		{"a group", 56, func(n int) []string { return []string{"repo", "put", "//" + text(n) + "/a//k", small} }},
		{"a segment", 128, func(n int) []string { return []string{"repo", "put", "//g/a//" + text(n), small} }},
		{"a header line", 1024, func(n int) []string { return []string{"repo", "put", "//g/a//k", small, "-H", "X: " + text(n-3)} }},
		{"extra headers", 512, func(n int) []string {
			args := []string{"repo", "put", "//g/a//k", small}
			for i := range n {
				args = append(args, "-H", fmt.Sprintf("X%03d: y", i))
			}
			return args
		}},
		{"a directory's key", 255, func(n int) []string { return []string{"name", "set", text(n), "value"} }},
		{"a directory's value", 16 << 10, func(n int) []string { return []string{"name", "set", "key", text(n)} }},
		{"a post", 65535, func(n int) []string { return []string{"forum", "post", "notes", text(n), "--offline"} }},
		{"a forum's name", 256, func(n int) []string { return []string{"forum", "create", text(n)} }},
		{"a scenario's text", 1 << 20, func(n int) []string {
			const smallest = "group = [{name = 'all', count = 2}]\n#"
			return []string{"sim", "show", file("mine.toml", smallest+text(n-len(smallest))), "--seed", "1"}
		}},
		{"a scenario's nodes", 100_000, func(n int) []string { return []string{"sim", "show", "mesh", "--nodes", fmt.Sprint(n)} }},
	} {
		t.Run(c.what, func(t *testing.T) {
			for _, n := range []int{c.limit, c.limit + 1} {
				args := c.command(n)
				testproc.ForgetPeak(t)
				p := testproc.Start(t, home, args...)
				go p.Stdout.WriteTo(io.Discard) //nolint:errcheck // it ends with the process
				if code := p.Wait(); n == c.limit && code != 0 || n > c.limit && code != 2 && code != 4 || p.PeakMiB() > commandCap {
					t.Errorf("%d gives exit code %d in %.0f MiB: %.300s", n, code, p.PeakMiB(), p.Stderr())
				}
			}
		})
	}
	if peak := mib(node.PID, "VmHWM"); peak > commandCap {
		t.Errorf("the node took %.0f MiB", peak)
	}
}
