// Package hashtree is the codec of hashtree's block exchange (HTS-01 section
// 11), and of the Nostr messages that set up its WebRTC connections.
//
// A frame is a type byte and a MessagePack map. One side sends a [Request]; the
// other sends the block as one [Response] or as several fragments, in any
// order, or says nothing. There is no handshake and no request id.
//
// Two of our nodes also exchange [Miss], [Cancel] and [Have], and set a few more
// fields. Stock peers are never sent any of that.
package hashtree

import (
	"errors"
	"fmt"

	"github.com/peer/peer/internal/pack"
	"github.com/peer/peer/internal/wire"
	tree "github.com/peer/peer/merkle/hashtree"
)

// Protocol is the name of the channel that carries frames.
const Protocol = "hashtree"

// Limits and sizes.
const (
	MaxHTL       = 10       // hops-to-live of a new request
	FragmentSize = 32 << 10 // bytes of a block in one frame, as stock peers send them
	maxFragments = 4096     // in one block; MaxBlockSize takes 512 of FragmentSize
)

// Frame types. Later hashtree releases took 02 to 0b, so ours start well above.
const (
	typeRequest  = 0x00 // {h, htl?}, and between our nodes l? and p?
	typeResponse = 0x01 // {h, d, i?, n?}, and between our nodes e?
	typeMiss     = 0x70 // {h, r?}
	typeCancel   = 0x71 // {h}
	typeHave     = 0x72 // {h, f?}
)

// Frame is a Request, Response, Miss, Cancel or Have.
type Frame interface {
	// Encode returns the frame's bytes, which may alias the frame's.
	Encode() wire.Message
}

// Request asks for a block.
type Request struct {
	Hash    tree.Hash
	HTL     uint8 // hops-to-live: 0 means do not forward
	Locate  bool  // answer with a Have in place of the block
	Patient bool  // the sender has other peers, and may be told Busy
}

// Response carries a block, or fragment Index of Count. Nothing about it is verified.
type Response struct {
	Hash         tree.Hash
	Data         []byte
	Index, Count int  // Count is 0 for a whole block
	Encrypted    bool // the sender knows that the block needs a key
}

// Miss says that no block is coming for now. The sender may still answer later.
type Miss struct {
	Hash   tree.Hash
	Reason Reason
}

// Reason is why a Miss was sent. One that is not known counts as Lacking.
type Reason uint8

// The reasons.
const (
	Lacking Reason = iota // it has stopped looking
	Changed               // the block was in a shared file that has since changed
	Pending               // it is looking already, and will send a Have if it finds the block
	Busy                  // it has the block, and has just sent it to another peer
)

// Have says that a block which was located, or missed earlier, can now be asked for.
type Have struct {
	Hash tree.Hash
	Far  bool // the sender does not hold it, but knows the way
}

// Cancel withdraws a request.
type Cancel struct{ Hash tree.Hash }

// begin writes a frame up to and including its hash. Unlike a node's, a
// frame's keys are not in alphabetical order.
func begin(frameType byte, fields int, h tree.Hash) *pack.Writer {
	w := pack.NewWriter(64)
	w.Raw([]byte{frameType})
	w.MapLen(fields)
	w.Text("h").Binary(h[:])
	return w
}

// flag writes one of our own fields, if it is set.
func flag(w *pack.Writer, key string, set bool) {
	if set {
		w.Text(key).Bool(true)
	}
}

func count(present bool, fields int) int {
	if present {
		return fields
	}
	return 0
}

// Encode implements Frame.
func (f Request) Encode() wire.Message {
	w := begin(typeRequest, 2+count(f.Locate, 1)+count(f.Patient, 1), f.Hash)
	w.Text("htl").Uint(uint64(f.HTL))
	flag(w, "l", f.Locate)
	flag(w, "p", f.Patient)
	return wire.Message{Head: w.Bytes()}
}

// Encode implements Frame.
func (f Response) Encode() wire.Message {
	w := begin(typeResponse, 2+count(f.Count > 0, 2)+count(f.Encrypted, 1), f.Hash)
	w.Text("d").BinaryLen(len(f.Data))
	head := len(w.Bytes())
	if f.Count > 0 {
		w.Text("i").Int(int64(f.Index))
		w.Text("n").Int(int64(f.Count))
	}
	flag(w, "e", f.Encrypted)
	return wire.Message{Head: w.Bytes()[:head], Body: f.Data, Tail: w.Bytes()[head:]}
}

// Encode implements Frame.
func (f Miss) Encode() wire.Message {
	w := begin(typeMiss, 1+count(f.Reason != Lacking, 1), f.Hash)
	if f.Reason != Lacking {
		w.Text("r").Uint(uint64(f.Reason))
	}
	return wire.Message{Head: w.Bytes()}
}

