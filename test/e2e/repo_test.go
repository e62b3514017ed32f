package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

func putRecord(t *testing.T, home, at, text string, flags ...string) string {
	file := testgen.Files{"record": text}.Write(t, t.TempDir()) + "/record"
	return testproc.Run(t, home, append([]string{"repo", "put", at, file}, flags...)...).Hash
}

func tips(t *testing.T, home string) (hashes string) {
	for _, tip := range testproc.Start(t, home, "repo", "tips", "//team/docs//").Lines() {
		hashes += tip.Hash + " "
	}
	return hashes
}

func TestThreeRepositoriesConvergeOverWebRTCAndAFourthLearnsNothing(t *testing.T) {
	t.Parallel()
	homes, keys, want := make([]string, 4), make([]string, 4), ""
	for i := range homes {
		homes[i] = t.TempDir()
		keys[i] = testproc.Run(t, homes[i], "repo", "init").Verifier
	}
	members, outsider := homes[:3], homes[3]
	for i, home := range homes { // the outsider would take anything from the others
		testproc.Run(t, home, "repo", "group", "create", "team")
		for _, key := range keys[:3] {
			testproc.Run(t, home, "repo", "member", "add", "team", key)
		}
		if hash := putRecord(t, home, fmt.Sprint("//team/docs//", i), fmt.Sprint("written apart by ", i)); home != outsider {
			want += hash + " "
		}
	}
	planted, flags := tips(t, outsider), []string{"--transport", "webrtc"}
	for _, home := range homes {
		if ready := testproc.Start(t, home, append([]string{"join", "hppr://team/docs//"}, flags...)...).Ready(); home == homes[0] {
			flags = append(flags, "--relay", ready.Relay)
		}
	}
	converge := func() {
		for _, home := range members {
			testgen.Eventually(t, "the members to agree", func() error {
				if got := tips(t, home); got != want {
					return fmt.Errorf("one has %s, and not %s", got, want)
				}
				return nil
			})
		}
	}
	converge()
	testgen.Eventually(t, "the outsider to be refused by all", func() error {
		if s := testproc.Run(t, outsider, "swarms"); !strings.Contains(s.Waiting, "may read nothing from 3 peers") {
			return fmt.Errorf("it says %q", s.Waiting)
		}
		return nil
	})
	want += putRecord(t, members[2], "//team/docs//live", "written while they meet") + " "
	converge()
	if got := tips(t, outsider); got != planted {
		t.Errorf("the outsider has %s", got)
	}
	for _, p := range testproc.Start(t, outsider, "peers").Lines() {
		if p.Transport != "webrtc" || p.BytesReceived > 1000 {
			t.Errorf("the outsider has received %d bytes over %s", p.BytesReceived, p.Transport)
		}
	}
}

func TestAnAcknowledgedStoreSurvivesAKill(t *testing.T) {
	t.Parallel()
	home, client, identity := t.TempDir(), t.TempDir(), filepath.Join(t.TempDir(), "identity")
	testgen.Check(t, os.WriteFile(identity, []byte("ring1:ring0|"+testproc.Run(t, home, "repo", "init").Token), 0o600))
	want := ""
	for round, size := range []int{10, 200 << 10} {
		server := testproc.Start(t, home, "run", "--listen", "hppr=tcp://127.0.0.1:0")
		via := server.Ready().Listeners["hppr"][0]
		want += putRecord(t, client, fmt.Sprint("//team/docs//", round), strings.Repeat("x", size), "--via", via, "--identity-file", identity) + " "
		server.Kill()
	}
	if got, checked := tips(t, home), testproc.Run(t, home, "verify"); got != want || checked.Checked < 2 {
		t.Errorf("it has %s, and verify says %+v", got, checked)
	}
}

func TestRepoCommandsTakeATicket(t *testing.T) {
	t.Parallel()
	home := t.TempDir()
	testproc.Run(t, home, "repo", "init")
	hash := putRecord(t, home, "//u/docs//k", "text")
	ticket := testproc.Start(t, home, "join", "hppr://u/docs//").Ready().Ticket
	for _, from := range []string{t.TempDir(), home} {
		if tip, got := testproc.Run(t, from, "repo", "tips", ticket), testproc.Run(t, from, "repo", "get", ticket+"/k"); tip.Hash != hash || got.Hash != hash {
			t.Errorf("got %s and %s", tip.Hash, got.Hash)
		}
	}

	asking := testproc.Start(t, t.TempDir(), "repo", "request", "join", "ring1:eve", "--wait", "--via", ticket)
	asking.AwaitStderr("Asked.")
	testgen.Check(t, asking.Cmd.Process.Signal(os.Interrupt))
	asking.Expect(1, "interrupted before the reply")
}
