package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/node"
)

// gitHelper is the program that git runs for an htree:// URL.
const gitHelper = "git-remote-htree"

// gitSettings are the flags that git's configuration can give, as peer.FLAG, since git passes none.
const gitSettings = `^peer\.(home|network|transport|peer|relay|blossom|timeout)$`

// commandLine returns the arguments to run, which differ if the program was called as git's helper.
func commandLine(ctx context.Context, argv []string) []string {
	if strings.TrimSuffix(strings.ToLower(filepath.Base(argv[0])), ".exe") != gitHelper {
		return argv[1:]
	}
	args := []string{"git", "remote-helper"}
	out, _ := exec.CommandContext(ctx, "git", "config", "--null", "--get-regexp", gitSettings).Output() // it fails if there are none
	for setting := range strings.SplitSeq(string(out), "\x00") {
		if key, value, ok := strings.Cut(setting, "\n"); ok {
			args = append(args, "--"+strings.TrimPrefix(key, "peer.")+"="+value)
		}
	}
	return append(append(args, "--"), argv[1:]...)
}

func (a *app) git() *cobra.Command {
	cmd := parent("git", "Let git push to and clone from htree:// URLs", a.gitInstall(), a.gitRemoteHelper())
	return cmd
}

func (a *app) gitRemoteHelper() *cobra.Command {
	return &cobra.Command{
		Use: "remote-helper REMOTE URL", Hidden: true, Args: needs(2, 2),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := link.Check(args[1]); err != nil {
				return err
			}
			return a.withNode(cmd.Context(), func(n *node.Node) error {
				opts := node.GitOptions{Dir: os.Getenv("GIT_DIR"), Pushed: func(p node.Published) { a.reportPush(n, p) }}
				a.fetchOptions(&opts.FetchOptions)
				return n.ServeGit(cmd.Context(), args[1], os.Stdin, toGit{a}, opts)
			})
		},
	}
}

// toGit takes the progress line away before each answer, since git then writes to the same terminal.
type toGit struct{ *app }

func (w toGit) Write(p []byte) (int, error) {
	w.console.Clear()
	return os.Stdout.Write(p)
}

func (a *app) reportPush(n *node.Node, p node.Published) {
	a.console.Printf("Published htree://%s", strings.Replace(p.Link, "?k=", "#k=", 1))
	a.console.Printf("%s. The ticket also says where to find it:", readers[p.Visibility])
	a.console.Printf("  git clone htree::%s %s", p.Ticket, path.Base(p.Name))
	a.warnReach(p.Reach)
	a.warnFailures(p)
	a.warnStopped(n)
}

func (a *app) gitInstall() *cobra.Command {
	var dir string
	cmd := &cobra.Command{
		Use:   "install",
		Short: "Put " + gitHelper + " on the PATH",
		Long:  "Make a link to this program under the name " + gitHelper + ", which is how git finds it.",
		Args:  needs(0, 0),
		RunE: func(*cobra.Command, []string) error {
			installed, err := installGitHelper(dir)
			if err != nil {
				return err
			}
			result := struct {
				Path   string `json:"path"`
				OnPath bool   `json:"on_path"`
			}{Path: installed}
			switch found, err := exec.LookPath(gitHelper); {
			case err != nil:
				a.console.Printf("Git will not find it until you add %s to your PATH.", filepath.Dir(installed))
			case !sameFile(found, installed):
				a.console.Printf("Git will find %s first; remove that, or put %s before it in your PATH.", found, filepath.Dir(installed))
			default:
				result.OnPath = true
				a.console.Printf("Now `git push htree://self/NAME` publishes a repository.")
			}
			return output(a, result, installed)
		},
	}
	cmd.Flags().StringVar(&dir, "dir", "", "put it in `DIR` (default this program's folder if that is on the PATH, else ~/.local/bin)")
	return cmd
}

func sameFile(a, b string) bool {
	x, err := os.Stat(a)
	y, failed := os.Stat(b)
	return err == nil && failed == nil && os.SameFile(x, y)
}

func installGitHelper(dir string) (string, error) {
	self, err := os.Executable()
	if err != nil {
		return "", err
	}
	if dir != "" {
		return linkGitHelper(self, dir)
	}
	if slices.ContainsFunc(filepath.SplitList(os.Getenv("PATH")), func(on string) bool { return sameFile(on, filepath.Dir(self)) }) {
		if installed, err := linkGitHelper(self, filepath.Dir(self)); err == nil || errors.Is(err, fault.Refused) {
			return installed, err
		}
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return "", fmt.Errorf("%w; choose a folder with --dir", err)
	}
	return linkGitHelper(self, filepath.Join(home, ".local", "bin"))
}

// linkGitHelper replaces only a link that leads nowhere.
func linkGitHelper(self, dir string) (string, error) {
	name, makeLink := gitHelper, os.Symlink
	if runtime.GOOS == "windows" { // where a symlink needs a privilege
		name, makeLink = gitHelper+".exe", os.Link
	}
	at, err := filepath.Abs(filepath.Join(dir, name))
	if err != nil || sameFile(at, self) {
		return at, err
	}
	if _, err := os.Stat(at); err == nil {
		return "", fault.Refused.Errorf("%s is another program; remove it, or choose a folder with --dir", at)
	} else if errors.Is(err, fs.ErrNotExist) {
		_ = os.Remove(at)
	}
	if err = os.MkdirAll(dir, 0o755); err == nil { //nolint:gosec // a folder of programs
		err = makeLink(self, at)
	}
	if err != nil {
		return "", fmt.Errorf("%w; choose another folder with --dir", err)
	}
	return at, nil
}