// Encode implements Frame.
func (f Cancel) Encode() wire.Message {
	return wire.Message{Head: begin(typeCancel, 1, f.Hash).Bytes()}
}

// Encode implements Frame.
func (f Have) Encode() wire.Message {
	w := begin(typeHave, 1+count(f.Far, 1), f.Hash)
	flag(w, "f", f.Far)
	return wire.Message{Head: w.Bytes()}
}

// Split returns the responses that carry the whole block f in pieces of size bytes.
func (f Response) Split(size int) []Response {
	if len(f.Data) <= size {
		return []Response{f}
	}
	parts := make([]Response, (len(f.Data)+size-1)/size)
	for i := range parts {
		parts[i] = Response{f.Hash, f.Data[i*size : min((i+1)*size, len(f.Data))], i, len(parts), f.Encrypted}
	}
	return parts
}

// ErrUnknownFrame reports a frame of a type that is not ours to read. Ignore it.
var ErrUnknownFrame = errors.New("unknown frame type")

// body is every field of every frame.
type body struct {
	hash, data         []byte
	htl, index, count  uint64
	hasIndex, hasCount bool
	encrypted, far     bool
	locate, patient    bool
	reason             Reason
}

// Decode parses one frame, whose data aliases msg. Unknown keys are skipped.
func Decode(msg []byte) (Frame, error) {
	if len(msg) == 0 || msg[0] > typeResponse && (msg[0] < typeMiss || msg[0] > typeHave) {
		return nil, ErrUnknownFrame
	}
	b := body{htl: MaxHTL}
	if err := b.decode(pack.NewReader(msg[1:])); err != nil {
		return nil, fmt.Errorf("malformed frame: %w", err)
	}
	hash := tree.Hash(b.hash)
	switch msg[0] {
	case typeRequest:
		return Request{hash, uint8(min(b.htl, MaxHTL)), b.locate, b.patient}, nil
	case typeMiss:
		return Miss{hash, b.reason}, nil
	case typeCancel:
		return Cancel{hash}, nil
	case typeHave:
		return Have{hash, b.far}, nil
	}
	switch {
	case b.data == nil:
		return nil, errors.New("malformed frame: a response without data")
	case len(b.data) > tree.MaxBlockSize || b.count > maxFragments:
		return nil, fmt.Errorf("a block is over the limit of %d MiB or %d fragments", tree.MaxBlockSize>>20, maxFragments)
	case b.hasIndex != b.hasCount || b.hasIndex && b.index >= b.count:
		return nil, fmt.Errorf("malformed frame: fragment %d of %d", b.index, b.count)
	}
	return Response{hash, b.data, int(b.index), int(b.count), b.encrypted}, nil
}

func (b *body) decode(r *pack.Reader) error {
	r.Fields(func(key []byte) {
		if r.Peek() == pack.Nil {
			key = nil
		}
		switch string(key) {
		case "h":
			b.hash = r.Binary()
		case "d":
			b.data = r.Binary()
		case "htl":
			b.htl = r.Uint()
		case "i":
			b.index, b.hasIndex = r.Uint(), true
		case "n":
			b.count, b.hasCount = r.Uint(), true
		case "e":
			b.encrypted = string(r.Skip()) == packedTrue
		case "f":
			b.far = string(r.Skip()) == packedTrue
		case "l":
			b.locate = string(r.Skip()) == packedTrue
		case "p":
			b.patient = string(r.Skip()) == packedTrue
		case "r":
			if raw := r.Skip(); len(raw) == 1 && Reason(raw[0]) <= Busy { // a small integer is its own byte
				b.reason = Reason(raw[0])
			}
		default:
			r.Skip()
		}
	})
	if len(b.hash) != len(tree.Hash{}) {
		r.Fail(errors.New("no hash of 32 bytes"))
	}
	return r.End()
}

// packedTrue is compared whole, in case a stock peer has another use for our keys.
const packedTrue = "\xc3"

// Coins are the two probabilistic steps of hops-to-live. They are tossed once
// for each connection: a fresh toss for each request would let a neighbour
// average them away and learn who started a request.
type Coins struct {
	AtMax bool // whether MaxHTL goes down; true half of the time
	AtMin bool // whether 1 goes down; true a quarter of the time
}

// Toss makes coins from random bits.
func Toss(random uint64) Coins { return Coins{AtMax: random&1 == 0, AtMin: random&6 == 0} }

// Decrement returns the hops-to-live to send over the coins' connection.
func (c Coins) Decrement(htl uint8) uint8 {
	if htl == 0 || htl == MaxHTL && !c.AtMax || htl == 1 && !c.AtMin {
		return htl
	}
	return htl - 1
}
