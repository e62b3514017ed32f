package home

import (
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/peer/peer/internal/durable"
	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/plaintext"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/nostr"
	"github.com/peer/peer/merkle/directory"
	"github.com/peer/peer/merkle/hppr"
)

const (
	identityFile  = "identity"
	oldIdentities = "identity.old"
)

// Identity is a node's keys. All derive from the Nostr key, so one line backs them up.
type Identity struct {
	Nostr nostr.SecretKey
	Node  ed25519.PrivateKey
	Repo  *hppr.Secret
	// Owner signs for the home's names, and Anchor for the directory that it serves.
	Owner, Anchor *directory.Signer
}

// ID returns the node's id.
func (id Identity) ID() wire.NodeID { return wire.NodeID(id.Node[ed25519.SeedSize:]) }

// Identity reads the node's keys, or makes them. The caller holds the lock.
// A file that cannot be read is never replaced.
func (d Dir) Identity() (id Identity, err error) {
	path := d.path(identityFile)
	data, err := durable.ReadFile(disk, path, maxFileSize)
	if errors.Is(err, os.ErrNotExist) {
		if id.Nostr, err = nostr.NewSecretKey(rand.Reader); err == nil {
			err = durable.WriteFile(disk, path, []byte(id.Nostr.Nsec()+"\n"))
		}
	} else if err == nil {
		if id.Nostr, err = nostr.ParseNsec(strings.ToLower(strings.TrimSpace(plaintext.Decode(data)))); err != nil {
			err = fmt.Errorf("%w; restore it from a backup, or delete it for a new identity", err)
		}
	}
	if err != nil {
		return Identity{}, fmt.Errorf("load the key in %q: %w", path, err)
	}
	var seeds [4][ed25519.SeedSize]byte
	for i, use := range [len(seeds)]string{"node", "repository", "name owner", "directory anchor"} {
		seed, err := hkdf.Key(sha256.New, id.Nostr.Bytes(), nil, "peer "+use+" key", ed25519.SeedSize)
		if err != nil {
			return Identity{}, err
		}
		copy(seeds[i][:], seed)
	}
	id.Node, id.Owner, id.Anchor = ed25519.NewKeyFromSeed(seeds[0][:]), directory.NewSigner(seeds[2]), directory.NewSigner(seeds[3])
	id.Repo, err = hppr.Derive(seeds[1][:])
	return id, err
}

// SetIdentity makes a key the node's. Another that is there is refused unless
// replace is set, and then goes to the folder identity.old. The caller holds the lock.
func (d Dir) SetIdentity(key nostr.SecretKey, replace bool) error {
	path := d.path(identityFile)
	old, err := durable.ReadFile(disk, path, maxFileSize)
	switch {
	case errors.Is(err, os.ErrNotExist):
		err = nil
	case err != nil:
	case strings.EqualFold(strings.TrimSpace(plaintext.Decode(old)), key.Nsec()):
		return nil
	case !replace:
		return fault.Refused.Errorf("the home %q has another identity; use --force to replace it, which keeps a copy in %s", d, oldIdentities)
	default:
		if err = durable.MkdirAll(disk, d.path(oldIdentities)); err == nil {
			err = durable.WriteFile(disk, d.path(oldIdentities, time.Now().UTC().Format("2006-01-02T150405.000000")), old)
		}
	}
	if err != nil {
		return err
	}
	return durable.WriteFile(disk, path, []byte(key.Nsec()+"\n"))
}
