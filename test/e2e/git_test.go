//go:build unix

package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

// gitUser has a home, and git with the helper on its PATH.
type gitUser struct {
	t    *testing.T
	home string
	env  []string
}

func newGitUser(t *testing.T) gitUser {
	u, bin := gitUser{t: t, home: t.TempDir()}, t.TempDir()
	testproc.Run(t, u.home, "git", "install", "--dir", bin)
	config := testgen.Files{"config": "[user]\nname = test\nemail = test@example.invalid\n[init]\ndefaultBranch = main\n[safe]\ndirectory = *\n[gc]\nauto = 0\n"}.Write(t, t.TempDir())
	u.env = append(os.Environ(), "PATH="+bin+":"+os.Getenv("PATH"), "PEER_HOME="+u.home, "PEER_NETWORK=loopback", "LC_ALL=C",
		"GIT_CONFIG_NOSYSTEM=1", "GIT_CONFIG_GLOBAL="+filepath.Join(config, "config"))
	return u
}

func (u gitUser) serving() gitUser {
	testproc.Start(u.t, u.home, "run").Ready()
	return u
}

// try runs a shell script in a folder, and returns all that it printed.
func (u gitUser) try(dir, script string) (string, error) {
	cmd := exec.CommandContext(u.t.Context(), "sh", "-ec", script)
	cmd.Dir, cmd.Env = dir, u.env
	out, err := cmd.CombinedOutput()
	return strings.TrimSpace(string(out)), err
}

func (u gitUser) do(dir, script string) string {
	u.t.Helper()
	out, err := u.try(dir, script)
	if err != nil {
		u.t.Fatalf("%s: %v\n%s", script, err, out)
	}
	return out
}

func (u gitUser) refused(dir, script, why string) {
	u.t.Helper()
	if out, err := u.try(dir, script); err == nil || !strings.Contains(out, why) {
		u.t.Fatalf("%s: got %v, want a refusal with %q\n%s", script, err, why, out)
	}
}

func (u gitUser) expect(dir, script, want string) {
	u.t.Helper()
	if got := u.do(dir, script); got != want {
		u.t.Fatalf("%s printed\n%s\nwant\n%s", script, got, want)
	}
}

var cloneURL = regexp.MustCompile(`htree::\S+`)

// push returns the URL that a push prints.
func (u gitUser) push(dir, args string) string {
	u.t.Helper()
	return cloneURL.FindString(u.do(dir, "git push "+args))
}

func (u gitUser) clone(url, flags string) string {
	u.t.Helper()
	dir := u.t.TempDir()
	u.expect(dir, "git clone -q "+flags+" '"+url+"' . && git fsck --full --no-dangling && find . -name 'tmp_*' -o -name '*.keep'", "")
	return dir
}

func commit(name string) string {
	return fmt.Sprintf("echo %[1]s >%[1]s; git add .; git commit -qm %[1]s; ", name)
}

func (u gitUser) project() string {
	dir := u.t.TempDir()
	u.do(dir, "git init -q; git remote add origin htree://self/project; "+commit("one"))
	return dir
}

const allRefs = "git for-each-ref --format='%(objectname) %(refname)' refs/heads refs/tags"

func TestGitMovesThisProject(t *testing.T) {
	t.Parallel()
	alice, bob, own, root := newGitUser(t).serving(), newGitUser(t), t.TempDir(), testgen.Must(filepath.Abs("../.."))
	if out, _ := alice.try(root, "git rev-parse --is-shallow-repository --show-prefix"); out == "false" {
		alice.do(own, "git init -q; git fetch -q '"+root+"' HEAD; git reset -q --hard FETCH_HEAD")
	} else { // it came without its history
		alice.do(own, "git init -q; git --work-tree '"+root+"' add '*.go' '*.md'; git commit -qm all")
	}
	bob.expect(bob.clone(alice.push(own, "htree://self/peer main"), ""), allRefs, alice.do(own, allRefs))
}

func TestGitBranchesTagsAndFiles(t *testing.T) {
	t.Parallel()
	alice, bob := newGitUser(t).serving(), newGitUser(t)
	own := alice.project()
	testgen.WriteFile(t, filepath.Join(own, "large"), 5<<20)
	alice.do(own, `mkdir -p 'a b/%é'; : >'a b/%é/empty'; echo x >run; chmod +x run; ln -s run link; `+commit("two")+`git branch feature/x/y; git tag light; git tag -am v v1/0`)
	url := alice.push(own, "origin --mirror")
	bob.expect(bob.clone(url, "--mirror"), allRefs, alice.do(own, allRefs))
	copied := bob.clone(url, "")
	bob.expect(copied, "git symbolic-ref HEAD", "refs/heads/main")

	// A plain fetch brings a new tag on an old commit, and a deletion.
	alice.do(own, "git tag -am v late HEAD~; git push -q origin late :feature/x/y :v1/0")
	bob.expect(copied, "git fetch -q --prune; git tag; git branch -r --format='%(refname)'", "late\nlight\nv1/0\nrefs/remotes/origin/HEAD\nrefs/remotes/origin/main")

	// Beside .git is the default branch, and the whole is a repository to git.
	out := filepath.Join(t.TempDir(), "out")
	testproc.Run(t, bob.home, "get", strings.TrimPrefix(url, "htree::"), "-o", out)
	bob.expect(out, "git --git-dir=.git fsck --no-dangling; git --git-dir=.git rev-parse main", alice.do(own, "git rev-parse main"))
	testgen.Check(t, os.RemoveAll(filepath.Join(out, ".git")))
	bob.refused(copied, "git push origin HEAD:other", "only to a name of this home's")
	testgen.Check(t, os.RemoveAll(filepath.Join(own, ".git")))
	testgen.SameFiles(t, out, own)
}

