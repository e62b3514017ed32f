package webrtc

import (
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"strings"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/wire"
)

// Two of our nodes each send one message on a channel that the offerer opens:
// their Ed25519 key, and its signature over proofContext, their own DTLS
// fingerprint and the other's. A man in the middle holds two connections with
// other fingerprints, so he cannot pass a proof from one to the other.
const (
	proofLabel   = "peer-id/1"
	proofContext = "peer webrtc id 1\x00"
)

func statement(signer, other []byte) []byte {
	return append(append([]byte(proofContext), signer...), other...)
}

func makeProof(key ed25519.PrivateKey, ours, theirs []byte) wire.Message {
	return wire.Message{Head: key[ed25519.SeedSize:], Body: ed25519.Sign(key, statement(ours, theirs))}
}

func checkProof(proof, ours, theirs []byte) (wire.NodeID, error) {
	const n = ed25519.PublicKeySize
	if len(proof) != n+ed25519.SignatureSize || !ed25519.Verify(proof[:n], statement(theirs, ours), proof[n:]) {
		return wire.NodeID{}, errors.New("its signature is not for this connection")
	}
	return wire.NodeID(proof[:n]), nil
}

func (c *conn) proveIDs(ctx context.Context) (id wire.NodeID, err error) {
	var opened <-chan swarm.Channel = c.proof
	if c.offerer {
		if opened, err = c.create(proofLabel); err != nil {
			return id, err
		}
	}
	ch, err := c.await(ctx, opened)
	if err != nil {
		return id, err
	}
	// The channel stays open: closing it could overtake our proof.
	defer context.AfterFunc(ctx, func() { _ = ch.Close() })()
	ours, theirs, err := c.fingerprints()
	if err == nil {
		err = ch.Send([]wire.Message{makeProof(c.t.cfg.Key, ours, theirs)})
	}
	if err != nil {
		return id, err
	}
	proof, err := ch.Receive()
	if err != nil {
		return id, err
	}
	defer proof.Release()
	return checkProof(proof.B, ours, theirs)
}

// fingerprints returns the SHA-256 of the certificates that DTLS really used.
func (c *conn) fingerprints() (ours, theirs []byte, err error) {
	dtls := c.pc.SCTP().Transport()
	local, err := dtls.GetLocalParameters()
	if err != nil {
		return nil, nil, err
	}
	for _, f := range local.Fingerprints {
		if sum := sha256.Sum256(dtls.GetRemoteCertificate()); f.Algorithm == "sha-256" {
			ours, err = hex.DecodeString(strings.ReplaceAll(f.Value, ":", ""))
			return ours, sum[:], err
		}
	}
	return nil, nil, errors.New("our certificate has no SHA-256 fingerprint")
}
