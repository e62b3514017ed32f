package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/plaintext"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node"
	"github.com/peer/peer/node/repo"
)

const roleHelp = ".\nROLE is a group's name, ring1:NAME for a user, or anyone."

func groupArg(arg string) string { return strings.Trim(strings.TrimPrefix(typed(arg), "ring2:"), "/") }

func roleArg(arg string) protocol.Role {
	if name, isUser := strings.CutPrefix(typed(arg), "ring1:"); isUser || name == protocol.Anyone || name == protocol.Ring0 {
		return protocol.Role{Name: name}
	}
	return protocol.Role{Group: groupArg(arg)}
}

// withRole returns a command whose first argument is a role.
func (r repoApp) withRole(use, short string, least, most int, do func(context.Context, *node.Repo, protocol.Role, []string) error) *cobra.Command {
	cmd := r.command(use, short, least, most, func(ctx context.Context, c *node.Repo, args []string) error {
		return do(ctx, c, roleArg(args[0]), args[1:])
	})
	cmd.Long = short + roleHelp
	return cmd
}

// expiresFlag reads a date, or a time from now.
func expiresFlag(cmd *cobra.Command, into *time.Time) {
	cmd.Flags().Func("expires", "have it lapse at `WHEN`: a date such as 2030-01-31, or a time from now such as 48h", func(text string) error {
		d, notSpan := time.ParseDuration(typed(text))
		date, notDate := time.Parse(time.DateOnly, typed(text))
		if *into = date; notSpan == nil {
			*into = time.Now().Add(d)
		} else if notDate != nil || date.Year() < 1971 || date.Year() > 2285 {
			return errors.New("it should be a date such as 2030-01-31, or a time from now such as 48h")
		}
		return nil
	})
}

func (r repoApp) key() *cobra.Command {
	type key struct {
		Verifier hppr.Verifier `json:"verifier"`
	}
	create := &cobra.Command{
		Use: "new FILE", Short: "Write a new key to a file, for --identity-file, and print its verifier", Args: needs(1, 1),
		RunE: func(_ *cobra.Command, args []string) error {
			secret, err := repo.NewKey()
			if err == nil {
				err = writeSecret(args[0], func(w io.Writer) error { _, err := fmt.Fprintln(w, secret.Reveal()); return err })
			}
			if err != nil {
				return err
			}
			return output(r.app, key{secret.Verifier()}, secret.Verifier().String())
		},
	}
	return parent("key", "Make a key, or print the verifier of an identity", create,
		r.command("show [GROUP]", "Print the verifier that an administrator adds: this home's, or the identity's", 0, 1, func(ctx context.Context, c *node.Repo, args []string) error {
			secret, err := c.Key(ctx, groupArg(strings.Join(args, "")))
			if err != nil {
				return err
			}
			return output(r.app, key{secret.Verifier()}, secret.Verifier().String())
		}))
}

func (r repoApp) group() *cobra.Command {
	var (
		expires time.Time
		open    bool
	)
	create := r.command("create GROUP", "Make a group, whose members may do anything below //GROUP/ (ring0)", 1, 1, func(ctx context.Context, c *node.Repo, args []string) error {
		role := protocol.Role{Group: groupArg(args[0])}
		if roleArg(args[0]) != role {
			return fault.Usage.Errorf("%q cannot be a group's name; choose another", args[0])
		}
		g, err := c.Hello(ctx)
		if err == nil && open {
			err = c.OpenGroup(ctx, role.Group)
		}
		if err == nil {
			err = c.CreateRole(ctx, role, expires)
		}
		if err == nil {
			err = c.AddMember(ctx, role, protocol.Member{Verifier: g.Verifier})
		}
		return r.done(err, "The group is there. Add to it with `peer repo member add %s VERIFIER`.", role.Group)
	})
	expiresFlag(create, &expires)
	create.Flags().BoolVar(&open, "requests", false, "let anyone ask to join, and read who has asked")
	return parent("group", "Make a group (Ring2)", create)
}

func (r repoApp) user() *cobra.Command {
	var expires time.Time
	create := r.command("create NAME", "Make a user of this repository, with no keys and no rights yet (ring0)", 1, 1, func(ctx context.Context, c *node.Repo, args []string) error {
		role := protocol.Role{Name: strings.TrimPrefix(typed(args[0]), "ring1:")}
		return r.done(c.CreateRole(ctx, role, expires), "The user is there. Go on with `peer repo member add %s VERIFIER` and `peer repo grant`.", role)
	})
	expiresFlag(create, &expires)
	return parent("user", "Make a user (Ring1)", create)
}