func TestGitRefusesToLoseCommits(t *testing.T) {
	t.Parallel()
	u := newGitUser(t)
	first := u.project()
	u.do(first, "git tag v; git push -qu origin main v")
	second := u.clone("htree://self/project", "")
	u.do(first, commit("secret")+"git push -q")
	secret, before := u.do(first, "git rev-parse HEAD:secret"), u.do(first, "git ls-remote")
	stored := "peer cat htree://self/project/.git/objects/" + secret[:2] + "/" + secret[2:] + " >/dev/null"
	u.env = append(u.env, "PATH="+filepath.Dir(testproc.Path(t))+":"+u.do(first, "echo $PATH"))
	u.do(first, stored)

	u.refused(second, commit("other")+"git push", "(fetch first)")
	u.refused(second, "git push --force-with-lease", "(stale info)")
	u.refused(second, "git fetch; git push", "(non-fast-forward)")
	u.refused(second, "git push --atomic origin main main:new", "atomic push failed")
	u.refused(second, "git tag -f v; git push origin v", "(already exists)")
	u.refused(second, "git push origin main:refs/heads/main/x", "cannot exist beside refs/heads/main")
	u.refused(second, "git push origin main:one:refs/heads/blob", "must point at a commit")
	u.refused(t.TempDir(), "git clone -q --depth 1 'file://"+first+"' .; git push htree://self/cut main", "--unshallow")
	u.refused(t.TempDir(), "git init -q --object-format=sha256; "+commit("x")+"git push htree://self/wide main", "sha1")
	u.refused(first, "peer publish site $(peer add one); git push htree://self/site main", "is no git repository")
	u.refused(first, "git push htree://self/project#secret main", "unknown query or fragment")
	u.refused(first, "git ls-remote htree://self/project/sub", "is not published")
	u.do(second, "git push --dry-run --force")
	u.expect(first, "git ls-remote", before)

	u.do(second, "git push --force-with-lease; peer gc; peer verify")
	u.refused(first, stored, "there is no")
	u.expect(u.clone("htree://self/project", ""), "git log --format=%s", "other\none")
}

func TestGitVisibility(t *testing.T) {
	t.Parallel()
	alice, bob := newGitUser(t), newGitUser(t)
	info, own := testproc.Start(t, alice.home, "run").Ready(), alice.project()
	flags, theirs := "-c peer.peer="+info.Addrs[0], "htree://"+info.Npub

	said := alice.do(own, "git push htree://self/team/linked#link-visible main")
	url := regexp.MustCompile(`htree://npub\S+#k=\w+`).FindString(said)
	copied := bob.clone(url, flags)
	bob.refused(t.TempDir(), "git clone "+flags+" "+theirs+"/team/linked", "?k=")
	alice.do(own, commit("two")+"git push htree://self/team/linked main") // without the fragment it stays as it was
	bob.expect(copied, "git pull -q; cat two", "two")
	bob.refused(t.TempDir(), "git clone "+flags+" "+theirs+"/team/linked", "?k=")
	alice.refused(own, commit("three")+"git push htree://self/team/linked#k="+strings.Repeat("1", 64)+" main", "secret")

	alice.do(own, "git push htree://self/diary#private main")
	bob.refused(t.TempDir(), "git clone "+flags+" "+theirs+"/diary#private", "private")
	alice.expect(alice.clone("htree://self/diary#private", ""), "cat three", "three")
}

func TestGitUploadsToBlossom(t *testing.T) {
	t.Parallel()
	alice, bob, host := newGitUser(t), newGitUser(t), t.TempDir()
	npub, own := testproc.Run(t, alice.home, "id").Npub, alice.project()
	testproc.Run(t, host, "config", "set", "blossom_writers", npub)
	server := testproc.Start(t, host, "run")
	info := server.Ready()
	flags := "-c peer.blossom=" + info.HTTP + " -c peer.relay=" + info.Relay
	alice.do(own, "git "+flags+" push origin main; "+commit("two")+"git "+flags+" push origin main")
	bob.expect(bob.clone("htree://"+npub+"/project", flags), "cat one two", "one\ntwo") // with no node of hers running

	server.Stop()
	if said := alice.do(own, commit("three")+"git -c peer.blossom="+info.HTTP+" push origin main"); !strings.Contains(said, "not on every Blossom server") {
		t.Errorf("the push said: %s", said)
	}
}

