package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/plaintext"
	"github.com/peer/peer/internal/units"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node"
	"github.com/peer/peer/node/repo"
)

// headerFlag gathers extra headers.
func headerFlag(cmd *cobra.Command, into *hppr.Headers) {
	cmd.Flags().FuncP("header", "H", "add the header `'NAME: VALUE'`; repeats", func(text string) error {
		name, value, _ := strings.Cut(text, ":")
		h := hppr.Header{Name: typed(name), Value: typed(value)}
		*into = append(*into, h)
		return h.Check()
	})
}

// keyArg reads a coordinate with no selector, whose Key may be empty.
func keyArg(arg string) (link.Place, error) {
	place, err := link.ParsePlace(arg)
	if err == nil && !place.Prefix.InKey() {
		err = fault.Usage.Errorf("%q is not //group/api//key; two slashes come before the Key, and nothing after it", arg)
	}
	return place, err
}

func (r repoApp) put() *cobra.Command {
	var extra hppr.Headers
	cmd := r.command("put COORD [FILE]", "Seal a file, a folder or standard input, and store it at a coordinate", 1, 2, func(ctx context.Context, c *node.Repo, args []string) error {
		place, err := keyArg(args[0])
		if err != nil {
			return err
		}
		put, err := putAt(ctx, c, place, append(args, "-")[1], extra)
		if err != nil {
			return err
		}
		if r.warnSkipped(put.Skipped); put.Hash.IsZero() {
			r.console.Printf("Stored %s (%s), of which %d had not changed.", put.Coordinate, describe(put.Files, put.Size), put.Unchanged)
		}
		return output(r.app, put, put.Hash.String())
	})
	cmd.Long = `Seal a file or standard input with this home's key, store it as the newest version at COORD,
and print its hash. Over 32 MiB it is stored in chunks. Each file of a folder goes below COORD,
and so does a single file if COORD ends in a slash.`
	headerFlag(cmd, &extra)
	return cmd
}

func putAt(ctx context.Context, c *node.Repo, place link.Place, path string, extra hppr.Headers) (node.Put, error) {
	at := place.Prefix.Parts().Coordinate
	if info, err := os.Stat(path); path != "-" && (err != nil || info.IsDir() || info.Mode().IsRegular()) {
		if err == nil && !info.IsDir() && place.Folder {
			at = at.Child(typed(filepath.Base(path)))
		}
		return c.PutPath(ctx, at, path, extra)
	}
	in, err := openInput(path)
	if err != nil {
		return node.Put{}, err
	}
	defer in.Close()
	p, err := c.Put(ctx, at, in, extra)
	if err != nil {
		return node.Put{}, err
	}
	return node.NewPut(p), nil
}

// packetFields are a packet, in JSON.
type packetFields struct {
	Hash       hppr.Hash     `json:"hash"`
	Type       string        `json:"type"`
	Coordinate hppr.Address  `json:"coordinate"`
	Group      string        `json:"group,omitempty"`
	API        string        `json:"api,omitempty"`
	Key        string        `json:"key,omitempty"`
	TAI        hppr.TAI      `json:"tai,omitempty"`
	Signer     hppr.Verifier `json:"signer,omitzero"`
	Headers    hppr.Headers  `json:"headers,omitempty"`
	Plex       hppr.Hash     `json:"plex,omitzero"`
	Blob       hppr.Hash     `json:"blob"`
	Size       uint64        `json:"size"` // of its data, or of the content that it lists
	Data       []byte        `json:"data,omitempty"`
}

func fieldsOf(h hppr.Head) packetFields {
	manifest, _ := h.Manifest() // a bad one lists nothing
	return packetFields{h.Hash(), h.Kind().String(), h.Address(), h.Group, h.API, h.Key, h.TAI, h.Signer, h.Extra, h.Plex, h.Blob, uint64(h.Size) + manifest.Size(), nil}
}

func withData(p *hppr.Packet) packetFields {
	f := fieldsOf(hppr.Head{Packet: p, Size: len(p.Data)})
	f.Data = p.Data
	return f
}

func inspectPacket(data []byte) (packetFields, error) {
	var s hppr.Segment
	p, err := hppr.Parse(data)
	if strings.HasPrefix(string(data[:min(len(data), 3)]), "⋯") {
		n := 0
		for err = nil; err == nil && len(data) > 0 && s.Packet == nil; data = data[n:] {
			n, err = s.Feed(data)
		}
		if p = s.Packet; err == nil && (p == nil || len(data) > 0) {
			err = fault.Refused.Errorf("it is cut short, or goes on after its last line")
		}
	}
	if err != nil {
		return packetFields{}, fmt.Errorf("bad packet: %w%s", err, savedAsText(data))
	}
	return fieldsOf(hppr.Head{Packet: p, Size: len(p.Data)}), nil
}

// savedAsText names what an editor has done to a packet, if that shows.
func savedAsText(data []byte) string {
	start := string(data[:min(len(data), 64)])
	if plaintext.IsUTF16(data) || strings.HasPrefix(start, "\ufeff") || strings.Contains(start, "\r\n") {
		return "; it has been saved as text, with a byte order mark, UTF-16 or CRLF, so copy it again as it was"
	}
	return ""
}

