// Package githelper speaks git's remote-helper protocol (gitremote-helpers(7)) for a repository in a hashtree.
// It runs git for all that concerns the local repository.
package githelper

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/node/internal/gittree"
)

// Remote is the repository at a URL. Each call is about the state that Look last found.
type Remote interface {
	// Look finds the current state. For a push, a name that is not in use is an empty repository.
	Look(ctx context.Context, push bool) (gittree.Refs, error)
	Stock(ctx context.Context) (gittree.Stock, error)
	// Download makes a folder with some of the stock, laid out as git's objects folder is.
	Download(ctx context.Context, some gittree.Stock, dir string) error
	// Update applies a change, unless the state is no longer current. It reads batch as gittree.Import does.
	Update(ctx context.Context, c gittree.Change, batch io.Reader) error
	// Quiet says whether the user wants to hear only of errors.
	Quiet(bool)
}

type helper struct {
	remote Remote
	local  repository
	in     *bufio.Scanner
	out    *bufio.Writer

	refs           gittree.Refs
	dryRun, atomic bool
	leases         map[string]gittree.ID // what --force-with-lease expects of a ref
}

// Serve answers git's commands until they end. Dir is the local repository's git folder, or "" if there is none.
func Serve(ctx context.Context, remote Remote, dir string, in io.Reader, out io.Writer) error {
	h := &helper{remote: remote, local: repository{dir: dir}, in: bufio.NewScanner(in), out: bufio.NewWriter(out), leases: map[string]gittree.ID{}}
	for h.in.Scan() && h.in.Text() != "" {
		if err := h.answer(ctx, h.in.Text()); err != nil {
			return err
		}
		if err := h.out.Flush(); err != nil {
			return err
		}
	}
	return h.in.Err()
}

// say writes a line. Flush reports any failure.
func (h *helper) say(words ...string) { _, _ = h.out.WriteString(strings.Join(words, " ") + "\n") }

func (h *helper) answer(ctx context.Context, line string) (err error) {
	switch command, rest, _ := strings.Cut(line, " "); command {
	case "capabilities":
		h.say("fetch\npush\noption")
	case "option":
		h.say(h.option(rest))
		return nil
	case "list":
		err = h.list(ctx, rest == "for-push")
	case "fetch":
		err = h.batch(ctx, command, rest, h.fetch)
	case "push":
		err = h.batch(ctx, command, rest, h.push)
	default:
		return fault.Usage.Errorf("unknown command %.50q; git runs this program itself, as in `git clone htree://…`", line)
	}
	h.say()
	return err
}

// batch gathers the commands up to an empty line, and calls do with their arguments.
func (h *helper) batch(ctx context.Context, command, first string, do func(context.Context, []string) error) error {
	args := []string{first}
	for h.in.Scan() {
		rest, same := strings.CutPrefix(h.in.Text(), command+" ")
		if !same && rest != "" {
			return fmt.Errorf("git sent %.50q in the middle of a %s", rest, command)
		} else if same {
			args = append(args, rest)
			continue
		}
		if format, err := h.local.run(ctx, nil, "rev-parse", "--show-object-format"); err != nil {
			return err
		} else if format != "sha1" {
			return fault.Usage.Errorf("the local repository names its objects by %s, and a hashtree holds only those that use sha1", format)
		}
		return do(ctx, args)
	}
	return errors.Join(h.in.Err(), fmt.Errorf("git hung up in the middle of a %s", command))
}

func (h *helper) option(setting string) (reply string) {
	name, value, _ := strings.Cut(setting, " ")
	if plain, err := strconv.Unquote(value); err == nil {
		value = plain
	}
	switch name {
	case "verbosity":
		h.remote.Quiet(value == "0")
	case "dry-run":
		h.dryRun = value == "true"
	case "atomic":
		h.atomic = value == "true"
	case "cas":
		ref, expected, _ := strings.Cut(value, ":")
		id, ok := gittree.ParseID(expected)
		if !ok {
			return "error bad lease"
		}
		h.leases[ref] = id
	case "depth", "deepen-since", "deepen-not":
		return "error shallow history is not supported"
	default:
		return "unsupported"
	}
	return "ok"
}

func (h *helper) list(ctx context.Context, push bool) (err error) {
	if h.refs, err = h.remote.Look(ctx, push); err != nil {
		return err
	}
	if _, exists := h.refs.Tips[h.refs.Head]; exists && !push {
		h.say("@"+h.refs.Head, "HEAD")
	}
	for _, name := range h.refs.Names() {
		h.say(h.refs.Tips[name].String(), name)
		if target, ok := h.refs.Peeled[name]; ok {
			h.say(target.String(), name+"^{}")
		}
	}
	return nil
}
