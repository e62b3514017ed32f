package hashtree

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/peer/peer/internal/wire/nostr"
	"github.com/peer/peer/merkle/hashtree"
)

// The kinds of a root event. Both are read, and the first is written.
const (
	KindRoot      = 30078
	KindRootLater = 30064
)

// Limits on a root event.
const (
	maxRootSize = 8 << 10 // bytes of its tags and content
	MaxRootName = 255     // bytes
	maxRootTime = 1 << 53 // past which JavaScript rounds
)

const rootLabel = "hashtree"

// The tags of a root event, which are also the fields of the JSON that early ones have as their content.
const (
	tagHash       = "hash"
	tagKey        = "key"
	tagMasked     = "encryptedKey"
	tagSecretID   = "keyId"
	tagSelfKey    = "selfEncryptedKey"
	tagSelfSecret = "selfEncryptedLinkKey"

	// These are ours, for a [Shape].
	tagBlob = "peerBlob"
	tagExec = "peerExec"
)

// Visibility is who can read what a root event points at.
type Visibility string

// The visibilities.
const (
	Unencrypted Visibility = "unencrypted" // anyone, and also whoever stores or forwards its blocks
	Public      Visibility = "public"      // anyone who sees the event
	LinkVisible Visibility = "link"        // the owner, and those with the link's secret
	Private     Visibility = "private"     // the owner
)

// RootID is a mutable name.
type RootID struct {
	Owner nostr.PublicKey
	Name  string
}

// Shape is what a hash does not say of a root that is a file. It is mostly zero.
type Shape struct {
	BlobSize   uint64 // of a file of one block whose bytes would pass for a node
	Executable bool
}

// Root is one version of a name: a root event that is well formed.
type Root struct {
	RootID
	Event nostr.Event
	// Deleted says that the name points nowhere, and the rest is zero.
	Deleted    bool
	Hash       hashtree.Hash
	Visibility Visibility
	Shape

	key, masked, secretID []byte
	selfKey, selfSecret   string
}

// ErrNotRoot reports an event that is about something else. Other programs use the same kind.
var ErrNotRoot = errors.New("the event is not a hashtree root")

// ParseRoot reads an event. It does not verify it.
func ParseRoot(e nostr.Event) (Root, error) {
	labelled := slices.ContainsFunc(e.Tags, func(t nostr.Tag) bool { return len(t) >= 2 && t[0] == "l" && t[1] == rootLabel })
	r := Root{RootID: RootID{e.Pubkey, e.Tag("d")}, Event: e}
	switch {
	case e.Kind != KindRoot && e.Kind != KindRootLater, !labelled && e.Tag("l") != "":
		return Root{}, ErrNotRoot
	case eventSize(e) > maxRootSize:
		return Root{}, fmt.Errorf("the root event is over the limit of %d bytes", maxRootSize)
	}
	field := rootFields(e)
	switch r.Deleted = field(tagHash) == ""; {
	case r.Deleted && !labelled:
		return Root{}, ErrNotRoot
	case r.Name == "" || len(r.Name) > MaxRootName:
		return Root{}, fmt.Errorf("a root's name has 1 to %d bytes", MaxRootName)
	case e.CreatedAt < 0 || e.CreatedAt >= maxRootTime:
		return Root{}, errors.New("the root event's time is out of range")
	case r.Deleted:
		return r, nil
	}
	var bad error
	decode := func(name string, sizes ...int) []byte {
		b, err := hex.DecodeString(field(name))
		if err != nil || len(b) > 0 && !slices.Contains(sizes, len(b)) {
			bad = cmp.Or(bad, fmt.Errorf("the root event's %s is not %d bytes in hexadecimal", name, sizes[0]))
		}
		return b
	}
	copy(r.Hash[:], decode(tagHash, keySize))
	r.key, r.masked, r.secretID = decode(tagKey, keySize, 1+keySize), decode(tagMasked, keySize, sealedSize), decode(tagSecretID, secretIDSize)
	r.selfKey, r.selfSecret = field(tagSelfKey), field(tagSelfSecret)
	size, _ := strconv.ParseUint(e.Tag(tagBlob), 10, 32) // a wrong one is found out when the block is read
	r.Shape = Shape{size, e.Tag(tagExec) == "true"}
	switch {
	case bad != nil:
		return Root{}, bad
	case len(r.masked) > 0:
		r.Visibility = LinkVisible
	case r.selfKey != "":
		r.Visibility = Private
	case len(r.key) > 0:
		r.Visibility = Public
	default:
		r.Visibility = Unencrypted
	}
	return r, nil
}

