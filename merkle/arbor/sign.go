package arbor

import (
	"bytes"
	"crypto/rsa"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp"
	"github.com/ProtonMail/go-crypto/openpgp/packet"
)

// KeyBits is the size of the keys that Arbor's clients make.
const KeyBits = 2048

// Signer is an identity with its secret key. The same input always gives the same node. It is safe for concurrent use.
type Signer struct {
	Identity *Node
	// Secret is the key as OpenPGP writes it, with no passphrase, and as Sprig keeps it.
	Secret []byte

	entity *openpgp.Entity
	public *Key
}

func signingAt(t time.Time) *packet.Config {
	return &packet.Config{Time: func() time.Time { return t }, NonDeterministicSignaturesViaNotation: new(false)}
}

// NewSigner makes an identity, whose key never expires.
func NewSigner(name string, key *rsa.PrivateKey, now time.Time) (*Signer, error) {
	private := packet.NewRSAPrivateKey(now, key)
	e := &openpgp.Entity{PrimaryKey: &private.PublicKey, PrivateKey: private, Identities: map[string]*openpgp.Identity{}}
	user := strings.NewReplacer("(", "", ")", "", "<", "", ">", "", "\x00", "").Replace(name) // which a user id cannot have
	var public, secret bytes.Buffer
	if err := e.AddUserId(user, "Arbor identity key", "", signingAt(now)); err != nil {
		return nil, err
	} else if err := errors.Join(e.Serialize(&public), e.SerializePrivateWithoutSigning(&secret, nil)); err != nil {
		return nil, err
	}
	identity, err := (&Signer{entity: e}).sign(Node{Type: Identity, Name: name, key: public.Bytes()}, now)
	if err != nil {
		return nil, err
	}
	return OpenSigner(identity, secret.Bytes())
}

// OpenSigner joins an identity with its secret key, which may be armoured.
func OpenSigner(identity *Node, secret []byte) (*Signer, error) {
	public, err := identity.Key()
	if err != nil {
		return nil, err
	} else if err := public.Verify(identity); err != nil {
		return nil, err
	}
	read := openpgp.ReadKeyRing
	if len(secret) > 0 && secret[0] < 0x80 {
		read = openpgp.ReadArmoredKeyRing
	}
	ring, err := read(bytes.NewReader(secret))
	switch {
	case err != nil || len(ring) != 1 || ring[0].PrivateKey == nil:
		return nil, errors.New("the secret is not one OpenPGP secret key")
	case !bytes.Equal(ring[0].PrimaryKey.Fingerprint, public.ring[0].PrimaryKey.Fingerprint):
		return nil, errors.New("the secret key is that of another identity")
	case ring[0].PrivateKey.Encrypted:
		return nil, errors.New("the secret key has a passphrase; export it without one")
	}
	return &Signer{identity, secret, ring[0], public}, keepOneUser(ring[0])
}

// NewCommunity signs one.
func (s *Signer) NewCommunity(name string, meta Metadata, now time.Time) (*Node, error) {
	return s.sign(Node{Type: Community, Author: s.Identity.ID, Name: name, Metadata: meta}, now)
}

// NewReply signs a reply to a community or to another reply.
func (s *Signer) NewReply(parent *Node, text string, meta Metadata, now time.Time) (*Node, error) {
	if parent.Type == Identity {
		return nil, errors.New("an identity takes no replies")
	}
	stem := parent.Stem()
	return s.sign(Node{
		Type: Reply, Author: s.Identity.ID, Parent: parent.ID, Metadata: meta, Text: []byte(text),
		Depth: stem.Depth, Community: stem.Community, Conversation: stem.Conversation,
	}, now)
}

func (s *Signer) sign(draft Node, now time.Time) (*Node, error) {
	draft.Created = uint64(max(0, now.UnixMilli()))
	data, err := draft.unsigned()
	if err != nil {
		return nil, err
	}
	if self, _ := s.entity.PrimarySelfSignature(); now.Before(self.CreationTime) { // the clock is behind the one that made the key
		now = self.CreationTime
	}
	var signature bytes.Buffer
	if err := openpgp.DetachSign(&signature, s.entity, bytes.NewReader(data), signingAt(now)); err != nil {
		return nil, fmt.Errorf("the key cannot sign, as when it has expired: %w", err)
	}
	n, err := Parse(appendField(data, openPGP, signature.Bytes()))
	if err == nil && s.public != nil { // an imported secret may have a subkey that the identity lacks
		err = s.public.Verify(n)
	}
	if err != nil {
		return nil, err
	}
	return n, nil
}
