package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/plaintext"
	"github.com/peer/peer/internal/units"
	"github.com/peer/peer/merkle/hypercore"
	"github.com/peer/peer/node"
)

func (a *app) feed() *cobra.Command {
	cmd := parent("feed", "Write, read and follow signed logs (Hypercore feeds)",
		a.feedCreate(), a.feedAppend(), a.feedRead(), a.feedInfo(), a.feedList(), a.feedSeek(), a.feedClear())
	cmd.Long = `A feed is a signed log of blocks. One home appends to it, and anyone who has its
link can copy all or part of it, follow it, and serve what they have.`
	return cmd
}

const feedHelp = `

FEED is a name in this home, a ticket, dat://<key> or name:<key>. A FEED of - is
read from standard input, where other users cannot see it.`

// feedReader makes cmd a command whose first argument is a feed. If endless is set, it runs until it is stopped.
func (a *app) feedReader(cmd *cobra.Command, opts *node.FetchOptions, endless *bool, do func(n *node.Node, feed string, rest []string) error) *cobra.Command {
	cmd.Long += feedHelp
	a.directoryFlags(cmd.Flags())
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		feed, err := secretArg(args[0], "feed")
		if err != nil {
			return err
		}
		run := func(n *node.Node) error { return do(n, feed, args[1:]) }
		if a.fetchOptions(opts); *endless {
			opts.Progress = a.console.Following
			return a.withLastingNode(cmd.Context(), nil, run)
		}
		return a.withNode(cmd.Context(), run)
	}
	return cmd
}

// blockLine is one block in the JSON of `feed read`.
type blockLine struct {
	Index uint64 `json:"index"`
	Data  []byte `json:"data"`
}

func (a *app) feedRead() *cobra.Command {
	var (
		opts  node.ReadFeedOptions
		lines bool
	)
	cmd := &cobra.Command{
		Use:   "read FEED",
		Short: "Write a feed's blocks to standard output",
		Long:  "Write a feed's blocks to standard output, verified and in order. Only those\nblocks are fetched, and this home keeps and serves them.",
		Args:  needs(1, 1),
	}
	f := cmd.Flags()
	f.Uint64Var(&opts.From, "from", 0, "start at block `N`, counted from 0")
	f.Uint64Var(&opts.To, "to", 0, "stop before block `N` (default the end)")
	f.BoolVar(&lines, "lines", false, "end each block with a line feed")
	f.BoolVarP(&opts.Follow, "follow", "f", false, "wait for more blocks until stopped")
	dedupFlag(cmd, &opts.FetchOptions)
	return a.feedReader(cmd, &opts.FetchOptions, &opts.Follow, func(n *node.Node, feed string, _ []string) error {
		if f.Changed("to") && opts.To == 0 {
			return fault.Usage.Errorf("no block comes before block 0; --to names the block after the last that you want")
		}
		if opts.Follow {
			opts.Ready = a.ready
		}
		out := bufio.NewWriterSize(a.console.Beside(os.Stdout), 64<<10)
		encoder := json.NewEncoder(out)
		return n.ReadFeed(cmd.Context(), feed, opts, func(first uint64, blocks [][]byte) error {
			for i, block := range blocks { // a failure stays in out until Flush
				if a.json {
					_ = encoder.Encode(blockLine{first + uint64(i), block})
				} else if _, _ = out.Write(block); lines {
					_ = out.WriteByte('\n')
				}
			}
			return out.Flush()
		})
	})
}

func (a *app) feedInfo() *cobra.Command {
	var opts node.FetchOptions
	cmd := &cobra.Command{
		Use:   "info FEED",
		Short: "Describe a feed, and print its ticket",
		Long:  "Describe a feed, with any evidence that it has forked. For another's feed it\nasks the peers for the length.",
		Args:  needs(1, 1),
	}
	return a.feedReader(cmd, &opts, new(false), func(n *node.Node, feed string, _ []string) error {
		info, err := n.FeedInfo(cmd.Context(), feed, opts)
		if err != nil {
			return err
		}
		return output(a, info, describeFeed(info))
	})
}

func feedKind(f node.FeedInfo) string {
	switch {
	case f.Writable:
		return "own " + string(f.Type)
	case f.Live:
		return "live " + string(f.Type)
	}
	return "static " + string(f.Type)
}

