package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/plaintext"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/directory"
	"github.com/peer/peer/node"
)

// oldAnswer is the age from which an answer comes with a warning. A directory signs every few seconds.
const oldAnswer = 10 * time.Minute

func (a *app) name() *cobra.Command {
	cmd := parent("name", "Give links short names, in a directory that cannot lie unnoticed",
		a.nameSet(), a.nameGet(), a.nameOwners(), a.nameHistory(), a.nameUse(), a.nameStatus(), a.nameForget(), a.nameServe())
	cmd.Long = `A directory maps names to values, and proves each answer against a chain that its
anchor key signs. A name whose value is a link works as name:KEY in get, cat, ls, pin and join.`
	a.directoryFlags(cmd.PersistentFlags())
	return cmd
}

func (a *app) directoryFlags(f *pflag.FlagSet) {
	f.StringVar(&a.directory.URL, "directory", "", "look names up in the directory or mirror at `URL` (default the setting)")
	f.StringVar(&a.directory.AnchorKey, "anchor-key", "", "trust the directory that this `KEY` signs for (default the setting)")
}

func (a *app) nameOptions() node.NameOptions {
	return node.NameOptions{Directory: a.directory, Timeout: cmp.Or(a.timeout, node.NoTimeout), Progress: a.console.Fetching}
}

// valueFields show a value as text, and also exactly if it is not UTF-8.
type valueFields struct {
	Key    string                `json:"key"`
	Value  string                `json:"value"`
	Base64 []byte                `json:"value_base64,omitempty"`
	Owners []directory.PublicKey `json:"owners"`
	Nonce  uint64                `json:"nonce"`
}

func newValueFields(key string, s directory.State) valueFields {
	f := valueFields{Key: key, Value: string(s.Value), Owners: append([]directory.PublicKey{}, s.Owners...), Nonce: s.Nonce}
	if !utf8.Valid(s.Value) {
		f.Base64 = s.Value
	}
	return f
}

type nameLine struct {
	valueFields
	Height uint64              `json:"height"`
	Time   time.Time           `json:"time"`
	Signer directory.PublicKey `json:"signer,omitzero"`
}

func newNameLine(n node.Name) nameLine {
	return nameLine{valueFields: newValueFields(n.Key, directory.State{Nonce: n.Nonce, Owners: n.Owners, Value: n.Value}), Height: n.Height, Time: n.Time.UTC()}
}

func (a *app) warnOld(n node.Name) {
	if age := time.Since(n.Time); age > oldAnswer {
		a.console.Printf("This is how it stood %s ago, which is the newest that the server has signed.", age.Round(time.Minute))
	}
}

func (a *app) nameSet() *cobra.Command {
	return &cobra.Command{
		Use:   "set KEY VALUE",
		Short: "Give a name a value, and claim it if it has no owner",
		Long: `Give a name a value, and claim it for this home if it has no owner. It costs a proof
of work, and returns once the change is committed and proved. Anyone can read the
value, for ever, so a link in it is public. A VALUE of - is text on standard input.`,
		Args: needs(2, 2),
		RunE: func(cmd *cobra.Command, args []string) error {
			value := args[1]
			if value == "-" {
				data, err := readItem(value, maxLinkFile)
				if err != nil {
					return err
				}
				value = strings.TrimSpace(plaintext.Decode(data))
			}
			return a.withNode(cmd.Context(), func(n *node.Node) error {
				name, err := n.SetName(cmd.Context(), args[0], []byte(value), a.nameOptions())
				if err != nil {
					return err
				}
				a.console.Printf("%q is set, at height %d.", name.Key, name.Height)
				if err := link.Check(value); err == nil {
					a.console.Printf("Anyone who uses this directory can now read it with `peer get name:%s`.", name.Key)
				} else if hasAnyPrefix(value, "peer1", "nhash1", "npub1", "htree://", "dat://", "hppr://") {
					a.console.Printf("The value will not work as a link: %v.", err)
				}
				return output(a, newNameLine(name), "")
			})
		},
	}
}

