package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/plaintext"
	"github.com/peer/peer/internal/units"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/node"
)

const linkHelp = `

LINK is a ticket, nhash1…, <hash>[:<key>], npub1…/name, htree://owner/name,
dat://<key>, hppr://group/api//key or name:<key>, and may go on with /path. A LINK
of - is read from standard input, where other users cannot see it.`

func dedupFlag(cmd *cobra.Command, opts *node.FetchOptions) {
	cmd.Flags().BoolVar(&opts.DedupAcrossFeeds, "dedup", false, "do not download blocks that another feed or drive here has; the sender can tell")
}

// fetchOptions adds what the global flags say.
func (a *app) fetchOptions(opts *node.FetchOptions) {
	opts.Timeout, opts.Progress, opts.Directory = a.patience(), a.console.Fetching, a.directory
}

// patience returns --timeout as the library takes it.
func (a *app) patience() time.Duration { return cmp.Or(a.timeout, node.NoTimeout) }

// fetcher makes cmd a command that fetches the link in its one argument.
func (a *app) fetcher(cmd *cobra.Command, opts *node.FetchOptions, do func(n *node.Node, link string) error) *cobra.Command {
	cmd.Flags().BoolVar(&opts.Raw, "raw", false, "if the link lacks its key, take the encrypted block as it is")
	cmd.Flags().Uint64Var(&opts.Version, "version", 0, "read a drive as it was at version `N` (default the newest)")
	dedupFlag(cmd, opts)
	a.directoryFlags(cmd.Flags())
	return a.withLink(cmd, func(n *node.Node, link string) error {
		a.fetchOptions(opts)
		return do(n, link)
	})
}

// reader is fetcher for a command that takes an hppr:// link too.
func (a *app) reader(cmd *cobra.Command, opts *node.FetchOptions, do func(n *node.Node, link string) error) *cobra.Command {
	flags := newRepoFlags(cmd.Flags())
	return a.fetcher(cmd, opts, func(n *node.Node, link string) (err error) {
		if opts.Repo, err = flags.options(); err != nil {
			return err
		}
		return do(n, link)
	})
}

// linkArg is secretArg for a link, which it checks so that a bad one makes no home.
func linkArg(arg string) (string, error) {
	text, err := secretArg(arg, "link")
	if err != nil {
		return "", err
	} else if err = link.Check(text); err == nil {
		return text, nil
	} else if _, absent := os.Stat(text); absent == nil {
		err = fault.Usage.Errorf("%q is no link, but is a file or folder here; to send it, use `peer share`", text)
	}
	return "", err
}

// withLink makes cmd a command whose one argument is a link.
func (a *app) withLink(cmd *cobra.Command, do func(n *node.Node, link string) error) *cobra.Command {
	cmd.Long, cmd.Args = cmd.Long+linkHelp, needs(1, 1)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		text, err := linkArg(args[0])
		if err != nil {
			return err
		}
		return a.withNode(cmd.Context(), func(n *node.Node) error { return do(n, text) })
	}
	return cmd
}

func (a *app) get() *cobra.Command {
	var opts node.GetOptions
	cmd := &cobra.Command{
		Use:   "get LINK",
		Short: "Fetch a file or folder, verify it, and write it to disk",
		Long: `Fetch a file or folder, verify it, and write it to disk. Nothing gets its name
until all is verified. If it is cut short, run it again and it resumes.`,
	}
	cmd.Flags().StringVarP(&opts.Path, "output", "o", "", "make `PATH` the file or folder (default its own name)")
	cmd.Flags().BoolVar(&opts.Force, "force", false, "replace files that differ")
	cmd.Flags().BoolVar(&opts.Pin, "pin", false, "also keep a copy in the store")
	cmd.Flags().BoolVar(&opts.CaseSensitive, "case-sensitive", false, "allow names that differ only in letter case")
	return a.reader(cmd, &opts.FetchOptions, func(n *node.Node, link string) error {
		if opts.Path == "-" {
			return fault.Usage.Errorf("get does not write to standard output; use `peer cat`, or -o ./- for a file of that name")
		}
		got, err := n.Get(cmd.Context(), link, opts)
		if err != nil {
			return err
		}
		a.warnSkipped(got.Skipped)
		from := "all of it was here already"
		if got.Peers > 0 {
			from = fmt.Sprintf("fetched %s from %s over %s", units.Bytes(got.FetchedBytes), units.Count(got.Peers, "peer"), strings.Trim(fmt.Sprint(got.Transports), "[]"))
		}
		a.console.Printf("Verified %q (%s%s); %s.", got.Path, describe(got.Files, got.Size), atVersion(got.Version), from)
		return output(a, got, "")
	})
}

func (a *app) cat() *cobra.Command {
	var opts node.CatOptions
	cmd := &cobra.Command{
		Use:   "cat LINK",
		Short: "Write a file, or a range of it, to standard output",
		Long:  "Write a file, or a range of it, to standard output. Only that part is fetched.",
	}
	cmd.Flags().Func("range", "only bytes `A-B`, counted from 0 and with B included; A- is from A on, and -N the last N", func(text string) (err error) {
		opts.Offset, opts.Length, err = parseRange(text)
		return err
	})
	return a.reader(cmd, &opts.FetchOptions, func(n *node.Node, link string) error {
		return n.Cat(cmd.Context(), link, a.console.Beside(os.Stdout), opts)
	})
}

// parseRange reads a range as HTTP writes it.
func parseRange(text string) (offset int64, length uint64, err error) {
	left, right, dashed := strings.Cut(text, "-")
	left, right = strings.TrimSpace(left), strings.TrimSpace(right)
	a, badA := strconv.ParseUint(left, 10, 63)
	b, badB := strconv.ParseUint(right, 10, 63)
	switch {
	case dashed && badA == nil && right == "":
		return int64(a), 0, nil
	case left == "" && badB == nil && b > 0:
		return -int64(b), 0, nil
	case badA == nil && badB == nil && a <= b:
		return int64(a), b - a + 1, nil
	}
	return 0, 0, errors.New("it should be A-B with A at most B, A- or -N")
}

func (a *app) ls() *cobra.Command {
	var opts node.FetchOptions
	cmd := &cobra.Command{
		Use:   "ls LINK",
		Short: "List a folder",
		Long:  "List a folder: the type, size in bytes and name of each entry. No file is fetched.",
	}
	return a.reader(cmd, &opts, func(n *node.Node, link string) error {
		entries, err := n.List(cmd.Context(), link, opts)
		if err != nil {
			return err
		}
		for _, e := range entries {
			name := e.Name
			if e.Type == node.Symlink {
				name += " -> " + e.Target
			}
			if err := output(a, e, fmt.Sprintf("%-7s %13d  %s", e.Type, e.Size, plaintext.Line(name))); err != nil {
				return err
			}
		}
		return nil
	})
}
