package node

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/peer/peer/internal/testgen"
)

// eitherFormat runs a test on a watched drive and on a watched hashtree.
func eitherFormat(t *testing.T, test func(*testing.T, ShareOptions)) {
	t.Parallel()
	for _, as := range []Format{Drive, Hashtree} {
		t.Run(string(as), func(t *testing.T) {
			t.Parallel()
			test(t, ShareOptions{As: as, Watch: true})
		})
	}
}

func TestAMirrorFollowsAWatchedFolderAcrossRestarts(t *testing.T) {
	eitherFormat(t, followsAcrossRestarts)
}

func followsAcrossRestarts(t *testing.T, watched ShareOptions) {
	src := testgen.Files{".peerignore": "*.log\nbuild/", "a.txt": "1", "old/b": "2", "x.log": "no", "build/c": "no"}.Write(t, t.TempDir())
	origin, member, mirror := lasting(t, ""), lasting(t, ""), filepath.Join(t.TempDir(), "mirror")
	must(member.Join(t.Context(), must(origin.Share(t.Context(), src, watched)).Ticket, JoinOptions{Mirror: mirror}))
	awaitSwarms(t, member, complete)
	testgen.Files{".peerignore": "*.log\nbuild/", "a.txt": "1", "old/b": "2"}.Expect(t, mirror)

	testgen.Files{"a.txt": "mine", "own": "also mine"}.Write(t, mirror)
	testgen.Check(t, os.Rename(filepath.Join(src, "old"), filepath.Join(src, "new")))
	testgen.Files{"a.txt": "theirs", "y.log": "no"}.Write(t, src)
	awaitContent(t, filepath.Join(mirror, "a.txt"), "theirs")
	testgen.Files{"new/deep/c": "3"}.Write(t, src) // in a folder that has moved
	awaitContent(t, filepath.Join(mirror, "new/deep/c"), "3")

	testgen.Check(t, errors.Join(origin.Close(), member.Close()))
	testgen.Files{"new/b": "while both were off"}.Write(t, src)
	restart(t, origin)
	member = restart(t, member)
	awaitContent(t, filepath.Join(mirror, "new/b"), "while both were off")
	awaitSwarms(t, member, complete)
	kept := must(filepath.Glob(filepath.Join(mirror, "a.conflict-*.txt")))
	if len(kept) != 1 {
		t.Fatalf("the conflict copies are %q", kept)
	}
	testgen.Files{
		".peerignore": "*.log\nbuild/", "a.txt": "theirs", filepath.Base(kept[0]): "mine", "own": "also mine", "new/b": "while both were off", "new/deep/c": "3",
	}.Expect(t, mirror)
}

func TestAWatchedFileMayBeReplaced(t *testing.T) { eitherFormat(t, followsAReplacedFile) }

func followsAReplacedFile(t *testing.T, watched ShareOptions) {
	dir := testgen.Files{"file": "1", "next": "2"}.Write(t, t.TempDir())
	origin, member, mirror := lasting(t, ""), lasting(t, ""), filepath.Join(t.TempDir(), "copy")
	must(member.Join(t.Context(), must(origin.Share(t.Context(), filepath.Join(dir, "file"), watched)).Ticket, JoinOptions{Mirror: mirror}))
	awaitContent(t, mirror, "1")
	testgen.Check(t, os.Rename(filepath.Join(dir, "next"), filepath.Join(dir, "file")))
	awaitContent(t, mirror, "2")
	awaitSwarms(t, member, complete)
	testgen.Files{"copy": "2"}.Expect(t, filepath.Dir(mirror))
}

func TestAFolderThatLooksUnmountedIsNotPublished(t *testing.T) {
	t.Parallel()
	src, origin := testgen.Files{"a": "1"}.Write(t, filepath.Join(t.TempDir(), "disk")), lasting(t, "")
	version := must(origin.Share(t.Context(), src, ShareOptions{Watch: true})).Version
	testgen.Check(t, errors.Join(origin.Close(), os.Rename(src, src+".away"), os.Mkdir(src, 0o700)))
	origin = restart(t, origin)
	if s := awaitSwarms(t, origin, waitingFor("not mounted")); s.Version != version {
		t.Errorf("got %+v", s)
	}
	testgen.Files{"a": "2"}.Write(t, src)
	awaitSwarms(t, origin, func(s Swarm) bool { return s.Waiting == "" && s.Version > version })
}

func TestANewLinkEndsTheOldWatch(t *testing.T) {
	t.Parallel()
	src, origin := testgen.Files{"a": "1"}.Write(t, t.TempDir()), lasting(t, "")
	old := must(origin.Share(t.Context(), src, ShareOptions{Watch: true}))
	must(origin.Share(t.Context(), src, ShareOptions{Watch: true, NewLink: true}))
	testgen.Files{"a": "2"}.Write(t, src)
	awaitSwarms(t, origin, func(s Swarm) bool {
		if s.Link == old.Link {
			return !s.Watch && s.Version <= old.Version
		}
		return s.Watch && s.Version > old.Version
	})
}