func (r repoApp) member() *cobra.Command {
	const manyTags = 64
	withKey := func(use, short string, most int, do func(context.Context, *node.Repo, protocol.Role, hppr.Verifier, []string) error) *cobra.Command {
		return r.withRole(use, short, 2, most, func(ctx context.Context, c *node.Repo, role protocol.Role, args []string) error {
			key, err := verifierArg(args[0])
			if err != nil {
				return err
			}
			return do(ctx, c, role, key, strings.Fields(typed(strings.Join(args[1:], " "))))
		})
	}
	return parent("member", "Add and remove the keys of a group or a user",
		withKey("add ROLE VERIFIER [TAG...]", "Add a key, which `peer repo key show` prints for its holder (ring0)", manyTags,
			func(ctx context.Context, c *node.Repo, role protocol.Role, key hppr.Verifier, tags []string) error {
				return r.done(c.AddMember(ctx, role, protocol.Member{Verifier: key, Tags: tags}), "Added to %s.", role)
			}),
		withKey("remove ROLE VERIFIER", "Remove a key, or a delegation to it; that holds at once (ring0)", 2,
			func(ctx context.Context, c *node.Repo, role protocol.Role, key hppr.Verifier, _ []string) error {
				return r.done(c.RemoveMember(ctx, role, key), "Removed from %s.", role)
			}),
		withKey("delegate GROUP VERIFIER", "Admit all whom another repository lists for the group, once its list has been synced (ring0)", 2,
			func(ctx context.Context, c *node.Repo, role protocol.Role, key hppr.Verifier, _ []string) error {
				return r.done(c.Delegate(ctx, role.Group, protocol.Delegate{Signer: key, Modifiers: []string{"*"}}),
					"Delegated. Keep //%s/%s// in step with that repository.", role.Group, protocol.MembersAPI)
			}))
}

func (r repoApp) members() *cobra.Command {
	return r.command("members GROUP", "List a group's members, with those that it delegates to", 1, 1, func(ctx context.Context, c *node.Repo, args []string) error {
		members, err := c.Members(ctx, groupArg(args[0]))
		return each(r.app, members, err, protocol.Member.String)
	})
}

// ruleArg closes the prefix, so that it matches whole names. It also takes only the letters that allow, as in rl.
func ruleArg(ops, place string) (protocol.Rule, error) {
	prefix, err := prefixArg([]string{place})
	if err != nil {
		return protocol.Rule{}, err
	}
	if ops = strings.ToLower(typed(ops)); strings.Trim(ops, "rwl") == "" && ops != "" {
		ops = strings.Map(func(letter rune) rune {
			if strings.ContainsRune(ops, letter) {
				return letter
			}
			return '.'
		}, "rwl")
	}
	return asUsage(protocol.ParseRule(ops + " " + string(prefix)))
}

func (r repoApp) grant() *cobra.Command {
	cmd := r.withRole("grant ROLE OPS PREFIX", "Say what a role may do below a prefix (ring0)", 3, 3, func(ctx context.Context, c *node.Repo, role protocol.Role, args []string) error {
		rule, err := ruleArg(args[0], args[1])
		if err != nil {
			return err
		}
		return r.done(c.Grant(ctx, role, rule), "%s now has %s", role, rule)
	})
	cmd.Long += "\nOPS is r, w and l, for read, write and list. In a letter's place, d denies, and a dot\nleaves it to a shorter prefix. The longest prefix decides."
	return cmd
}

func (r repoApp) revoke() *cobra.Command {
	return r.withRole("revoke ROLE PREFIX", "Remove a role's rule for a prefix (ring0)", 2, 2, func(ctx context.Context, c *node.Repo, role protocol.Role, args []string) error {
		prefix, err := prefixArg(args)
		if err != nil {
			return err
		}
		return r.done(c.Revoke(ctx, role, prefix), "Removed the rule of %s for %s.", role, prefix)
	})
}

