package node

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/forest"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/wire/nostr"
	"github.com/peer/peer/merkle/hypercore"
	"github.com/peer/peer/node/internal/home"
)

// Identity is who a node is. It holds no secret.
type Identity struct {
	ID   string `json:"id"`   // its libp2p peer id
	Npub string `json:"npub"` // its Nostr public key
	// Owner is the key that owns its names in a directory.
	Owner string `json:"owner_key"`
}

func newIdentity(id home.Identity) Identity {
	return Identity{id.ID().String(), id.Nostr.Public().Npub(), id.Owner.Key().String()}
}

// Identity returns the node's. It does not go online.
func (n *Node) Identity(ctx context.Context) (Identity, error) {
	return identityOp.call(ctx, n, true, streams{})
}

func (l *local) identify(context.Context, bool, streams) (Identity, error) {
	return newIdentity(l.identity), nil
}

// Keys are a home's secrets. Whoever has them can be its node, append to its feeds and drives, change its names, post as its forum identities and sign for its directory.
type Keys struct {
	Nsec    string      `json:"nsec"`
	Feeds   []FeedKey   `json:"feeds,omitempty"`
	Authors []AuthorKey `json:"authors,omitempty"` // the one that posts is last
}

// FeedKey is the signing key of a feed.
type FeedKey struct {
	Name string `json:"name,omitempty"` // "drive:" and the path, for a drive
	Seed string `json:"seed"`           // in hexadecimal
}

// ExportKeys returns the home's.
func (n *Node) ExportKeys(ctx context.Context) (Keys, error) {
	return keysOp.call(ctx, n, true, streams{})
}

func (l *local) exportKeys(context.Context, bool, streams) (Keys, error) {
	keys := Keys{Nsec: l.identity.Nostr.Nsec()}
	all, err := l.store.Feeds().List()
	for _, each := range all {
		if each.Writable {
			keys.Feeds = append(keys.Feeds, FeedKey{each.Name, hex.EncodeToString(each.Seed[:])})
		}
	}
	if err == nil {
		keys.Authors, err = l.authorKeys()
	}
	return keys, err
}

// ImportKeys gives keys to a home in which no node is running. One that has another
// identity is refused unless replace is set, and then keeps a copy of that.
//
// The feeds come back empty. Appending to one before a peer has brought it up to date forks it.
func ImportKeys(homeDir string, keys Keys, replace bool) (_ Identity, err error) {
	secret, err := nostr.ParseNsec(strings.ToLower(strings.TrimSpace(keys.Nsec)))
	seeds := make([]hypercore.Seed, len(keys.Feeds))
	for i := 0; i < len(seeds) && err == nil; i++ {
		if seeds[i].UnmarshalText([]byte(keys.Feeds[i].Seed)) != nil {
			err = fmt.Errorf("the seed of feed %d is not 64 hexadecimal digits", i+1)
		}
	}
	authors, failed := openAuthors(keys.Authors)
	if err = cmp.Or(err, failed); err != nil {
		return Identity{}, fault.Usage.Errorf("bad keys: %w; give what `peer keys export` wrote", err)
	}
	dir, err := home.Find(homeDir)
	if err != nil {
		return Identity{}, err
	}
	unlock, err := dir.Lock()
	if errors.Is(err, home.ErrLocked) {
		return Identity{}, fault.Refused.Errorf("process %d is using the home %q; stop it first, as with `peer stop`", dir.Holder(), dir)
	} else if err != nil {
		return Identity{}, err
	}
	defer func() { err = errors.Join(err, unlock()) }()
	s, err := store.Open(vfs.Default, dir.Store(), slog.New(slog.DiscardHandler))
	if err != nil {
		return Identity{}, err
	}
	err = checkNames(s.Feeds(), keys.Feeds, seeds)
	if err == nil {
		err = dir.SetIdentity(secret, replace)
	}
	for i := 0; i < len(seeds) && err == nil; i++ {
		var f *store.Feed
		if f, err = s.Feeds().Create(seeds[i]); err == nil && keys.Feeds[i].Name != "" {
			err = s.Feeds().Name(keys.Feeds[i].Name, f.Key())
		}
	}
	for i := 0; i < len(authors) && err == nil; i++ {
		err = keepAuthor(forest.New(s.Forest()), authors[i])
	}
	if err = errors.Join(err, s.Close()); err != nil {
		return Identity{}, err
	}
	id, err := dir.Identity()
	if err != nil {
		return Identity{}, err
	}
	return newIdentity(id), nil
}

func checkNames(feeds *store.Feeds, keys []FeedKey, seeds []hypercore.Seed) error {
	for i, each := range keys {
		if f, err := feeds.Named(each.Name); err != nil {
			return err
		} else if f != nil && f.Key() != hypercore.NewSigner(seeds[i]).Key() {
			return fault.Refused.Errorf("the home has another feed named %q; rename that entry in the keys, or use another --home", each.Name)
		}
	}
	return nil
}
