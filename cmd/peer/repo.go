package main

import (
	"cmp"
	"context"
	"errors"
	"os"
	"strings"

	"github.com/peer/peer/internal/wire/link"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/text/unicode/norm"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/plaintext"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node"
)

// repoFlags say which repository to use, and as whom.
type repoFlags struct{ via, identityFile, authorFile, verifier string }

func newRepoFlags(f *pflag.FlagSet) *repoFlags {
	r := new(repoFlags)
	f.StringVar(&r.via, "via", "", "use the HPPR repository at `VIA`: tcp+host:4777, or ws+, http+, udp+, unix+/path, or a node's address or ticket")
	f.StringVar(&r.identityFile, "identity-file", "", "ask as the identity in `FILE`, such as ring1:NAME|SECRET (default $PEER_IDENTITY, else this home's key)")
	f.StringVar(&r.verifier, "verifier", "", "refuse a repository whose key is not `V`")
	return r
}

// secretFile returns the one line of a file, without the space around it.
func secretFile(path, what string) (string, error) {
	data, err := readItem(path, maxLinkFile)
	text := strings.TrimSpace(plaintext.Decode(data))
	if err == nil && strings.Contains(text, "\n") {
		err = fault.Usage.Errorf("%q has more than one line; it should hold only the %s", path, what)
	}
	return text, err
}

func (r *repoFlags) options() (opts node.RepoOptions, err error) {
	if opts.Via, opts.Identity = strings.TrimSpace(r.via), os.Getenv("PEER_IDENTITY"); r.identityFile != "" {
		opts.Identity, err = secretFile(r.identityFile, "identity")
		opts.Identity = cmp.Or(opts.Identity, protocol.Anyone)
	}
	if err == nil && r.authorFile != "" {
		opts.Author, err = secretFile(r.authorFile, "key")
	}
	if err == nil && r.verifier != "" {
		opts.Verifier, err = verifierArg(r.verifier)
	}
	return opts, err
}

// typed returns an argument as a packet must have it.
func typed(arg string) string { return norm.NFC.String(strings.TrimSpace(arg)) }

func asUsage[T any](v T, err error) (T, error) {
	if err != nil {
		err = fault.Usage.Errorf("%w", err)
	}
	return v, err
}

func verifierArg(arg string) (hppr.Verifier, error) { return asUsage(hppr.ParseVerifier(typed(arg))) }

func hashArg(arg string) (hppr.Hash, error) {
	return asUsage(hppr.ParseHash(typed(arg[strings.LastIndex(arg, "/")+1:]))) // a versioned coordinate will do
}

// repoApp makes the commands below `repo`.
type repoApp struct {
	*app
	flags *repoFlags
}

func (a *app) repo() *cobra.Command {
	cmd := parent("repo", "Keep signed, versioned records at readable coordinates (HPPR)")
	cmd.Long = `A repository keeps signed, versioned records at coordinates such as //team/docs//plan.md:
a group, an API and a Key. Each home has one. With --via a command uses another.`
	r := repoApp{a, newRepoFlags(cmd.PersistentFlags())}
	cmd.PersistentFlags().StringVar(&r.flags.authorFile, "seal-with", "", "seal with the key in `FILE` (default the identity's, else this home's)")
	addGroup(cmd, "Records", r.put(), r.get(), r.headers(), r.list(), r.tips(), r.watch(), r.sync(), r.publish(), r.subscribe())
	addGroup(cmd, "Access", r.init(), r.info(), r.key(), r.group(), r.user(), r.member(), r.members(), r.grant(), r.revoke(), r.show(), r.request())
	addGroup(cmd, "Routes and names", r.route(), r.name(), r.attest())
	addGroup(cmd, "Upkeep", r.store(), r.add(), r.detach(), r.audit(), r.export(), r.importFolder())
	return cmd
}

// optionsFor is options for a command whose first argument may be a ticket. It puts the ticket's place
// there instead, and uses the ticket's node unless a flag names another repository.
func (r repoApp) optionsFor(args []string) (node.RepoOptions, error) {
	opts, err := r.options()
	if len(args) > 0 {
		if target, notLink := link.Parse(args[0]); notLink == nil && target.IsTicket && target.System == link.HPPR {
			if args[0] = target.Place.String(); opts.Via == "" && len(target.Contact.Addrs)+len(target.Contact.Relays) > 0 {
				opts.Via = target.Ticket(target.Contact)
			}
		}
	}
	return opts, err
}

