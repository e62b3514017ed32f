package hppr

import (
	"errors"
	"fmt"
	"io"
	"slices"
)

// Packet is a Blob, a Plex or a Seal. Its functions give only packets whose
// hashes and signature hold, unless they say otherwise. Do not change one.
type Packet struct {
	// The hash of each layer. The outer ones are zero if it has no such layer.
	Seal, Plex, Blob Hash

	Signer    Verifier
	Signature Signature

	Coordinate
	TAI   TAI
	Extra Headers

	Data []byte
}

// NewBlob returns the Blob of data, which it keeps. The caller holds data to MaxData, or in a command to its own limit.
func NewBlob(data []byte) *Packet {
	return &Packet{Blob: sum(Blob, appendLength(make([]byte, 0, 32), uint64(len(data))), data), Data: data}
}

// At returns the Plex that puts p's Blob at a coordinate. It sorts the extra headers.
func (p *Packet) At(c Coordinate, t TAI, extra Headers) (*Packet, error) {
	plex := &Packet{Blob: p.Blob, Coordinate: c, Data: p.Data}
	var err error
	if plex.TAI, err = ParseTAI(string(t)); err == nil {
		err = c.Check()
	}
	for _, h := range slices.SortedStableFunc(slices.Values(extra), byName) {
		if err == nil {
			err = h.Check()
		}
		if err == nil {
			err = plex.Extra.extend(h)
		}
	}
	if err != nil {
		return nil, err
	}
	plex.Plex = plex.sumOf(Plex)
	return plex, nil
}

// SealWith returns a Seal around p's Plex. What it signs is the Plex's digest as it is.
func (p *Packet) SealWith(key *Secret, random io.Reader) (seal *Packet, err error) {
	if p.Kind() == Blob {
		return nil, errors.New("a Blob cannot be sealed before it has a coordinate")
	}
	seal = new(*p)
	if seal.Signature, err = key.Sign(p.Plex.Sum, random); err != nil {
		return nil, err
	}
	seal.Signer = key.Verifier()
	seal.Seal = seal.sumOf(Seal)
	return seal, nil
}

// Kind returns that of the outermost layer.
func (p *Packet) Kind() Kind { return p.Hash().Kind }

// Hash returns that of the outermost layer.
func (p *Packet) Hash() Hash {
	if !p.Seal.IsZero() {
		return p.Seal
	} else if !p.Plex.IsZero() {
		return p.Plex
	}
	return p.Blob
}

// Hashes returns that of each layer, from the outermost.
func (p *Packet) Hashes() []Hash {
	all := [...]Hash{p.Seal, p.Plex, p.Blob}
	switch {
	case !p.Seal.IsZero():
		return all[:]
	case !p.Plex.IsZero():
		return all[1:]
	}
	return all[2:]
}

// Layer returns the packet of a kind that is inside p, or else p.
func (p *Packet) Layer(k Kind) *Packet {
	switch {
	case k == Blob:
		return &Packet{Blob: p.Blob, Data: p.Data}
	case k == Plex && p.Kind() == Seal:
		plex := *p
		plex.Seal, plex.Signer, plex.Signature = Hash{}, Verifier{}, Signature{}
		return &plex
	}
	return p
}

// Address returns the versioned coordinate, or for a Blob its hash.
func (p *Packet) Address() Address {
	if p.Kind() == Blob {
		return Address{Hash: p.Blob}
	}
	return Address{p.Coordinate, p.Kind(), p.Signer, p.TAI, p.Hash()}
}

func appendMark(dst []byte, mark string, h Hash) []byte {
	return append(appendToken(append(append(dst, mark...), ": "...), byte(h.Kind), &h.Sum), '\n')
}

// appendOwn appends the headers of a Seal or a Plex, without its markline.
func (p *Packet) appendOwn(dst []byte, k Kind) []byte {
	if k == Seal {
		return Header{"Seal-Sig", p.Signature.String()}.AppendTo(Header{"Seal-By", p.Signer.String()}.AppendTo(dst))
	}
	for _, h := range [...]Header{{"Group", p.Group}, {"API", p.API}, {"Key", p.Key}, {"TAI", string(p.TAI)}} {
		dst = h.AppendTo(dst)
	}
	for _, h := range p.Extra {
		dst = h.AppendTo(dst)
	}
	return dst
}

// appendInner appends what lies between a layer's markline and the data.
func (p *Packet) appendInner(dst []byte, k Kind, size int) []byte {
	if k == Seal {
		dst = appendMark(p.appendOwn(dst, Seal), Mark, p.Plex)
	}
	if k != Blob {
		dst = appendMark(p.appendOwn(dst, Plex), Mark, p.Blob)
	}
	return appendLength(dst, uint64(size))
}

func (p *Packet) sumOf(k Kind) Hash {
	return sum(k, p.appendInner(make([]byte, 0, 512), k, len(p.Data)), p.Data)
}

// Head returns all that comes before the data.
func (p *Packet) Head() []byte { return Head{p, len(p.Data)}.Bytes() }

// Bytes returns the full form.
func (p *Packet) Bytes() []byte { return append(p.Head(), p.Data...) }

// Thin returns the form of a Seal or a Plex that ends with the markline of the packet inside it.
func (p *Packet) Thin() []byte {
	hashes := p.Hashes()
	return appendMark(p.appendOwn(appendMark(make([]byte, 0, 320), Mark, hashes[0]), hashes[0].Kind), Mark, hashes[1])
}

// Verify checks the hash of each layer, and the signature. It is for a packet that was put together from a [Head].
func (p *Packet) Verify() error {
	if err := p.VerifyHashes(); err != nil {
		return err
	}
	if p.Kind() == Seal && !p.Signer.Verifies(p.Plex.Sum, p.Signature) {
		return fmt.Errorf("the signature of %s is not that of %s", p.Seal, p.Signer)
	}
	return nil
}

// VerifyHashes is Verify without the signature, which is enough for a packet that has passed Verify before.
func (p *Packet) VerifyHashes() error {
	for _, h := range slices.Backward(p.Hashes()) {
		if p.sumOf(h.Kind) != h {
			return fmt.Errorf("the %s does not match its hash %s", h.Kind, h)
		}
	}
	return nil
}
