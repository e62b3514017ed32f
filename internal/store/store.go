// Package store keeps hashtree blocks by the hash of their content, Hypercore feeds, HPPR packets and Arbor nodes.
//
// A block is held either as bytes or as a reference into one of the user's
// files. Both are checked against the hash on every read, so a damaged disk
// or an edited file gives an error and never wrong data.
//
// A write is visible at once and is acknowledged by the next Sync or Pin.
// What has been acknowledged survives a power cut.
//
// Data is kept or cached. What is cached is evicted to stay within a quota, and what is kept
// only once no [Pin] leads to it. A [Lease] protects both kinds while they are in use.
//
// [Open] returns the store on disk, and [NewMemory] its twin.
package store

import (
	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/nostr"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/merkle/hypercore"
)

// Store is safe for concurrent use.
type Store interface {
	// Get returns a verified block, whose Data the caller releases. If there is
	// none the error matches ErrNotFound, and is a *ChangedError if a shared file held it.
	Get(k Key) (Block, error)

	// Put stores a copy of data, which the caller has checked against k.
	// Encrypted records that the block is known to need a key.
	Put(k Key, data []byte, encrypted bool) error

	// Cache is Put for a block that may be evicted, unless the store keeps it already. It may store nothing.
	Cache(k Key, data []byte, encrypted bool) error

	// Refer records that a block can be read from a file. A block may be in many.
	Refer(k Key, ref Ref) error

	// Pin records that the tree at p.Root is to be kept, and then does what Sync does.
	Pin(p Pin) error
	// Unpin durably removes the pin on root, if there is one.
	Unpin(root Key) error
	// Pins returns every pin, in the order of their roots.
	Pins() ([]Pin, error)

	// Feeds returns the store's feeds.
	Feeds() *Feeds
	// Packets returns its HPPR packets.
	Packets() *Packets
	// Forest returns its Arbor nodes.
	Forest() *Forest

	// Sync acknowledges every write that returned before it was called.
	Sync() error
	// Close syncs and closes. No call may be running or follow.
	Close() error
}

// ErrNotFound reports that the store has no good copy of a block.
var ErrNotFound = fault.NotFound.Errorf("the block is not in the store")

// Block is a block that was read.
type Block struct {
	Data      *wire.Buffer
	Encrypted bool // known to need a key; false proves nothing
}

// Pin names something to keep.
type Pin struct {
	Root Key    `json:"-"`
	Link string `json:"link"` // holds a tree's key, which is needed to find the rest; "" for a plain topic
	Name string `json:"name,omitempty"`

	Feeds   []hypercore.Key `json:"feeds,omitempty"`
	Partial bool            `json:"partial,omitempty"` // it has not all been fetched yet
	Swarm   *Swarm          `json:"swarm,omitempty"`   // set if Root is a SwarmKey
}

// Swarm is what a node needs to go on in a swarm after a restart. Paths are bytes, since not all are UTF-8.
type Swarm struct {
	Topic   wire.Topic `json:"topic"`
	Joined  bool       `json:"joined,omitempty"` // and not shared
	Peers   []string   `json:"peers,omitempty"`
	Relays  []string   `json:"relays,omitempty"`
	Blossom []string   `json:"blossom,omitempty"`

	Path  []byte `json:"path,omitempty"` // that is shared, or is the mirror
	Watch bool   `json:"watch,omitempty"`
	Empty bool   `json:"empty,omitempty"` // when it was last published

	// How a path that is shared under a name becomes a tree.
	Plain bool `json:"plain,omitempty"`
	Flat  bool `json:"flat,omitempty"`
	Copy  bool `json:"copy,omitempty"`

	// The version that the mirror has, and the one that it was being brought to. A tree's only version is 1.
	Applied  uint64 `json:"applied,omitempty"`
	Applying uint64 `json:"applying,omitempty"`

	Alias Alias `json:"alias,omitzero"`

	// Tree is the ticket of the mutable root that is followed or published, and Published the event that the home has signed for the pin's link.
	Tree      string       `json:"tree,omitempty"`
	Published *nostr.Event `json:"published,omitempty"`
}

// Alias is the name that a swarm was joined by: one in a directory, or with no AnchorKey a mutable root. The swarm's topic is then the name's, and its link changes with that.
type Alias struct {
	Link      string `json:"link"`
	URL       string `json:"url,omitempty"` // if it was not that of the settings
	AnchorKey string `json:"anchor_key"`
	Value     string `json:"value"`               // the link that it last led to
	Replacing bool   `json:"replacing,omitempty"` // until Applied is set, the mirror has an earlier link's files
}

// space is one system's share of the keys. A request in one protocol cannot name a block of another.
type space byte

const (
	spaceHashtree space = 1
	spaceFeed     space = 2
	spaceSwarm    space = 3
	spaceBlob     space = 4 // only in the names of files
)

// Key names a block, or something else that can be pinned.
type Key struct {
	space space
	sum   [32]byte
}

// HashtreeKey returns the key of a hashtree block.
func HashtreeKey(h hashtree.Hash) Key { return Key{spaceHashtree, h} }

// FeedKey returns the key of a feed.
func FeedKey(k hypercore.Key) Key { return Key{spaceFeed, k.Discovery()} }

// SwarmKey returns the key of a swarm.
func SwarmKey(t wire.Topic) Key { return Key{spaceSwarm, t} }

func (k Key) verify(data []byte) bool {
	return k.space == spaceHashtree && hashtree.Sum(data) == k.sum
}

func (k Key) appendTo(b []byte) []byte { return append(append(b, byte(k.space)), k.sum[:]...) }