func (r repoApp) options() (node.RepoOptions, error) {
	opts, err := r.flags.options()
	if opts.Timeout = r.patience(); len(r.peers) > 0 {
		opts.Via = cmp.Or(opts.Via, r.peers[0])
	}
	return opts, err
}

type repoFunc func(ctx context.Context, c *node.Repo, args []string) error

// command returns one that has from least to most arguments, and uses a repository.
func (r repoApp) command(use, short string, least, most int, do repoFunc) *cobra.Command {
	return r.runs(&cobra.Command{Use: use, Short: short, Args: needs(least, most)}, new(false), do)
}

// runs has cmd use a repository. If endless is set by then, others in the home do not wait for it.
func (r repoApp) runs(cmd *cobra.Command, endless *bool, do repoFunc) *cobra.Command {
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		opts, err := r.optionsFor(args)
		if err != nil {
			return err
		}
		run := func(n *node.Node) error {
			c, err := n.Repo(cmd.Context(), opts)
			if err != nil {
				return err
			}
			return errors.Join(do(cmd.Context(), c, args), c.Close())
		}
		if *endless {
			return r.withLastingNode(cmd.Context(), nil, run)
		}
		return r.withNode(cmd.Context(), run)
	}
	return cmd
}

// own has cmd work on the home's own repository.
func (r repoApp) own(cmd *cobra.Command, do func(ctx context.Context, n *node.Node, args []string) error) *cobra.Command {
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if r.flags.via != "" {
			return fault.Usage.Errorf("`%s` works only on this home's repository; leave out --via", cmd.CommandPath())
		}
		return r.withNode(cmd.Context(), func(n *node.Node) error { return do(cmd.Context(), n, args) })
	}
	return cmd
}

func (r repoApp) init() *cobra.Command {
	var (
		opts      node.InitRepoOptions
		tokenFile string
	)
	cmd := &cobra.Command{
		Use: "init", Short: "Open this home's repository to others, and print its key and its administrator's token", Args: needs(0, 0),
		Long: `Open this home's repository to others. Anyone may then read //u/ and ask to join, and the
holder of the token may do anything from afar. The token is shown once. In this home you need none.`,
	}
	cmd.Flags().StringVar(&opts.Name, "name", "", "call it `NAME` (default one that follows from its key, and that no other can take)")
	cmd.Flags().StringVar(&tokenFile, "token-file", "", "use the token in `FILE` (default a random one)")
	cmd.Flags().BoolVar(&opts.NewToken, "new-token", false, "replace the token, and every other key of ring0")
	return r.own(cmd, func(ctx context.Context, n *node.Node, _ []string) (err error) {
		if opts.Name = typed(opts.Name); tokenFile != "" {
			if opts.Token, err = secretFile(tokenFile, "token"); err != nil {
				return err
			}
		}
		info, err := n.InitRepo(ctx, opts)
		if err != nil {
			return err
		}
		if info.Token == "" {
			r.console.Printf("The repository was set up before; --new-token replaces its token.")
		} else {
			r.console.Printf("Keep the token, which is shown only now. From afar, give --identity-file a file with ring1:ring0|<token>.")
		}
		return output(r.app, info, table([]row{{"name", info.Name}, {"verifier", info.Verifier.String()}, {"token", info.Token}}))
	})
}

func (r repoApp) info() *cobra.Command {
	return r.command("info", "Print a repository's name, key and commands", 0, 0, func(ctx context.Context, c *node.Repo, _ []string) error {
		g, err := c.Hello(ctx)
		if err != nil {
			return err
		}
		var names []string
		for _, command := range g.Commands {
			names = append(names, command.Name())
		}
		rows := []row{{"name", g.Repo}, {"verifier", g.Verifier.String()}, {"commands", strings.Join(names, " ")}}
		for _, via := range g.Transports {
			rows = append(rows, row{"transport", via})
		}
		return output(r.app, g, table(rows))
	})
}

// each prints a line for every item.
func each[T any](a *app, items []T, err error, text func(T) string) error {
	for i := 0; i < len(items) && err == nil; i++ {
		err = output(a, items[i], plaintext.Line(text(items[i])))
	}
	return err
}

// done ends a command whose only result is that it has worked.
func (a *app) done(err error, format string, args ...any) error {
	if err != nil {
		return err
	}
	a.console.Printf(format, args...)
	return output(a, struct {
		OK bool `json:"ok"`
	}{true}, "")
}