func (r repoApp) get() *cobra.Command {
	var whole bool
	cmd := r.command("get COORD", "Write the newest content at a coordinate, or that of a hash, to standard output", 1, 1, func(ctx context.Context, c *node.Repo, args []string) error {
		a, err := link.ParseAddress(args[0])
		if err != nil {
			return err
		} else if !whole && !r.json {
			_, err = c.Read(ctx, a, r.console.Beside(os.Stdout))
			return err
		}
		p, err := c.Get(ctx, a)
		if err == nil && r.json {
			return output(r.app, withData(p), "")
		} else if err == nil {
			_, err = os.Stdout.Write(p.Bytes())
		}
		return err
	})
	cmd.Long = cmd.Short + `.
Anyone who may write there can have written the newest; COORD/|/seal/VERIFIER is one signer's.
For a folder or a range, give hppr://group/api//key to ` + "`peer get` or `peer cat`."
	cmd.Flags().BoolVar(&whole, "packet", false, "write the packet itself, with its headers")
	return cmd
}

func (r repoApp) headers() *cobra.Command {
	return r.command("headers COORD", "Print a packet without its data", 1, 1, func(ctx context.Context, c *node.Repo, args []string) error {
		a, err := link.ParseAddress(args[0])
		if err != nil {
			return err
		}
		head, err := c.Headers(ctx, a)
		if err != nil {
			return err
		}
		return output(r.app, fieldsOf(head), plaintext.Lines(strings.TrimSuffix(string(head.Bytes()), "\n\n")))
	})
}

// prefixArg reads the first argument, and takes the lack of one for everything.
func prefixArg(args []string) (hppr.Prefix, error) {
	place, err := link.ParsePlace(append(args, string(hppr.Everything))[0])
	return place.Prefix, err
}

func (r repoApp) list() *cobra.Command {
	type child struct {
		Name   string      `json:"name"`
		Prefix hppr.Prefix `json:"prefix"`
	}
	cmd := r.command("list [PREFIX]", "List what comes next below a prefix: groups, APIs, Keys, or after |/ versions", 0, 1, func(ctx context.Context, c *node.Repo, args []string) error {
		prefix, err := prefixArg(args)
		if err != nil {
			return err
		}
		names, err := c.List(ctx, prefix)
		children := make([]child, len(names))
		for i, name := range names {
			children[i] = child{name, repo.Child(prefix, name)}
		}
		return each(r.app, children, err, func(c child) string { return c.Name })
	})
	cmd.Aliases = []string{"ls"}
	return cmd
}

func (r repoApp) tips() *cobra.Command {
	type tip struct {
		Coordinate hppr.Address `json:"coordinate"`
		Hash       hppr.Hash    `json:"hash"`
	}
	return r.command("tips [PREFIX]", "List the newest version of each Key below a prefix", 0, 1, func(ctx context.Context, c *node.Repo, args []string) error {
		prefix, err := prefixArg(args)
		if err != nil {
			return err
		}
		addresses, err := c.Tips(ctx, prefix)
		tips := make([]tip, len(addresses))
		for i, a := range addresses {
			tips[i] = tip{a, a.Hash}
		}
		return each(r.app, tips, err, func(t tip) string { return t.Coordinate.String() })
	})
}

func (r repoApp) sync() *cobra.Command {
	var opts node.SyncRepoOptions
	cmd := &cobra.Command{
		Use: "sync PREFIX --via VIA", Short: "Bring a prefix into step with another repository, once and both ways", Args: needs(1, 1),
		Long: `Take all that another repository gives below a prefix, and send all that it takes.
To stay in step, use ` + "`peer join hppr://…`.",
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if opts.RepoOptions, err = r.optionsFor(args); err != nil {
				return err
			}
			prefix, err := prefixArg(args)
			if opts.Progress = r.console.Fetching; err != nil {
				return err
			}
			return r.withNode(cmd.Context(), func(n *node.Node) error {
				done, err := n.SyncRepo(cmd.Context(), prefix, opts)
				if err != nil {
					return err
				}
				r.console.Printf("Sent %s and received %d, with %s of data.", units.Count(done.Sent, "packet"), done.Received, units.Bytes(done.Bytes))
				if done.Refused > 0 {
					r.console.Printf("The other repository's access rules held back %s.", units.Count(done.Refused, "packet"))
				}
				if done.Failed > 0 {
					err = fault.Refused.Errorf("%s could not be stored; the first: %s", units.Count(done.Failed, "packet"), done.Failure)
				}
				return cmp.Or(output(r.app, done, ""), err)
			})
		},
	}
	cmd.Flags().BoolVar(&opts.NoSend, "pull", false, "only take")
	cmd.Flags().BoolVar(&opts.NoTake, "push", false, "only send")
	cmd.MarkFlagsMutuallyExclusive("pull", "push")
	return cmd
}
