//go:build interop

package interop

import (
	"fmt"
	"path/filepath"
	"testing"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
	"github.com/peer/peer/internal/wire/nostr"
)

func TestBlossomStoreWritesToUsAndReadsOurs(t *testing.T) {
	key := testgen.Must(nostr.SecretKeyFromBytes(testgen.Bytes("stock", 32)))
	home, pusher, ours, theirs := t.TempDir(), t.TempDir(), sample(t, "ours"), sample(t, "theirs")
	testproc.Run(t, home, "config", "set", "blossom_writers", key.Public().Npub(), testproc.Run(t, pusher, "id").Npub)
	server := testproc.Start(t, home, "run")
	url := server.Ready().HTTP
	js := func(args ...string) *testproc.Process {
		return testproc.Exec(t, "node", append([]string{"js/blossom.js", url, key.Nsec()}, args...)...)
	}
	written := js("put", theirs).Finish().Link
	pushed := testproc.Run(t, pusher, "push", testproc.Run(t, pusher, "add", ours).Link, "--blossom", url).Link

	server.Kill()
	testproc.Run(t, home, "gc")
	url = testproc.Start(t, home, "run").Ready().HTTP
	expectCopy(t, t.TempDir(), written, theirs, "blossom", "--blossom", url)
	for link, original := range map[string]string{pushed: ours, testproc.Run(t, home, "share", ours, "--plain").Link: ours} {
		out := filepath.Join(t.TempDir(), "copy")
		js("get", link, out).Finish()
		testgen.SameFiles(t, out, original)
	}
	if got := testproc.Next[struct{ Answers []bool }](js("delete", written)); fmt.Sprint(got.Answers) != "[true true false false]" {
		t.Errorf("has, delete, has and delete gave %v", got.Answers)
	}
}