// eventSize counts something for each tag and value, so that empty ones are not free.
func eventSize(e nostr.Event) int {
	size := len(e.Content)
	for _, tag := range e.Tags {
		size += 8
		for _, value := range tag {
			size += 8 + len(value)
		}
	}
	return size
}

// rootFields returns what reads a tag or, in an event with no hash tag, the same from its content.
func rootFields(e nostr.Event) func(name string) string {
	var legacy map[string]json.RawMessage
	if content := strings.TrimSpace(e.Content); e.Tag(tagHash) == "" && json.Unmarshal([]byte(content), &legacy) != nil {
		if b, err := hex.DecodeString(content); err == nil && len(b) == keySize {
			legacy = map[string]json.RawMessage{tagHash: []byte(`"` + content + `"`)}
		}
	}
	return func(name string) string {
		var value string
		_ = json.Unmarshal(legacy[name], &value) // one that is absent or no string counts as empty
		return cmp.Or(e.Tag(name), value)
	}
}

// Supersedes reports whether r takes the place of another version of the name: it is later, or as late with a larger id.
func (r Root) Supersedes(other Root) bool {
	return cmp.Or(cmp.Compare(r.Event.CreatedAt, other.Event.CreatedAt), bytes.Compare(r.Event.ID[:], other.Event.ID[:])) > 0
}

// RootFilter selects the events of some names, and any that pair one's owner with another's name.
func RootFilter(ids ...RootID) nostr.Filter {
	f, names := nostr.Filter{Kinds: []int{KindRoot, KindRootLater}}, []string{}
	for _, id := range ids {
		if !slices.Contains(f.Authors, id.Owner) {
			f.Authors = append(f.Authors, id.Owner)
		}
		if !slices.Contains(names, id.Name) {
			names = append(names, id.Name)
		}
	}
	f.Tags = map[string][]string{"d": names}
	return f
}

// Draft is a version of a name that is yet to be signed.
type Draft struct {
	Name string
	// Time must be past that of the version before, since implementations break ties differently.
	Time int64
	// Deleted points the name nowhere, and the rest is not used.
	Deleted    bool
	Root       hashtree.CID
	Visibility Visibility // not used if Root is not encrypted
	Secret     Secret     // for LinkVisible
	Shape
}

// Sign makes the event. Its tags are in the order that the JavaScript implementation has them.
func (d Draft) Sign(owner nostr.SecretKey, random io.Reader) (Root, error) {
	e := nostr.Event{Kind: KindRoot, CreatedAt: d.Time, Tags: []nostr.Tag{{"d", d.Name}, {"l", rootLabel}}}
	if !d.Deleted {
		e.Tags = append(e.Tags, nostr.Tag{tagHash, d.Root.Hash.String()})
		for i := range len(d.Name) {
			if d.Name[i] == '/' {
				e.Tags = append(e.Tags, nostr.Tag{"l", d.Name[:i]})
			}
		}
		keys, err := d.keyTags(owner, random)
		if e.Tags = append(e.Tags, keys...); err != nil {
			return Root{}, err
		}
		if d.BlobSize > 0 {
			e.Tags = append(e.Tags, nostr.Tag{tagBlob, strconv.FormatUint(d.BlobSize, 10)})
		}
		if d.Executable {
			e.Tags = append(e.Tags, nostr.Tag{tagExec, "true"})
		}
	}
	e, err := owner.Sign(e)
	if err != nil {
		return Root{}, err
	}
	return ParseRoot(e)
}
