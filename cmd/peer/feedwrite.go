package main

import (
	"context"
	"errors"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/merkle/hypercore"
	"github.com/peer/peer/node"
)

func appendFlags(cmd *cobra.Command, opts *node.AppendOptions) {
	cmd.Flags().BoolVar(&opts.Lines, "lines", false, "make each line a block")
	cmd.Flags().IntVar(&opts.BlockSize, "block-size", 0, "cut the input every `N` bytes")
}

func (a *app) feedCreate() *cobra.Command {
	var (
		seed   string
		static bool
		cut    node.AppendOptions
	)
	cmd := &cobra.Command{
		Use:   "create NAME [FILE]",
		Short: "Make a feed, and print its ticket",
		Long: `Make an empty feed that this home can append to, and print its ticket. With
--static, make one that holds FILE or standard input and never grows.`,
		Args: needs(1, 2),
		RunE: func(cmd *cobra.Command, args []string) error {
			var create func(*node.Node) (node.FeedInfo, error)
			ctx := cmd.Context()
			switch seeded := cmd.Flags().Changed("seed"); {
			case static && seeded:
				return fault.Usage.Errorf("a static feed is named by its content and has no seed; leave out --seed")
			case static:
				in, err := openInput(append(args, "-")[1])
				if err != nil {
					return err
				}
				defer in.Close()
				create = func(n *node.Node) (node.FeedInfo, error) { return n.CreateStaticFeed(ctx, args[0], in, cut) }
			case len(args) > 1 || cut != node.AppendOptions{}:
				return fault.Usage.Errorf("a live feed starts empty; add to it with `peer feed append`, or use --static")
			default:
				opts, err := seedOption(seed, seeded)
				if err != nil {
					return err
				}
				create = func(n *node.Node) (node.FeedInfo, error) { return n.CreateFeed(ctx, args[0], opts) }
			}
			return a.withNode(ctx, func(n *node.Node) error {
				info, err := create(n)
				if err != nil {
					return err
				}
				a.console.Printf("Created the feed %q (%s). %s Give this ticket to `peer feed read`:", info.Name, feedSize(info), whoServes(n))
				return output(a, info, info.Ticket)
			})
		},
	}
	cmd.Flags().StringVar(&seed, "seed", "", "make the signing key from these 64 `HEX` digits; - reads them from standard input")
	cmd.Flags().BoolVar(&static, "static", false, "make a feed of the input that never grows")
	appendFlags(cmd, &cut)
	return cmd
}

func seedOption(text string, given bool) (opts node.CreateFeedOptions, err error) {
	if !given {
		return opts, nil
	}
	if text, err = secretArg(text, "seed"); err != nil {
		return opts, err
	}
	if opts.Seed = new(hypercore.Seed); opts.Seed.UnmarshalText([]byte(strings.TrimSpace(text))) != nil {
		return opts, fault.Usage.Errorf("the seed is not 64 hexadecimal digits; copy it again")
	}
	return opts, nil
}

func whoServes(n *node.Node) string {
	if _, attached := n.Attached(); attached {
		return "The node that is running in this home serves it."
	}
	return "It is served while a node runs in this home; see `peer start`."
}

func (a *app) feedAppend() *cobra.Command {
	var opts node.AppendOptions
	cmd := &cobra.Command{
		Use:   "append NAME [FILE]",
		Short: "Add FILE or standard input to a feed, and print its ticket",
		Long: `Add FILE or standard input to a feed, which is created if need be, and print its
ticket. An input of up to 4 MiB is one block, and a longer one is cut at 64 KiB.
With --lines each line is appended as it comes, and the feed is served until the input ends.`,
		Args: needs(1, 2),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := opts.Check(); err != nil {
				return err
			}
			opts.Timeout = a.patience()
			file, err := openInput(append(args, "-")[1])
			if err != nil {
				return err
			}
			defer file.Close()
			ctx, in := cmd.Context(), io.Reader(file)
			if opts.Lines && !isRegular(file) {
				ahead := readAhead(file)
				if in = ahead; !ahead.endsSoon() {
					return a.withLastingNode(ctx, ahead.full, func(n *node.Node) error { return a.appendLive(ctx, n, args[0], in, opts) })
				}
			}
			return a.withNode(ctx, func(n *node.Node) error {
				if _, err := a.openToAppend(ctx, n, args[0]); err != nil {
					return err
				}
				info, err := n.AppendReader(ctx, args[0], in, opts)
				if err != nil {
					return err
				}
				a.console.Printf("The feed %q has %s. %s Its ticket:", info.Name, feedSize(info), whoServes(n))
				return output(a, info, info.Ticket)
			})
		},
	}
	appendFlags(cmd, &opts)
	return cmd
}

// openToAppend brings a feed up to date, or creates it.
func (a *app) openToAppend(ctx context.Context, n *node.Node, name string) (node.FeedInfo, error) {
	catchUp := func() (node.FeedInfo, error) {
		return n.AppendReader(ctx, name, strings.NewReader(""), node.AppendOptions{Lines: true, Timeout: a.patience()})
	}
	info, err := catchUp()
	if !errors.Is(err, node.ErrNotFound) {
		return info, err
	}
	if info, err = n.CreateFeed(ctx, name, node.CreateFeedOptions{}); err == nil {
		a.console.Printf("Created the feed %q.", info.Name)
	} else if errors.Is(err, node.ErrRefused) { // another command has just made it
		return catchUp()
	}
	return info, err
}

// appendLive prints the ticket first, since the input may never end.
func (a *app) appendLive(ctx context.Context, n *node.Node, name string, in io.Reader, opts node.AppendOptions) error {
	info, err := a.openToAppend(ctx, n, name)
	if err != nil {
		return err
	}
	a.console.Printf("Serving the feed %q, and appending each line. Give this ticket to `peer feed read --lines --follow`:", info.Name)
	if err := output(a, info, info.Ticket); err != nil {
		return err
	}
	if info, err = n.AppendReader(ctx, name, in, opts); err != nil {
		return err
	}
	a.console.Printf("The input has ended, and the feed has %s. %s", feedSize(info), whoServes(n))
	return output(a, info, "")
}

func isRegular(f *os.File) bool {
	info, err := f.Stat()
	return err == nil && info.Mode().IsRegular()
}
