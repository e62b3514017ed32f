//go:build release && linux

package release

import (
	"archive/zip"
	"debug/buildinfo"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

const module = "github.com/peer/peer"

var photos = testgen.Files{"notes.txt": "some notes", "2026/a.jpg": "a picture"}

func TestMain(m *testing.M) {
	testproc.Patience = 35 * time.Minute // for six builds with empty caches
	m.Run()
}

// sh runs a script in a folder, and returns what it printed.
func sh(t *testing.T, dir, script string, args ...string) string {
	t.Helper()
	p := testproc.Exec(t, "bash", slices.Concat([]string{"-euo", "pipefail", "-c", `cd "$0"; ` + script, dir}, args)...)
	out := testgen.Must(io.ReadAll(p.Stdout))
	p.Expect(0, "")
	return strings.TrimSpace(string(out))
}

// try has a program run the demo, share a folder and get it.
func try(t *testing.T, program, version string) {
	t.Helper()
	dir := t.TempDir()
	src := photos.Write(t, filepath.Join(dir, "photos"))
	if got := sh(t, dir, `"$1" version; "$1" demo --json`, program); !strings.HasPrefix(got, "peer "+version+" ") || !strings.Contains(got, `"ok":true`) {
		t.Errorf("it says %s", got)
	}
	ticket := testproc.Exec(t, program, "--json", "--home", t.TempDir(), "share", src).Ready().Ticket
	sh(t, dir, `"$1" --home home get "$2" -o copy`, program, ticket)
	photos.Expect(t, filepath.Join(dir, "copy"))
}

func TestArchivesAndTheDebianPackage(t *testing.T) {
	t.Parallel()
	dist, root := t.TempDir(), t.TempDir()
	sh(t, "../..", `packaging/release v1.2.3 "$1"; cd "$1"; sha256sum --quiet -c SHA256SUMS`, dist)
	for _, system := range []string{"linux", "darwin", "windows"} {
		for _, arch := range []string{"amd64", "arm64"} {
			name, program := fmt.Sprintf("peer_1.2.3_%s_%s", system, arch), "peer"
			if system == "windows" {
				archive := testgen.Must(zip.OpenReader(filepath.Join(dist, name+".zip")))
				testgen.Check(t, os.CopyFS(dist, archive))
				program += ".exe"
			} else {
				sh(t, dist, `tar xf "$1.tar.gz"`, name)
			}
			built := testgen.Must(buildinfo.ReadFile(filepath.Join(dist, name, program))).String()
			for _, want := range []string{"GOOS=" + system, "GOARCH=" + arch, "CGO_ENABLED=0"} {
				if !strings.Contains(built, "\t"+want+"\n") {
					t.Errorf("%s was not built with %s", name, want)
				}
			}
		}
	}
	try(t, filepath.Join(dist, "peer_1.2.3_linux_"+runtime.GOARCH, "peer"), "v1.2.3")

	sh(t, root, `mkdir -p var/lib/dpkg; PATH=$PATH:/usr/sbin:/sbin dpkg --root="$PWD" --log=log --force-not-root --install "$1"`, filepath.Join(dist, "peer_1.2.3_"+runtime.GOARCH+".deb"))
	try(t, filepath.Join(root, "usr/bin/peer"), "v1.2.3")
	sh(t, root, `grep -qx 'ExecStart=/usr/bin/peer run' usr/lib/systemd/user/peer.service
		zcat usr/share/man/man1/peer.1.gz | grep -c '^\.TH PEER'
		. usr/share/bash-completion/completions/peer; complete -p peer`)
}

// publish makes the working tree a version in a git repository, and returns shell lines that have Go fetch the module from there alone.
func publish(t *testing.T) (setup, version string) {
	repo := t.TempDir()
	version = fmt.Sprint("v0.0.1-test.", time.Now().UnixNano())
	setup = fmt.Sprintf(`export GOPRIVATE=%s GOSUMDB=off GIT_ALLOW_PROTOCOL=file GIT_CONFIG_COUNT=1 GIT_CONFIG_KEY_0='url.file://%s.insteadOf' GIT_CONFIG_VALUE_0=https://%s
		`, filepath.Dir(module), repo, module)
	sh(t, "../..", `export GIT_DIR=$1 GIT_WORK_TREE=$PWD
		git init -q; git add -A; git -c user.name=test -c user.email=test@example.com commit -qm test; git tag "$2"`, repo, version)
	cache := sh(t, ".", "go env GOMODCACHE") // shared, so that no library is compiled again
	t.Cleanup(func() {
		litter := testgen.Must(filepath.Glob(filepath.Join(cache, "cache/download", module, "@v", version+".*")))
		for _, info := range testgen.Must(filepath.Glob(filepath.Join(cache, "cache/vcs/*.info"))) {
			if strings.HasSuffix(string(testgen.Must(os.ReadFile(info))), module) {
				litter = append(litter, info, strings.TrimSuffix(info, ".info"))
			}
		}
		for _, path := range append(litter, filepath.Join(cache, module+"@"+version)) {
			_ = filepath.WalkDir(path, func(path string, _ fs.DirEntry, _ error) error { return os.Chmod(path, 0o700) }) //nolint:gosec // Go makes them read-only
			testgen.Check(t, os.RemoveAll(path))
		}
	})
	return setup, version
}

func TestTheModuleInstallsAndImports(t *testing.T) {
	t.Parallel()
	setup, version := publish(t)
	dir := t.TempDir()
	sh(t, dir, setup+`GOBIN=$PWD go install "$1/cmd/peer@$2"`, module, version)
	try(t, filepath.Join(dir, "peer"), version)

	user := filepath.Join(dir, "user")
	testgen.Check(t, os.CopyFS(user, os.DirFS("testdata/user")))
	src := photos.Write(t, filepath.Join(dir, "photos"))
	if got := sh(t, user, setup+`go mod init example.com/user; go get "$1/node@$2" "$1/sim@$2"; go run . homes "$3" copy`, module, version, src); got != "2 <nil> true" {
		t.Errorf("it says %s", got)
	}
	photos.Expect(t, filepath.Join(user, "copy"))
}
