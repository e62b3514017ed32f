//go:build browser

package browser

import (
	"testing"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
	"github.com/peer/peer/node"
)

func TestMain(m *testing.M) {
	testproc.Isolate()
	testproc.Main(m)
}

// lasting returns a node that is online, with a config.toml.
func lasting(t *testing.T, config string) *node.Node {
	t.Helper()
	home := testgen.Files{"config.toml": config}.Write(t, t.TempDir())
	n, err := node.Open(t.Context(), node.Config{Home: home, Network: node.Loopback, Lasting: true})
	testgen.Check(t, err)
	t.Cleanup(func() { testgen.Check(t, n.Close()) })
	testgen.Must(n.Listen(t.Context()))
	return n
}

// expect fails the test unless a page's value is the one wanted.
func expect[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %v; want %v", what, got, want)
	}
}
