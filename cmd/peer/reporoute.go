package main

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/peer/peer/internal/fault"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node"
	"github.com/peer/peer/node/repo/route"
)

// recording is a command that publishes a record, whose headers come from its flags.
type recording struct {
	*cobra.Command
	route.Record
}

func (c *recording) header(flag, name, help string) {
	c.Flags().Func(flag, help, func(text string) error {
		if via, err := protocol.ParseVia(text); err == nil && name == route.Upstream {
			text = via.String() // which other clients read, where they may not read a URL
		}
		c.Extra = c.Extra.With(name, typed(text))
		return nil
	})
}

// usually sets a header that no flag has.
func (c *recording) usually(name, value string) {
	if c.Extra.Get(name) == "" {
		c.Extra = c.Extra.With(name, value)
	}
}

// recording returns a command that publishes at the coordinate that place gives. That may add to the record.
func (r repoApp) recording(use, short string, least, most int, place func(rec *recording, author hppr.Verifier, args []string) (hppr.Coordinate, error)) *recording {
	rec := new(recording)
	rec.Command = r.command(use, short, least, most, func(ctx context.Context, c *node.Repo, args []string) (err error) {
		for i := range args {
			args[i] = typed(args[i])
		}
		author := c.Home
		if key, err := c.Author(route.Public); err == nil {
			author = key.Verifier()
		}
		if rec.At, err = place(rec, author, args); err != nil {
			return err
		} else if opts, _ := r.options(); rec.At.Group == protocol.RepoGroup && opts.Via != "" {
			return fault.Usage.Errorf("a local record is for this home alone; leave out --via")
		} else if rec.At.Group == protocol.RepoGroup {
			return r.stored(route.Publish(ctx, c.Routes.Local, rec.Record))
		}
		return r.stored(route.Publish(ctx, c.Client, rec.Record))
	})
	rec.header("if-authority", route.IfAuthority, "count only while the group in `'GROUP VERIFIER'` has that authority; repeats")
	rec.header("if-name-key", route.IfNameKey, "count only while the name in `'NAME VERIFIER'` has that lasting key; repeats")
	rec.header("if-current-key", route.IfCurrentKey, "count only while the name in `'NAME VERIFIER'` has that working key; repeats")
	rec.header("if-state", route.IfState, "count only while the Seal in `'STATE COORD/|/seal/VERIFIER'` has that state; repeats")
	return rec
}

func groupAndAPI(arg string) (group, api string) {
	group, api, _ = strings.Cut(strings.Trim(typed(arg), "/"), "/")
	return group, api
}

func (r repoApp) route() *cobra.Command {
	var local, canonical bool
	set := r.recording("set GROUP[/API]", "Say where a group or one of its APIs is, and who speaks for it", 1, 1, func(rec *recording, author hppr.Verifier, args []string) (hppr.Coordinate, error) {
		group, api := groupAndAPI(args[0])
		if api != "" {
			return route.APIAt(group, api, local)
		}
		rec.usually(route.AuthorityKey, author.String())
		return route.GroupAt(group, local)
	})
	set.Long = "Say where a group or one of its APIs is. A group's record counts if its parent's authority\nseals it in the parent's repository; for a top-level group, that is the root."
	set.Flags().BoolVar(&local, "local", false, "for this home alone, in place of the public record")
	set.header("upstream", route.Upstream, "its repository is at `VIA`")
	set.header("upstream-verifier", route.UpstreamVerifier, "that repository has the key `V`")
	set.header("authority", route.AuthorityKey, "the key `V` speaks for the group (default the one that seals this)")
	set.header("home-api", route.HomeAPI, "the group's landing page is in `API`")
	set.header("content-authority", route.ContentAuthority, "the API's content must be sealed by `V`")

	point := r.recording("point GROUP/API ROOT", "Say which content an API shows: the Keys below ROOT that one key has sealed (ring0)", 2, 2, func(rec *recording, author hppr.Verifier, args []string) (hppr.Coordinate, error) {
		root, err := keyArg(args[1])
		if err != nil {
			return hppr.Coordinate{}, err
		}
		rec.usually(route.ContentRoot, link.Place{Prefix: root.Prefix}.String())
		rec.usually(route.ContentAuthority, author.String())
		return route.PointerAt(groupAndAPI(args[0]))
	})
	point.header("content-authority", route.ContentAuthority, "that key is `V` (default this home's)")

	auth := r.recording("auth GROUP[/API]", "Keep the identity of --identity-file, to use wherever a route leads for a group", 1, 1, func(rec *recording, _ hppr.Verifier, args []string) (hppr.Coordinate, error) {
		opts, _ := r.options() // they have been checked
		rec.usually(route.Auth, cmp.Or(opts.Identity, protocol.Anyone))
		return route.AuthAt(groupAndAPI(args[0]))
	})

	resolve := r.command("resolve GROUP[/API]", "Print where a group or an API is", 1, 1, func(ctx context.Context, c *node.Repo, args []string) error {
		group, api := groupAndAPI(args[0])
		found, err := c.Routes.Route(ctx, group, api, canonical)
		if err != nil {
			return err
		}
		return output(r.app, found, table([]row{{"api", found.API}, {"via", found.Via.String()}, {"verifier", found.Verifier.String()}, {"authority", found.Authority.String()}}))
	})
	resolve.Flags().BoolVar(&canonical, "canonical", false, "pass over this home's local records")
	return parent("route", "Publish and resolve where groups and their content are", set.Command, point.Command, auth.Command, resolve)
}

