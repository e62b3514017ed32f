package hppr

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/merkle/hppr"
)

// The channels between two of our nodes.
const (
	// Protocol stays open, and keeps their repositories in step with the messages below.
	Protocol = "hppr"
	// SessionProtocol is opened when needed, and is the byte stream of one session.
	SessionProtocol = "hppr-session"
)

// MessageType is the first byte of a message on the standing channel. Unknown ones are ignored.
//
// Each side pulls, as the requester of an exchange does, and the lines are an exchange's without their verbs.
type MessageType byte

// The messages, and what follows the type.
const (
	MsgCredential MessageType = iota // a Credential; it comes before any but MsgJoined
	MsgJoined                        // the Proof of a prefix
	MsgFollow                        // a prefix, which both sides then keep in step
	MsgLeave                         // that prefix
	MsgQuestion                      // a prefix, a line feed and a question of package reconcile; one at a time
	MsgAnswer                        // its answer
	MsgRefusal                       // nothing, in place of the answer: the asker may read nothing there
	MsgHave                          // lines of versioned coordinates that are new
	MsgStale                         // a prefix that is worth asking about again
	MsgNeed                          // lines of addresses; each gets, in order, one of the next two
	MsgDeny                          // nothing
	MsgPacket                        // the packet's size as a varint, and its first bytes
	MsgMore                          // its next bytes
)

// Message returns one that keeps body.
func (t MessageType) Message(body []byte) wire.Message {
	return wire.Message{Head: []byte{byte(t)}, Body: body}
}

// PacketMessages cuts a packet into messages with up to so many bytes of its data. Each has a new reference to owner.
func PacketMessages(p *hppr.Packet, piece int, owner *wire.Buffer) (all []wire.Message) {
	head := p.Head()
	head = append(binary.AppendUvarint([]byte{byte(MsgPacket)}, uint64(len(head)+len(p.Data))), head...)
	for rest := p.Data; len(all) == 0 || len(rest) > 0; head = []byte{byte(MsgMore)} {
		n := min(piece, len(rest))
		all, rest = append(all, wire.Message{Head: head, Body: rest[:n], Owner: owner.Retain()}), rest[n:]
	}
	return all
}

// Credential says that a repository's key speaks for a node. The transport proves the node, so it is of no use to another.
type Credential [32 + 64]byte

func credentialDigest(node wire.NodeID) [32]byte { return hppr.Tagged("peer hppr node", node[:]) }

// NewCredential returns that of a node.
func NewCredential(key *hppr.Secret, node wire.NodeID, random io.Reader) (Credential, error) {
	v := key.Verifier()
	sig, err := key.Sign(credentialDigest(node), random)
	return Credential(append(v[:], sig[:]...)), err
}

// Check returns the key, if it speaks for the node.
func (c Credential) Check(node wire.NodeID) (hppr.Verifier, error) {
	if v := hppr.Verifier(c[:32]); v.Verifies(credentialDigest(node), hppr.Signature(c[32:])) {
		return v, nil
	}
	return hppr.Verifier{}, errors.New("its repository's credential is for another node")
}

// Proof shows that a node knows a prefix, to those who know it too. Neither it nor the swarm's topic lets another node make its own.
type Proof [32]byte

// NewProof returns a node's.
func NewProof(prefix hppr.Prefix, node wire.NodeID) Proof {
	return hppr.Tagged("peer hppr prefix", node[:], []byte(prefix))
}

// ParseShared reads a prefix that can be kept in step: one within a group, other than the repository's own.
func ParseShared(text string) (hppr.Prefix, error) {
	prefix, err := hppr.ParsePrefix(text)
	if group := prefix.Parts().Group; err == nil && (group == "" || group == RepoGroup) {
		return "", fmt.Errorf("%s has a repository's own settings, which are never replicated; give a prefix such as //group/", prefix)
	}
	return prefix, err
}