func feedSize(f node.FeedInfo) string {
	return units.Count(f.Length, "block") + ", " + units.Bytes(f.Bytes)
}

func describeFeed(f node.FeedInfo) string {
	var lines []string
	add := func(label, value string) {
		if value != "" {
			lines = append(lines, fmt.Sprintf("%-10s %s", label, plaintext.Line(value)))
		}
	}
	add("name", f.Name)
	add("kind", feedKind(f))
	add("length", feedSize(f))
	add("held here", units.Count(f.Held, "block"))
	add("tree hash", f.TreeHash.String())
	add("link", f.Link)
	add("ticket", f.Ticket)
	for _, fork := range f.Forks {
		blocks := fork.Ours.Node.Index.Blocks()
		add("forked", fmt.Sprintf("within blocks %d to %d: the writer signed both %s (length %d, kept here) and %s (length %d); --json has the proofs",
			blocks.Start, blocks.End-1, fork.Ours.TreeHash, fork.Ours.Length, fork.Theirs.TreeHash, fork.Theirs.Length))
	}
	return strings.Join(lines, "\n")
}

func (a *app) feedList() *cobra.Command {
	return &cobra.Command{
		Use:   "list",
		Short: "List the feeds that this home writes or has read",
		Long:  "List the feeds that this home writes or has read: the kind, blocks held and in\nall, size in bytes, link and name of each.",
		Args:  needs(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			return a.withNode(cmd.Context(), func(n *node.Node) error {
				feeds, err := n.Feeds(cmd.Context())
				for i := 0; i < len(feeds) && err == nil; i++ {
					f := feeds[i]
					line := fmt.Sprintf("%-14s %17s %13d  %s  %s", feedKind(f), fmt.Sprint(f.Held, "/", f.Length), f.Bytes, f.Link, plaintext.Line(f.Name))
					if len(f.Forks) > 0 {
						line += " (forked)"
					}
					err = output(a, f, strings.TrimSpace(line))
				}
				return err
			})
		},
	}
}

func (a *app) feedSeek() *cobra.Command {
	var opts node.FetchOptions
	cmd := &cobra.Command{
		Use:   "seek FEED BYTE",
		Short: "Find the block that holds a byte",
		Long:  "Print the block that holds a byte of a feed, and the byte's place in that block.\nAll are counted from 0.",
		Args:  needs(2, 2),
	}
	return a.feedReader(cmd, &opts, new(false), func(n *node.Node, feed string, rest []string) error {
		offset, err := strconv.ParseUint(strings.TrimSpace(rest[0]), 10, 64)
		if err != nil {
			return fault.Usage.Errorf("%q is not the number of a byte; give a whole number", rest[0])
		}
		at, err := n.SeekFeed(cmd.Context(), feed, offset, opts)
		if err != nil {
			return err
		}
		return output(a, at, fmt.Sprint(at.Block, at.Offset))
	})
}

func (a *app) feedClear() *cobra.Command {
	var from, to uint64
	cmd := &cobra.Command{
		Use:   "clear FEED",
		Short: "Free the space of some blocks",
		Long:  "Give up this home's copy of some blocks, and free their space. The rest of the\nfeed is still served. Blocks that no peer has are lost.",
		Args:  needs(1, 1),
	}
	cmd.Flags().Uint64Var(&from, "from", 0, "start at block `N`, counted from 0")
	cmd.Flags().Uint64Var(&to, "to", 0, "stop before block `N` (default the end)")
	opts := new(node.FetchOptions)
	return a.feedReader(cmd, opts, new(false), func(n *node.Node, feed string, _ []string) error {
		switch f := cmd.Flags(); {
		case !f.Changed("from") && !f.Changed("to"):
			return fault.Usage.Errorf("say which blocks to clear with --from or --to; --from 0 is all of them")
		case !f.Changed("to"):
			to = hypercore.MaxLength
		case from > to:
			return fault.Usage.Errorf("the range starts at block %d, which is past its end; check --from and --to", from)
		}
		info, err := n.ClearFeed(cmd.Context(), feed, from, to, *opts)
		if err != nil {
			return err
		}
		a.console.Printf("This home now holds %d of the feed's %s.", info.Held, units.Count(info.Length, "block"))
		return output(a, info, "")
	})
}
