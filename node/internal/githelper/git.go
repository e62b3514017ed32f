package githelper

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"

	"github.com/peer/peer/node/internal/gittree"
)

// repository is the local one. Every question about its content is put to git.
type repository struct {
	dir     string // "" leaves it to git to find
	objects string // if set, in place of its own
}

func (r repository) command(ctx context.Context, in io.Reader, args ...string) (*exec.Cmd, func(error) error) {
	cmd, complaint := exec.CommandContext(ctx, "git", args...), new(bytes.Buffer) //nolint:gosec // no argument is a peer's text
	// Replacements and grafts are a local view, and would leave the other side without the true parents.
	cmd.Env = append(os.Environ(), "GIT_NO_REPLACE_OBJECTS=1", "GIT_GRAFT_FILE=")
	if r.dir != "" {
		cmd.Env = append(cmd.Env, "GIT_DIR="+r.dir)
	}
	if r.objects != "" {
		cmd.Env = append(cmd.Env, "GIT_OBJECT_DIRECTORY="+r.objects)
	}
	cmd.Stdin, cmd.Stderr = in, complaint
	return cmd, func(err error) error {
		if err == nil {
			return nil
		} else if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		return fmt.Errorf("git %s: %w: %.500s", args[0], err, strings.Join(strings.Fields(complaint.String()), " "))
	}
}

func (r repository) run(ctx context.Context, in io.Reader, args ...string) (string, error) {
	cmd, explain := r.command(ctx, in, args...)
	out, err := cmd.Output()
	return strings.TrimSuffix(string(out), "\n"), explain(err)
}

// stream has use read a command's output, which ends in an error if the command fails.
func (r repository) stream(ctx context.Context, in io.Reader, use func(io.Reader) error, args ...string) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	cmd, explain := r.command(ctx, in, args...)
	out, w := io.Pipe()
	cmd.Stdout = w
	ended := make(chan error, 1)
	go func() {
		err := explain(cmd.Run())
		ended <- err
		w.CloseWithError(err)
	}()
	err := use(out)
	if err == nil {
		_, err = io.Copy(io.Discard, out)
	}
	select {
	case failed := <-ended:
		if failed != nil {
			return failed // the cause of whatever use made of it
		}
	default:
		cancel()
		_, _ = out.Close(), <-ended
	}
	return err
}

// holds runs a command whose exit code 1 means no.
func (r repository) holds(ctx context.Context, args ...string) (bool, error) {
	_, err := r.run(ctx, nil, args...)
	if exit := new(exec.ExitError); errors.As(err, &exit) && exit.ExitCode() == 1 {
		return false, nil
	}
	return err == nil, err
}

func lines(prefix string, ids []gittree.ID) string {
	var b strings.Builder
	for _, id := range ids {
		b.WriteString(prefix + id.String() + "\n")
	}
	return b.String()
}

// sort divides ids into those that the repository has and those that it lacks.
func (r repository) sort(ctx context.Context, ids []gittree.ID) (held, lacking []gittree.ID, _ error) {
	out, err := r.run(ctx, strings.NewReader(lines("", ids)), "cat-file", "--buffer", "--batch-check=%(objectname)")
	for line := range strings.Lines(out) {
		text, missing := strings.CutSuffix(strings.TrimSpace(line), " missing")
		if id, ok := gittree.ParseID(text); ok && missing {
			lacking = append(lacking, id)
		} else if ok {
			held = append(held, id)
		}
	}
	return held, lacking, err
}

// resolve returns the object that a revision names, if any.
func (r repository) resolve(ctx context.Context, revision string) (gittree.ID, bool) {
	out, _ := r.run(ctx, nil, "rev-parse", "--quiet", "--verify", "--end-of-options", revision)
	return gittree.ParseID(out)
}
