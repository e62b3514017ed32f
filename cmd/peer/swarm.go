package main

import (
	"cmp"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/units"
	"github.com/peer/peer/node"
)

// linkOrTopic checks that a command has one argument or --topic.
func linkOrTopic(cmd *cobra.Command, args []string) error {
	if cmd.Flags().Changed("topic") {
		return needs(0, 0)(cmd, args)
	}
	return needs(1, 1)(cmd, args)
}

func (a *app) join() *cobra.Command {
	var (
		opts  node.JoinOptions
		topic string
	)
	cmd := &cobra.Command{
		Use:   "join {LINK | --topic NAME}",
		Short: "Keep a full copy of a link, follow its updates, and serve it",
		Long: `Join a link's swarm: keep a full copy, follow its updates, and serve it, also after
a restart. If a node is running in this home, that node takes over and the command
returns; otherwise it runs until it is stopped. With --topic it only meets other nodes.` + linkHelp,
		Args: linkOrTopic,
		RunE: func(cmd *cobra.Command, args []string) error {
			join := func(n *node.Node) (node.Joined, error) { return n.JoinTopic(cmd.Context(), topic) }
			if len(args) == 0 && opts.Mirror != "" {
				return fault.Usage.Errorf("a topic has no content to write; leave out -o")
			} else if len(args) > 0 {
				text, err := linkArg(args[0])
				if err != nil {
					return err
				}
				opts.Lookup = a.nameOptions()
				join = func(n *node.Node) (node.Joined, error) { return n.Join(cmd.Context(), text, opts) }
			}
			return a.serve(cmd.Context(), func(n *node.Node) error {
				joined, err := join(n)
				if err != nil {
					return err
				}
				if pid, attached := n.Attached(); attached {
					a.console.Printf("Joined. The node that is running in this home (process %d) does the rest, and `peer swarms` says how far it is. The topic:", pid)
				} else {
					a.console.Printf("Joined. To go on in the background, stop this and run `peer start`. The topic:")
				}
				return output(a, joined, joined.Topic.String())
			})
		},
	}
	cmd.Flags().StringVarP(&opts.Mirror, "output", "o", "", "also keep the file or folder at `PATH` up to date")
	a.directoryFlags(cmd.Flags())
	cmd.Flags().StringVar(&topic, "topic", "", "meet the nodes that have joined this `NAME`")
	return cmd
}

func (a *app) leave() *cobra.Command {
	var topic string
	cmd := &cobra.Command{
		Use:   "leave {SWARM | --topic NAME}",
		Short: "Leave a swarm that this home has joined or shares",
		Long: `Leave a swarm. Its content is no longer kept, unless it is also pinned; a mirror and
shared files stay as they are. SWARM is a link or ticket, or a topic, name or path that
` + "`peer swarms`" + ` shows.`,
		Args: linkOrTopic,
		RunE: func(cmd *cobra.Command, args []string) error {
			text, err := secretArg(append(args, "")[0], "link")
			if err != nil {
				return err
			}
			return a.withNode(cmd.Context(), func(n *node.Node) error {
				leave := n.Leave
				if len(args) == 0 {
					leave, text = n.LeaveTopic, topic
				}
				left, err := leave(cmd.Context(), text)
				if err != nil {
					return err
				}
				a.console.Printf("Left the swarm %q.", cmp.Or(left.Name, left.Topic.Short()))
				return output(a, left, "")
			})
		},
	}
	cmd.Flags().StringVar(&topic, "topic", "", "leave the plain topic with this `NAME`")
	return cmd
}

func (a *app) swarms() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "swarms",
		Short: "List this home's swarms, how far each is, and why it waits",
		Long:  "List the swarms that this home has joined or shares: the start of the topic, the\nrole, the members that are connected, how far it is, the name, and why it waits if it does.",
	}
	return listing(a, cmd, "This home is in no swarm; see `peer join` and `peer share`.",
		func(n *node.Node, cmd *cobra.Command) ([]node.Swarm, error) { return n.Swarms(cmd.Context()) }, swarmLine)
}

func swarmLine(s node.Swarm) string {
	progress := "complete"
	switch {
	case s.Link == "":
		progress = "topic"
	case s.Complete && s.Size > 0:
		progress += ", " + units.Bytes(s.Size)
	case !s.Complete && s.Size == 0:
		progress = "size unknown"
	case !s.Complete:
		progress = fmt.Sprintf("%d%% of %s, %s/s", int(100*float64(s.Verified)/float64(s.Size)), units.Bytes(s.Size), units.Bytes(uint64(s.Rate)))
	}
	line := fmt.Sprintf("%s  %-6s  %-9s  %-30s  %s", s.Topic.Short(), s.Role, units.Count(s.Peers, "peer"), progress, cmp.Or(s.Path, s.Name))
	if s.Watch {
		line += " (watched)"
	}
	if s.Waiting != "" {
		line += "  waiting: " + s.Waiting
	}
	return line
}
