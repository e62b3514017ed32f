//go:build interop

package interop

import (
	"bytes"
	"encoding/binary"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/peer/peer/internal/testforum"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
	"github.com/peer/peer/merkle/arbor"
)

// gnupg returns a way to run it in a new home, whose path is short enough for its agent's socket.
func gnupg(t *testing.T) func(input []byte, args ...string) ([]byte, error) {
	home := testgen.Must(os.MkdirTemp("", "gpg")) //nolint:usetesting // see above
	t.Cleanup(func() {
		testgen.Check(t, exec.Command("gpgconf", "--homedir", home, "--kill", "all").Run()) //nolint:noctx // the test's has ended
		testgen.Check(t, os.RemoveAll(home))
	})
	return func(input []byte, args ...string) ([]byte, error) {
		cmd := exec.CommandContext(t.Context(), "gpg", append([]string{"--homedir", home, "--batch", "--no-auto-key-retrieve", "--pinentry-mode", "loopback", "--passphrase", ""}, args...)...)
		cmd.Stdin, cmd.Stderr = bytes.NewReader(input), t.Output()
		return cmd.Output()
	}
}

func TestGnuPGVerifiesOurSignatures(t *testing.T) {
	gpg, home, grove := gnupg(t), t.TempDir(), t.TempDir()
	identity := testproc.Run(t, home, "forum", "identity", "Ada <Lovelace>")
	forum := testproc.Run(t, home, "forum", "create", "notes")
	post := testproc.Run(t, home, "forum", "post", forum.ID, "two\nlines ☃")
	testproc.Run(t, home, "forum", "export", grove)
	for _, id := range []string{identity.ID, forum.ID, post.ID} {
		n := testgen.Must(arbor.Parse(testgen.Must(os.ReadFile(filepath.Join(grove, id)))))
		if n.Type == arbor.Identity {
			testgen.Must(gpg(n.PublicKey(), "--import"))
		}
		data, signature := n.Signed()
		file := filepath.Join(testgen.Files{"signature": string(signature)}.Write(t, t.TempDir()), "signature")
		if status, err := gpg(data, "--status-fd", "1", "--verify", file, "-"); err != nil || !strings.Contains(string(status), "GOODSIG") {
			t.Errorf("the %s gives %s, %v", n.Type, status, err)
		}
		if _, err := gpg(append(slices.Clone(data), 0), "--verify", file, "-"); err == nil {
			t.Errorf("a changed %s passes", n.Type)
		}
	}
}

func TestWeVerifyGnuPGsSignaturesAndSignWithItsKey(t *testing.T) {
	gpg, home := gnupg(t), t.TempDir()
	testgen.Must(gpg(nil, "--quick-generate-key", "grace", "rsa2048", "sign", "never"))
	field := func(b []byte, kind byte, data []byte) []byte {
		return append(binary.BigEndian.AppendUint16(append(b, kind), uint16(len(data))), data...)
	}
	files := testgen.Files{}
	sign := func(data []byte, digest string) *arbor.Node {
		n := testgen.Must(arbor.Parse(field(slices.Clone(data), 1, testgen.Must(gpg(data, "--digest-algo", digest, "--detach-sign")))))
		files["grove/"+n.ID.String()] = string(n.Raw)
		return n
	}
	root := func(kind arbor.Type) []byte {
		return append(binary.BigEndian.AppendUint64([]byte{0, 1, byte(kind), 0, 0, 0, 1, 0, 32, 0, 0, 0, 0}, uint64(time.Now().UnixMilli())), 2, 0, 0)
	}
	identity := sign(field(field(field(root(arbor.Identity), 0, nil), 1, []byte("grace")), 1, testgen.Must(gpg(nil, "--export"))), "SHA256")
	community := sign(field(field(root(arbor.Community), 1, identity.ID[:]), 1, []byte("notes")), "SHA512")
	draft, _ := testforum.Unsigned(community, 1).Signed()
	reply := sign(draft, "SHA256")
	files["identities/"+identity.ID.String()], files["keys/"+identity.ID.String()] = string(identity.Raw), string(testgen.Must(gpg(nil, "--export-secret-keys")))

	dir := files.Write(t, t.TempDir())
	testproc.Run(t, home, "forum", "import", filepath.Join(dir, "grove"))
	testproc.Run(t, home, "forum", "identity", "--import", dir)
	testproc.Run(t, home, "forum", "post", reply.ID.String(), "with its key")
	if posts := testproc.Start(t, home, "forum", "read", "notes").Lines(); len(posts) != 3 || posts[1].ID != reply.ID.String() {
		t.Errorf("the forum is %+v", posts)
	}
}
