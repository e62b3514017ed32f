package main

import (
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/peer/peer/internal/units"
	"github.com/peer/peer/node"
)

func (a *app) add() *cobra.Command {
	var (
		opts     node.AddOptions
		hashOnly bool
	)
	cmd := &cobra.Command{
		Use:   "add PATH",
		Short: "Store and pin a copy of a file or folder, and print its link",
		Long:  "Store and pin a copy of a file or folder, and print its link. A PATH of - is standard input.",
		Args:  pathArg,
		RunE: func(cmd *cobra.Command, args []string) error {
			ctx, path := cmd.Context(), args[0]
			stream, err := openStream(path)
			done := func(added node.Added, err error) error {
				if err != nil {
					return err
				}
				a.warnSkipped(added.Skipped)
				return output(a, added, added.Link)
			}
			switch {
			case err != nil:
				return err
			case hashOnly && stream != nil:
				return done(node.HashReader(ctx, stream, opts))
			case hashOnly:
				return done(node.Hash(ctx, path, a.homeDir(), opts))
			}
			return a.withNode(ctx, func(n *node.Node) error {
				if stream != nil {
					return done(n.AddReader(ctx, stream, opts))
				}
				return done(n.Add(ctx, path, opts))
			})
		},
	}
	a.addFlags(cmd, &opts)
	cmd.Flags().BoolVar(&hashOnly, "hash-only", false, "print the link and store nothing")
	return cmd
}

// openStream returns the input if path is - or a pipe, and else nil.
func openStream(path string) (io.Reader, error) {
	if path == "-" || path == "/dev/stdin" { // a node in another process has its own
		return os.Stdin, nil
	}
	if info, err := os.Stat(path); err == nil && info.Mode().Type() == fs.ModeNamedPipe {
		return os.Open(path)
	}
	return nil, nil
}

func (a *app) addFlags(cmd *cobra.Command, opts *node.AddOptions) {
	cmd.Flags().BoolVar(&opts.Plain, "plain", false, "do not encrypt")
	cmd.Flags().BoolVar(&opts.Flat, "flat", false, "give files over 348 MiB the roots that the JavaScript hashtree gives them")
	opts.Progress = a.console.Reading
}

func (a *app) warnSkipped(all []node.Skipped) {
	for _, s := range all {
		a.console.Printf("warning: left out %q: %s", s.Path, s.Reason)
	}
}

func describe(files, size uint64) string {
	return units.Count(files, "file") + ", " + units.Bytes(size)
}

// atVersion goes after describe. Only a drive has a version.
func atVersion(version uint64) string {
	if version == 0 {
		return ""
	}
	return fmt.Sprint(", version ", version)
}
