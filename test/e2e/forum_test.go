//go:build unix

package e2e

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

func forumTree(t *testing.T, home, id string, flags ...string) string {
	p := testproc.Exec(t, testproc.Path(t), append([]string{"--home", home, "forum", "read", id}, flags...)...)
	text := testgen.Must(io.ReadAll(p.Stdout))
	p.Expect(0, "")
	return string(text)
}

func TestThreeNodesPostApartAndMeetOverWebRTC(t *testing.T) {
	t.Parallel()
	const only = "--transport=webrtc"
	homes, grove := []string{t.TempDir(), t.TempDir(), t.TempDir()}, filepath.Join(t.TempDir(), "grove")
	for i, home := range homes {
		testproc.Run(t, home, "forum", "identity", fmt.Sprint("author ", i))
	}
	forum := testproc.Run(t, homes[0], "forum", "create", "field notes", only)
	first := testproc.Run(t, homes[0], "forum", "post", forum.ID, "first", only)
	testproc.Run(t, homes[0], "forum", "export", grove)
	for i, home := range homes {
		testproc.Run(t, home, "forum", "import", grove)
		own := testproc.Run(t, home, "forum", "post", first.ID, fmt.Sprint("apart ", i), "--offline")
		testproc.Run(t, home, "forum", "post", own.ID, strings.Repeat("long ", 13000), "--offline")
	}
	ticket := testproc.Start(t, homes[0], "join", forum.Link, only).Ready().Ticket
	for _, home := range homes[1:] {
		testproc.Start(t, home, "join", ticket, only).Ready()
	}
	testgen.Eventually(t, "one tree", func() error {
		var trees []string
		for _, home := range homes {
			trees = append(trees, forumTree(t, home, forum.ID, "--offline"))
		}
		if len(slices.Compact(trees)) > 1 || strings.Count(trees[0], "─ ") != 7 {
			return fmt.Errorf("they are %.400q", trees)
		}
		return nil
	})
	for _, home := range homes {
		if peers := testproc.Start(t, home, "peers").Lines(); len(peers) == 0 || slices.ContainsFunc(peers, func(p testproc.Result) bool { return p.Transport != "webrtc" }) {
			t.Errorf("the peers are %+v", peers)
		}
	}
}

func TestARelayServesSproutOverTLSAndTCP(t *testing.T) {
	t.Parallel()
	cert, roots := testgen.Certificate(t)
	relay, writer := t.TempDir(), t.TempDir()
	testproc.Start(t, relay, "run", "--listen", "arbor=tls://:0").Expect(2, "--tls-cert")
	urls := testproc.Start(t, relay, "run", "--listen", "arbor=tls://:0", "--listen", "arbor=tcp://:0", "--tls-cert", cert).Ready().Listeners["arbor"]
	secure, plain := urls[0], urls[1]
	testproc.Run(t, writer, "forum", "identity", "ada")
	forum := testproc.Run(t, writer, "forum", "create", "notes", "--peer", plain)
	testproc.Run(t, writer, "forum", "post", "notes", "hello")

	testproc.Start(t, t.TempDir(), "forum", "read", forum.Link, "--peer", secure, "--timeout", "1s").Expect(3, "")
	reader := testproc.Exec(t, "env", "SSL_CERT_FILE="+cert, testproc.Path(t), "--home", t.TempDir(), "forum", "read", forum.Link, "--peer", secure)
	if text := string(testgen.Must(io.ReadAll(reader.Stdout))); !strings.Contains(text, "> hello") {
		t.Errorf("over TLS it reads %q: %s", text, reader.Stderr())
	}

	conn := testgen.Must((&tls.Dialer{Config: &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}}).DialContext(t.Context(), "tcp", strings.TrimPrefix(secure, "tls://")))
	defer conn.Close()
	testgen.Must(io.WriteString(conn, "list 0 1 1024\n"))
	lines := bufio.NewReader(conn)
	if got := testgen.Must(lines.ReadString('\n')) + testgen.Must(lines.ReadString(' ')); got != "response 0 1\n"+forum.ID+" " {
		t.Errorf("a stock client gets %q", got)
	}
}