func (r repoApp) name() *cobra.Command {
	set := r.recording("set NAME", "Give a name such as alice@lab.eu its keys", 1, 1, func(rec *recording, _ hppr.Verifier, args []string) (hppr.Coordinate, error) {
		rec.usually(route.State, "active")
		return route.NameAt(args[0])
	})
	set.Long = "Give a name its keys. It counts if the group's authority seals it in the group's repository,\nor for a name with dots such as ops.alice@lab.eu, the lasting key of ops@lab.eu."
	set.header("name-key", route.NameKey, "its lasting key is `V`")
	set.header("current-key", route.CurrentKey, "it works with the key `V`; repeats")
	set.header("state", route.State, "it is `S`: active (the default), withdrawn, compromised or rotated")
	set.header("type", route.NodeType, "it names a `T`: role, person, device or team")
	return parent("name", "Publish and resolve the names in a group", set.Command,
		r.command("resolve NAME", "Print a name's keys", 1, 1, func(ctx context.Context, c *node.Repo, args []string) error {
			n, err := c.Routes.Name(ctx, typed(args[0]))
			if err != nil {
				return err
			}
			rows := []row{{"name key", n.NameKey.String()}, {"type", n.Type}}
			for _, key := range n.CurrentKeys {
				rows = append(rows, row{"current key", key.String()})
			}
			return output(r.app, n, table(rows))
		}))
}

func (r repoApp) attest() *cobra.Command {
	var (
		scope   string
		expires time.Time
	)
	state := r.recording("state SUBJECT RELATION {yes|no|withdrawn} [NOTE]", "Say whether a relation holds for a verifier or a name", 3, 4, func(rec *recording, _ hppr.Verifier, args []string) (hppr.Coordinate, error) {
		if rec.usually(route.State, strings.ToLower(args[2])); strings.Contains(args[0], "@") {
			rec.usually(route.TargetName, args[0])
		}
		if rec.Note = strings.Join(args[3:], ""); !expires.IsZero() {
			rec.usually(route.Expires, string(hppr.NewTAI(expires)))
		}
		return route.StatementAt(args[0], typed(scope), args[1])
	})
	expiresFlag(state.Command, &expires)
	ask := r.recording("ask VERIFIER RELATION [NOTE]", "Ask the holder of a key for such a statement", 2, 3, func(rec *recording, author hppr.Verifier, args []string) (hppr.Coordinate, error) {
		of, err := verifierArg(args[0])
		if rec.Note = strings.Join(args[2:], ""); err != nil {
			return hppr.Coordinate{}, err
		}
		return route.RequestAt(of, typed(scope), args[1], author)
	})
	ask.header("subject", route.RequestSubject, "it is to be about the key `V`")
	meaning := r.recording("meaning RELATION LABEL [TEXT]", "Explain what you mean by a relation", 2, 3, func(rec *recording, _ hppr.Verifier, args []string) (hppr.Coordinate, error) {
		rec.usually(route.Label, args[1])
		rec.Note = strings.Join(args[2:], "")
		return route.MeaningAt(args[0])
	})
	check := r.command("check SUBJECT RELATION ISSUER", "Print what the holder of one key says: yes, no or none", 3, 3, func(ctx context.Context, c *node.Repo, args []string) error {
		at, err := route.StatementAt(typed(args[0]), typed(scope), typed(args[1]))
		issuer, failed := verifierArg(args[2])
		if err = cmp.Or(err, failed); err != nil {
			return err
		}
		from := c.Client
		if opts, _ := r.options(); opts.Via == "" && len(c.Routes.Root.Keys) > 0 {
			from = nil
		}
		s, err := c.Routes.Statement(ctx, from, at, issuer)
		if err == nil && s.Note != "" {
			r.console.Printf("%s", s.Note)
		}
		return each(r.app, []route.Statement{s}, err, func(s route.Statement) string { return string(s.Verdict) })
	})
	cmd := parent("attest", "Publish and check signed statements about keys and names", state.Command, check, ask.Command, meaning.Command)
	cmd.PersistentFlags().StringVar(&scope, "scope", route.DefaultScope, "which of one issuer's statements on a relation, by `ID`")
	return cmd
}
