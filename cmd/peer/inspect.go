package main

import (
	"encoding/hex"
	"encoding/json"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/plaintext"
	"github.com/peer/peer/internal/wire"
	rpc "github.com/peer/peer/internal/wire/directory"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/directory"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/merkle/hppr"
)

func (a *app) inspect() *cobra.Command {
	var (
		lenient bool
		with    []string
	)
	cmd := &cobra.Command{
		Use:   "inspect KIND [FILE]",
		Short: "Decode and check a link, a tree node, a packet or an update",
		Long: `Decode and check one item from FILE or standard input, and print its fields.
It exits with 4 and the reason if the item is invalid. The kinds are:

  link              a link or ticket, which may also be given in place of FILE
  hashtree-node     the plaintext of a file or folder node
  hppr-packet       a Blob, a Plex or a Seal, in its full or trailer form
  arbor-node        an identity, a community or a reply; --with has its author and parent
  directory-update  a signed update of a name, as JSON or as BCS`,
		Args: needs(1, 2), ValidArgs: []string{"link", "hashtree-node", "hppr-packet", "arbor-node", "directory-update"},
		RunE: func(_ *cobra.Command, args []string) error {
			file := append(args, "-")[1]
			switch strings.ToLower(args[0]) {
			case "link":
				if _, err := os.Stat(file); err != nil && (len(file) >= 64 && !strings.ContainsAny(file[:64], `/\.`) || strings.Contains(file, "://") || link.IsMutable(file) || link.IsForum(file)) {
					return show(a, inspectLink, []byte(file), nil)
				}
				data, err := readItem(file, maxLinkFile)
				return show(a, inspectLink, data, err)
			case "hashtree-node":
				dialect := hashtree.Strict
				if lenient {
					dialect = hashtree.Lenient
				}
				data, err := readItem(file, hashtree.MaxFolderBytes)
				return show(a, func(data []byte) (nodeFields, error) { return inspectNode(dialect, data) }, data, err)
			case "hppr-packet":
				data, err := readItem(file, 2*(hppr.MaxHead+hppr.MaxData))
				return show(a, inspectPacket, data, err)
			case "arbor-node":
				return a.inspectArbor(file, with)
			case "directory-update":
				data, err := readItem(file, rpc.StockResponseSize)
				return show(a, inspectUpdate, data, err)
			}
			return fault.Usage.Errorf("there is no kind %q; use link, hashtree-node, hppr-packet, arbor-node or directory-update", args[0])
		},
	}
	cmd.Flags().StringArrayVar(&with, "with", nil, "look for an Arbor node's author and parent in this file or grove, at `PATH`; repeats")
	cmd.Flags().BoolVar(&lenient, "lenient", false, "also accept what hashtree releases after HTS-01 write, as get does")
	return cmd
}

func readItem(file string, limit int64) (data []byte, err error) {
	in, err := openInput(file)
	if err != nil {
		return nil, err
	}
	defer in.Close()
	if data, err = io.ReadAll(io.LimitReader(in, limit+1)); int64(len(data)) > limit {
		return nil, fault.Refused.Errorf("the input is over the limit of %d bytes; give one item", limit)
	}
	return data, err
}

// show prints the fields that decode finds in data, unless reading that failed.
func show[T any](a *app, decode func([]byte) (T, error), data []byte, failed error) error {
	if failed != nil {
		return failed
	}
	fields, err := decode(data)
	if err != nil {
		return fault.Refused.Errorf("%w", err)
	}
	text, err := json.MarshalIndent(fields, "", "  ")
	if err != nil {
		return err
	}
	return output(a, fields, plaintext.Lines(string(text)))
}

type linkFields struct {
	System    string `json:"system"`
	Link      string `json:"link"`
	CID       string `json:"cid,omitempty"`
	Hash      string `json:"hash"` // for a feed, its discovery key; for a place in a repository or a forum, its swarm's topic; for a name, its place in the tree
	Key       string `json:"key,omitempty"`
	Encrypted bool   `json:"encrypted"`
	Path      string `json:"path,omitempty"`

	// Only a ticket has these.
	Name   string   `json:"name,omitempty"`
	Type   string   `json:"type,omitempty"`
	Size   *uint64  `json:"size,omitempty"`
	Length *uint64  `json:"length,omitempty"`
	Node   string   `json:"node,omitempty"`
	Addrs  []string `json:"addrs,omitempty"`
	Relays []string `json:"relays,omitempty"`
}