// published adds a repository that git itself laid out, after a script has had its way with it.
func (u gitUser) published(own, script string) string {
	dir := u.t.TempDir()
	u.do(own, "cp -r .git '"+dir+"'; cd '"+dir+"'; chmod -R u+w .; "+script)
	return "htree::" + testproc.Run(u.t, u.home, "add", dir).Link
}

func TestGitReadsPacksAndRefusesFalseObjects(t *testing.T) {
	t.Parallel()
	u := newGitUser(t)
	own := u.project()
	u.do(own, commit("two")+"git repack -adq; git branch nested/name; "+commit("three"))
	path := func(revision string) string {
		id := u.do(own, "git rev-parse "+revision)
		return ".git/objects/" + id[:2] + "/" + id[2:]
	}
	u.expect(u.clone(u.published(own, `cp .git/refs/heads/main '.git/refs/heads/a b'`), "--bare"), allRefs, u.do(own, allRefs))
	u.expect(u.clone(u.published(own, "for i in .git/objects/pack/*.idx; do echo junk >$i; done"), ""), "cat two", "two")

	for script, why := range map[string]string{
		"rm " + path("HEAD"):                          "incomplete or damaged",
		"echo junk >" + path("HEAD:three"):            "incomplete or damaged",
		"echo junk | tee -a .git/objects/pack/*.pack": "is damaged",
		"rm -r .git; echo >file":                      "no git repository",
		"id=$(echo evil | git hash-object -w --stdin); cp .git/objects/$(echo $id | sed 's|..|&/|') " + path("HEAD:three"): "missing blob",
	} {
		u.refused(t.TempDir(), "git clone "+u.published(own, script)+" copy", why)
	}

	// A push keeps the packs, and a damaged local object is not sent.
	testproc.Run(t, u.home, "publish", "project", strings.TrimPrefix(u.published(own, ""), "htree::"))
	u.do(own, commit("four")+"git push -q origin main")
	u.expect(u.clone("htree://self/project", ""), "cat one four", "one\nfour")
	u.do(own, commit("five"))
	u.refused(own, "cp -f "+path("HEAD:four")+" "+path("HEAD:five")+"; git push origin main", "damaged in the local repository")
}

func TestGitMovesOnlyWhatIsLacking(t *testing.T) {
	t.Parallel()
	const files = 19_900
	alice, bob, own := newGitUser(t).serving(), newGitUser(t), t.TempDir()
	var history strings.Builder
	history.WriteString("commit refs/heads/main\ncommitter test <test@example.invalid> 0 +0000\ndata 0\n")
	for i := range files {
		content := fmt.Sprintf("%x\n", testgen.Bytes(fmt.Sprint(i), 50))
		fmt.Fprintf(&history, "M 644 inline %d/%d\ndata %d\n%s\n", i%100, i, len(content), content)
	}
	alice.do(own, "git init -q; git fast-import --quiet <"+filepath.Join(testgen.Files{"in": history.String()}.Write(t, t.TempDir()), "in"))
	alice.expect(own, "git rev-list --objects main | wc -l | tr -d ' '", "20002")
	copied := bob.clone(alice.push(own, "htree://self/large main"), "--bare")

	before := testproc.Run(t, alice.home, "status")
	alice.do(own, "git read-tree main; git checkout -q main 7/7; echo line >>7/7; git commit -qm line 7/7; git push -q htree://self/large main")
	bob.expect(copied, "git fetch -q origin main:main; git show main:7/7 | tail -1", "line")
	after := testproc.Run(t, alice.home, "status")
	moved, stored := after.BytesSent+after.BytesReceived-before.BytesSent-before.BytesReceived, int64(after.StoreBytes-before.StoreBytes)
	if t.Logf("the fetch moved %d bytes, and the push stored %d", moved, stored); moved == 0 || moved > 1<<20 || stored > 1<<20 {
		t.Error("want both under 1 MiB")
	}
}

func TestGitInstallLeavesAnotherProgramAlone(t *testing.T) {
	t.Parallel()
	dir := testgen.Files{"git-remote-htree": "another"}.Write(t, t.TempDir())
	testproc.Start(t, t.TempDir(), "git", "install", "--dir", dir).Expect(4, "another program")
	testgen.Check(t, os.Remove(filepath.Join(dir, "git-remote-htree")))
	testgen.Check(t, os.Symlink("gone", filepath.Join(dir, "git-remote-htree")))
	for range 2 {
		if got := testproc.Run(t, t.TempDir(), "git", "install", "--dir", dir).Path; testgen.Must(os.Readlink(got)) != testproc.Path(t) {
			t.Errorf("%s leads elsewhere", got)
		}
	}
}