func hasAnyPrefix(text string, prefixes ...string) bool {
	text = strings.ToLower(strings.TrimSpace(text))
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(text, prefix) })
}

func (a *app) nameGet() *cobra.Command {
	return &cobra.Command{
		Use:   "get KEY",
		Short: "Print a name's value, proved against the directory's chain",
		Long:  "Print a name's value. It exits with 3 if the name is proved absent, and with 4 if the server lies.",
		Args:  needs(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return a.withNode(cmd.Context(), func(n *node.Node) error {
				name, err := n.GetName(cmd.Context(), args[0], a.nameOptions())
				if err != nil {
					return err
				}
				a.warnOld(name)
				return output(a, newNameLine(name), plaintext.Lines(string(name.Value)))
			})
		},
	}
}

func (a *app) nameOwners() *cobra.Command {
	var change node.OwnerChange
	cmd := &cobra.Command{
		Use:   "owners [KEY]",
		Short: "List or change who may sign for a name",
		Long:  "List the owners of a name, or change them if this home is one. Any one owner can\nchange both the value and the owners. With no KEY it prints this home's own key.",
		Args:  needs(0, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			changing := change.Release || len(change.Add)+len(change.Remove)+len(change.HandOver) > 0
			if changing && len(args) == 0 {
				return fault.Usage.Errorf("say whose owners to change: the form is `peer name owners KEY --add OWNER`")
			}
			return a.withNode(cmd.Context(), func(n *node.Node) (err error) {
				var name node.Name
				switch {
				case len(args) == 0:
					id, err := n.Identity(cmd.Context())
					if err != nil {
						return err
					}
					return output(a, id, id.Owner)
				case changing:
					name, err = n.ChangeOwners(cmd.Context(), args[0], change, a.nameOptions())
				default:
					name, err = n.GetName(cmd.Context(), args[0], a.nameOptions())
				}
				if err != nil {
					return err
				}
				if a.warnOld(name); len(name.Owners) == 0 {
					a.console.Printf("%q has no owner, so anyone may claim it.", name.Key)
				}
				return output(a, newNameLine(name), joinKeys(name.Owners, "\n"))
			})
		},
	}
	f := cmd.Flags()
	f.StringSliceVar(&change.Add, "add", nil, "let `OWNER` sign too; repeats")
	f.StringSliceVar(&change.Remove, "remove", nil, "take `OWNER` away, unless it is the last; repeats")
	f.StringSliceVar(&change.HandOver, "hand-over", nil, "put `OWNER` in the place of all others, this home too; repeats")
	f.BoolVar(&change.Release, "release", false, "leave it with no owner and no value, for anyone to claim")
	return cmd
}

func joinKeys(keys []directory.PublicKey, separator string) string {
	texts := make([]string, len(keys))
	for i, key := range keys {
		texts[i] = key.String()
	}
	return strings.Join(texts, separator)
}

func (a *app) nameHistory() *cobra.Command {
	return &cobra.Command{
		Use:   "history KEY",
		Short: "List a name's updates, the oldest first",
		Long:  "List a name's updates, the oldest first: the height, the time, who signed, the\nvalue, and the owners where they change. Each is verified; that none is missing is not.",
		Args:  needs(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return a.withNode(cmd.Context(), func(n *node.Node) error {
				changes, err := n.NameHistory(cmd.Context(), args[0], a.nameOptions())
				for i := 0; i < len(changes) && err == nil; i++ {
					c, line := changes[i], newNameLine(changes[i].Name)
					text := fmt.Sprintf("%8d  %s  %.8s  %q", c.Height, line.Time.Format(time.RFC3339), c.Signer, c.Value)
					if line.Signer = c.Signer; i == 0 || !slices.Equal(c.Owners, changes[i-1].Owners) {
						text += "  owners: " + cmp.Or(joinKeys(c.Owners, " "), "none")
					}
					err = output(a, line, text)
				}
				return err
			})
		},
	}
}