func inspectLink(data []byte) (linkFields, error) {
	text := plaintext.Decode(data)
	if link.IsName(text) {
		return inspectName(text)
	} else if link.IsTree(text) {
		return inspectTree(text)
	}
	l, err := link.Parse(text)
	if err != nil {
		return linkFields{}, err
	}
	f := linkFields{System: string(l.System), Link: l.Bare(), Path: l.Path}
	switch l.System {
	case link.Hypercore:
		discovery := l.Feed.Key.Discovery()
		f.Hash, f.Key, f.Name = hex.EncodeToString(discovery[:]), l.Feed.Key.String(), l.Feed.Name
		if l.IsTicket {
			f.Type, f.Length = [...]string{link.PlainFeed: "feed", link.Drive: "drive", link.DriveFile: "drive"}[l.Feed.Kind], &l.Feed.Length
		}
	case link.HPPR, link.Arbor:
		f.Hash, f.Name = l.Topic().String(), l.Forum.Name
	case link.Hashtree:
		f.CID, f.Hash, f.Key, f.Encrypted, f.Name = l.Root.CID.String(), l.Root.Hash.String(), keyOf(l.Root.CID), l.Root.Encrypted, l.Root.Name
		if l.IsTicket {
			if f.Type, f.Size = "file", &l.Root.Size; l.Root.Type == hashtree.Dir {
				f.Type = "dir"
			}
		}
	}
	return f.leadingTo(l.Contact), nil
}

func (f linkFields) leadingTo(c wire.Contact) linkFields {
	if f.Relays = c.Relays; c.ID != (wire.NodeID{}) {
		f.Node = c.ID.String()
	}
	for _, addr := range c.Addrs {
		f.Addrs = append(f.Addrs, addr+"/p2p/"+f.Node)
	}
	return f
}

// inspectTree gives as the hash the topic of the longest name that the link may mean, unless it has a petname.
func inspectTree(text string) (linkFields, error) {
	t, err := link.ParseTree(text)
	f := linkFields{System: string(link.Hashtree), Type: "root", Link: t.Bare(), Name: t.Name, Path: t.Path}
	if err == nil && t.Petname == "" {
		f.Hash = t.Readings()[0].Topic().String()
	}
	return f.leadingTo(t.Contact), err
}

func keyOf(c hashtree.CID) string {
	if !c.Encrypted {
		return ""
	}
	return hex.EncodeToString(c.Key[:])
}

type nodeFields struct {
	Hash  string        `json:"hash"`
	Type  string        `json:"type"`
	Links []childFields `json:"links"`
}

type childFields struct {
	Hash string        `json:"hash"`
	Key  string        `json:"key,omitempty"`
	Name string        `json:"name,omitempty"`
	Type string        `json:"type"`
	Size uint64        `json:"size"`
	Meta hashtree.Meta `json:"meta,omitempty"`
}

func inspectNode(dialect hashtree.Dialect, data []byte) (nodeFields, error) {
	n, err := dialect.Decode(data)
	if err != nil {
		return nodeFields{}, err
	}
	f := nodeFields{Hash: hashtree.Sum(data).String(), Type: n.Type.String(), Links: make([]childFields, len(n.Links))}
	for i, l := range n.Links {
		f.Links[i] = childFields{l.Hash.String(), keyOf(l.CID), l.Name, l.Type.String(), l.Size, l.Meta}
	}
	return f, nil
}

// inspectName shows the reading with the longest key, since only a directory can tell a key from a path.
func inspectName(text string) (linkFields, error) {
	readings, err := link.ParseName(text)
	if err != nil {
		return linkFields{}, err
	}
	n := readings[len(readings)-1]
	return linkFields{System: "directory", Link: n.Short(), Hash: placeOf(n.Key), Key: n.Key, Path: n.Path}, nil
}

func placeOf(key string) string { return directory.Hash(directory.PathOf(key)).String() }

type updateFields struct {
	Hash string `json:"hash"` // of its key, which is its place in the tree
	valueFields
	Signer    directory.PublicKey `json:"signer_pk"`
	Signature directory.Signature `json:"signature"`
}

// inspectUpdate tries BCS first, since that too may begin with a brace.
func inspectUpdate(data []byte) (updateFields, error) {
	u, err := directory.ParseUpdate(data)
	if text := strings.TrimSpace(plaintext.Decode(data)); err != nil && strings.HasPrefix(text, "{") {
		u, err = rpc.ParseUpdate([]byte(text))
	}
	if err == nil {
		err = u.Verify()
	}
	return updateFields{placeOf(u.Key), newValueFields(u.Key, u.State), u.Signer, u.Signature}, err
}
