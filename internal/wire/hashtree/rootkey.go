package hashtree

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"errors"
	"fmt"
	"io"

	"github.com/peer/peer/internal/wire/nostr"
	"github.com/peer/peer/merkle/hashtree"
)

const (
	keySize      = 32
	secretIDSize = 8
	sealedSize   = 12 + keySize + 16 // an early form of the masked key: nonce, AES-256-GCM and tag
)

// Secret opens every link-visible version of a name. The zero value is none.
type Secret [keySize]byte

// ParseSecret reads the form that Hex writes.
func ParseSecret(text string) (Secret, error) {
	b, err := hex.DecodeString(text)
	if err != nil || len(b) != keySize || Secret(b) == (Secret{}) {
		return Secret{}, errors.New("its secret is not 64 hexadecimal characters, or is all zeros")
	}
	return Secret(b), nil
}

// Hex returns the secret as a link has it.
func (s Secret) Hex() string { return hex.EncodeToString(s[:]) }

func (s Secret) id() []byte {
	sum := sha256.Sum256(s[:])
	return sum[:secretIDSize]
}

// mask is its own inverse.
func (s Secret) mask(key []byte) []byte {
	masked := make([]byte, keySize)
	subtle.XORBytes(masked, key, s[:])
	return masked
}

func (s Secret) unmask(masked []byte) ([]byte, error) {
	if len(masked) == keySize {
		return s.mask(masked), nil
	}
	block, err := aes.NewCipher(s[:])
	if err != nil {
		return nil, err
	}
	gcm, err := cipher.NewGCMWithRandomNonce(block) // which takes the nonce from the front
	if err != nil {
		return nil, err
	}
	return gcm.Open(nil, nil, masked, nil)
}

func (d Draft) keyTags(owner nostr.SecretKey, random io.Reader) (tags []nostr.Tag, err error) {
	toSelf := func(name string, key []byte) {
		sealed, failed := owner.Encrypt(owner.Public(), hex.AppendEncode(nil, key), random)
		tags, err = append(tags, nostr.Tag{name, sealed}), errors.Join(err, failed)
	}
	switch key := d.Root.Key[:]; {
	case !d.Root.Encrypted:
	case d.Visibility == Public:
		tags = []nostr.Tag{{tagKey, hex.EncodeToString(key)}}
	case d.Visibility == Private:
		toSelf(tagSelfKey, key)
	case d.Visibility == LinkVisible && d.Secret != Secret{}:
		tags = []nostr.Tag{{tagMasked, hex.EncodeToString(d.Secret.mask(key))}, {tagSecretID, hex.EncodeToString(d.Secret.id())}}
		toSelf(tagSelfKey, key)
		toSelf(tagSelfSecret, d.Secret[:])
	default:
		err = fmt.Errorf("an encrypted root cannot have the visibility %q, or lacks its secret", d.Visibility)
	}
	return tags, err
}

// Why a root does not open.
var (
	errPrivate     = errors.New("it is private, so only its owner can read it")
	ErrNeedsSecret = errors.New("it can be read only with the secret of its link")
	ErrWrongSecret = errors.New("the link's secret is not the one that it is published with")
)

// Open returns what the name points at. Reader may be nil, and secret zero. If the
// event has no id of its secret, a wrong secret shows only when a block does not decrypt.
func (r Root) Open(reader *nostr.SecretKey, secret Secret) (hashtree.CID, error) {
	key, err := r.key, error(nil)
	switch r.Visibility {
	case Public:
	case Unencrypted:
		return hashtree.CID{Hash: r.Hash}, nil
	case Private:
		if key = r.fromSelf(reader, r.selfKey); key == nil {
			err = errPrivate
		}
	case LinkVisible:
		key, err = r.openLinkVisible(reader, secret)
	}
	if len(key) == 1+keySize && key[0] == 1 { // the version of a convergent key
		key = key[1:]
	}
	if err == nil && len(key) != keySize {
		err = errors.New("its key is of a kind that this version lacks")
	}
	if err != nil {
		return hashtree.CID{}, err
	}
	return hashtree.CID{Hash: r.Hash, Key: hashtree.Key(key), Encrypted: true}, nil
}

func (r Root) openLinkVisible(reader *nostr.SecretKey, secret Secret) ([]byte, error) {
	if secret == (Secret{}) {
		if key := r.fromSelf(reader, r.selfKey); key != nil {
			return key, nil
		} else if secret = r.Secret(reader); secret == (Secret{}) {
			return nil, ErrNeedsSecret
		}
	}
	key, err := secret.unmask(r.masked)
	if err != nil || len(r.secretID) > 0 && !bytes.Equal(r.secretID, secret.id()) {
		return nil, ErrWrongSecret
	}
	return key, nil
}

// Secret returns that of a link-visible root to its owner, if the event holds it. Otherwise it returns zero.
func (r Root) Secret(reader *nostr.SecretKey) Secret {
	if r.Visibility != LinkVisible {
		return Secret{}
	} else if secret := r.fromSelf(reader, r.selfSecret); len(secret) == keySize {
		return Secret(secret)
	} else if key := r.fromSelf(reader, r.selfKey); len(key) == keySize && len(r.masked) == keySize {
		return Secret(Secret(key).mask(r.masked))
	}
	return Secret{}
}

// fromSelf returns a key that the owner encrypted for the owner, or nil.
func (r Root) fromSelf(reader *nostr.SecretKey, sealed string) []byte {
	if reader == nil || reader.Public() != r.Owner {
		return nil
	}
	text, unreadable := reader.Decrypt(r.Owner, sealed)
	key, err := hex.AppendDecode(nil, text)
	if unreadable != nil || err != nil {
		return nil
	}
	return key
}