func (r repoApp) show() *cobra.Command {
	return r.withRole("show ROLE", "Print a role's keys and rules", 1, 1, func(ctx context.Context, c *node.Repo, role protocol.Role, _ []string) error {
		s, err := c.Setup(ctx, role)
		if err != nil {
			return err
		}
		var rows []row
		if s.Expires != "" {
			rows = append(rows, row{"expires", s.Expires.Time().Format(time.RFC3339)})
		}
		for _, m := range s.Members {
			rows = append(rows, row{"member", m.String()})
		}
		for _, d := range s.Delegates {
			rows = append(rows, row{"delegate", d})
		}
		for _, rule := range s.Rules {
			if rows = append(rows, row{"rule", rule.String()}); rule.Open() {
				r.console.Printf("The rule %q ends in no slash, so it also matches longer names.", rule)
			}
		}
		return output(r.app, s, table(rows))
	})
}

func requestLine(q repo.Request) string {
	return fmt.Sprintf("%s  %-8s  %s %s  by %s  %q", q.Hash, q.Status, cmp.Or(q.Command.Name(), "join"), q.Role, q.Signer, q.Text)
}

// asking returns a command that makes a request, and may wait for its reply.
func (r repoApp) asking(cmd *cobra.Command, ask func(context.Context, *node.Repo, []string) (repo.Request, error)) *cobra.Command {
	return r.runs(cmd, cmd.Flags().Bool("wait", false, "wait for the reply"), func(ctx context.Context, c *node.Repo, args []string) error {
		q, err := ask(ctx, c, args)
		if err != nil {
			return err
		}
		r.console.Printf("Asked. An administrator there can run `peer repo request approve %s`.", q.Hash)
		if wait, _ := cmd.Flags().GetBool("wait"); !wait {
			return output(r.app, q, q.Hash.String())
		} else if q, err = c.Await(ctx, q); err != nil && ctx.Err() != nil { // a script must not take that for approval
			return errors.New("interrupted before the reply; the request stands")
		} else if err != nil {
			return err
		} else if q.Status != repo.Approved {
			err = fault.Refused.Errorf("the request was %.20s", q.Status)
		}
		return cmp.Or(output(r.app, q, plaintext.Lines(strings.TrimSuffix(cmp.Or(q.Result, string(q.Status)), "\n"))), err)
	})
}

func (r repoApp) request() *cobra.Command {
	var all bool
	join := r.asking(&cobra.Command{Use: "join ROLE [NOTE]", Short: "Ask that this home's key, or the identity's, be added to a group or to ring1:NAME", Args: needs(1, 2)},
		func(ctx context.Context, c *node.Repo, args []string) (repo.Request, error) {
			return c.AskToJoin(ctx, roleArg(args[0]), strings.Join(args[1:], ""))
		})
	run := r.asking(&cobra.Command{Use: "run {list PREFIX | headers COORD | add FILE}", Short: "Ask, as a user, that ring0 run a command for you", Args: needs(2, 2)},
		func(ctx context.Context, c *node.Repo, args []string) (repo.Request, error) {
			command, argument := protocol.Command(hppr.Mark+strings.ToUpper(typed(args[0]))), typed(args[1])
			if command == protocol.Add {
				draft, err := readItem(args[1], hppr.MaxData)
				if argument = string(draft); err != nil {
					return repo.Request{}, err
				}
			}
			return c.AskRing0(ctx, command, argument)
		})
	list := r.command("list", "List the requests that are waiting (ring0)", 0, 0, func(ctx context.Context, c *node.Repo, _ []string) error {
		requests, err := c.Requests(ctx)
		var shown []repo.Request
		for _, q := range requests {
			if all || q.Status == repo.Pending {
				shown = append(shown, q)
			}
		}
		return each(r.app, shown, err, requestLine)
	})
	list.Flags().BoolVar(&all, "all", false, "also those that have a reply")
	decide := func(use, short string, approve bool) *cobra.Command {
		return r.command(use, short, 1, 1, func(ctx context.Context, c *node.Repo, args []string) error {
			h, err := hashArg(args[0])
			if err != nil {
				return err
			}
			q, err := c.Decide(ctx, h, approve)
			return each(r.app, []repo.Request{q}, err, requestLine)
		})
	}
	return parent("request", "Ask to join, and answer those who have asked", join, run, list,
		decide("approve HASH", "Admit the key that has asked, or run the command (ring0)", true), decide("deny HASH", "Turn a request down (ring0)", false))
}
