package arbor

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp"
	"github.com/ProtonMail/go-crypto/openpgp/packet"
)

// maxKeyBits bounds what one signature can cost.
const maxKeyBits = 8192

// The tags of the OpenPGP packets that a public key is made of.
const (
	tagSignature = 2
	tagPublicKey = 6
	tagUserID    = 13
	tagSubkey    = 14
	tagAttribute = 17
)

// Key is an identity's public key. It is safe for concurrent use.
type Key struct {
	ring openpgp.EntityList // of one
}

// Key reads the key of an identity. It does not verify the node.
func (n *Node) Key() (*Key, error) {
	if n.Type != Identity {
		return nil, fmt.Errorf("%s is a %s, and no identity", n.ID, n.Type)
	}
	err := screenKey(n.key)
	var e *openpgp.Entity
	if err == nil {
		e, err = openpgp.ReadEntity(packet.NewReader(bytes.NewReader(n.key)))
	}
	if err == nil {
		err = keepOneUser(e)
	}
	if err != nil {
		return nil, fmt.Errorf("its key is not a usable OpenPGP key: %w", err)
	}
	return &Key{openpgp.EntityList{e}}, nil
}

// PublicKey returns an identity's key as OpenPGP writes it.
func (n *Node) PublicKey() []byte { return n.key }

// screenKey refuses, before any of its signatures is checked, what is not one RSA key or would take long.
func screenKey(data []byte) error {
	for packets, first := packet.NewOpaqueReader(bytes.NewReader(data)), true; ; first = false {
		raw, err := packets.Next()
		switch {
		case errors.Is(err, io.EOF) && !first:
			return nil
		case err != nil:
			return err
		case first != (raw.Tag == tagPublicKey):
			return errors.New("it is not one public key")
		case raw.Tag == tagSignature || raw.Tag == tagUserID || raw.Tag == tagAttribute:
			continue
		case !first && raw.Tag != tagSubkey:
			return fmt.Errorf("it has a packet of type %d", raw.Tag)
		}
		parsed, err := raw.Parse()
		key, ok := parsed.(*packet.PublicKey)
		if !ok {
			return cmp.Or(err, errors.New("it has a key that cannot be read"))
		} else if first && (key.Version != 4 || !isRSA(key.PubKeyAlgo)) {
			return errors.New("it is not RSA of version 4")
		} else if bits, _ := key.BitLength(); bits > maxKeyBits && isRSA(key.PubKeyAlgo) || key.PubKeyAlgo == packet.PubKeyAlgoDSA {
			return fmt.Errorf("it has a DSA key, or one of over %d bits", maxKeyBits)
		}
	}
}

func isRSA(a packet.PublicKeyAlgorithm) bool {
	return a == packet.PubKeyAlgoRSA || a == packet.PubKeyAlgoRSASignOnly
}

// keepOneUser settles which self-signature counts. Among equals the library picks by map order, and so would give two verdicts.
func keepOneUser(e *openpgp.Entity) error {
	rank := func(u *openpgp.Identity) []int64 {
		primary := int64(0)
		if is := u.SelfSignature.IsPrimaryId; is != nil && *is {
			primary = 1
		}
		return []int64{-int64(len(u.Revocations)), primary, u.SelfSignature.CreationTime.Unix()}
	}
	var best *openpgp.Identity
	for _, name := range slices.Sorted(maps.Keys(e.Identities)) {
		if u := e.Identities[name]; u.SelfSignature != nil && (best == nil || slices.Compare(rank(u), rank(best)) > 0) {
			best = u
		}
	}
	if best == nil {
		return errors.New("it has no user with a self-signature")
	}
	e.Identities = map[string]*openpgp.Identity{best.Name: best}
	return nil
}

// Fingerprint returns the key's, as OpenPGP programs show it.
func (k *Key) Fingerprint() string { return fmt.Sprintf("%X", k.ring[0].PrimaryKey.Fingerprint) }

// Verify checks a node's signature as of the time that the signature gives, so the verdict never changes.
func (k *Key) Verify(n *Node) error {
	sig, err := n.parseSignature()
	if err != nil {
		return err
	}
	config := &packet.Config{Time: func() time.Time { return sig.CreationTime }}
	if _, err := openpgp.CheckDetachedSignature(k.ring, bytes.NewReader(n.signed), bytes.NewReader(n.signature), config); err != nil {
		return fmt.Errorf("its author did not sign it: %w", err)
	}
	return nil
}

// CheckSignatureForm makes those checks of the signature that need no key.
func (n *Node) CheckSignatureForm() error {
	_, err := n.parseSignature()
	return err
}

var errSignatureForm = errors.New("its signature is not one OpenPGP packet that signs binary data with RSA")

func (n *Node) parseSignature() (*packet.Signature, error) {
	const newHeader, oldHeader, oldLength = 0xc0 | tagSignature, 0x80 | tagSignature<<2, 3
	if s := n.signature; len(s) == 0 || s[0] != newHeader && s[0]&^oldLength != oldHeader {
		return nil, errSignatureForm
	}
	rest := bytes.NewReader(n.signature)
	parsed, err := packet.Read(rest)
	sig, ok := parsed.(*packet.Signature)
	if err != nil || !ok || rest.Len() > 0 || sig.Version != 4 || sig.SigType != packet.SigTypeBinary || !isRSA(sig.PubKeyAlgo) {
		return nil, errSignatureForm
	}
	return sig, nil
}
