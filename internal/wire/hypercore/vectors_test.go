package hypercore

import (
	"bytes"
	"cmp"
	"reflect"
	"slices"
	"testing"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/wire"
	tree "github.com/peer/peer/merkle/hypercore"
)

// fields has those of every message, as the vectors spell them.
type fields struct {
	Feed, Nonce, ID, Bitfield, Value, Signature testgen.Hex

	Extensions               []string
	Start, End, Block, Bytes uint64
	Hash                     bool
	Nodes                    any
}

func (f fields) message(t *testing.T, kind string) Message {
	one, rest := tree.Range{Start: f.Start, End: cmp.Or(f.End, f.Start+1)}, tree.Range{Start: f.Start, End: cmp.Or(f.End, tree.MaxLength)}
	digest, _ := f.Nodes.(float64)
	nodes, _ := f.Nodes.([]any)
	data := Data{Block: f.Block, Value: f.Value}
	for _, each := range nodes {
		n, _ := each.(map[string]any)
		var hash testgen.Hex
		testgen.Check(t, hash.UnmarshalText([]byte(n["hash"].(string))))
		data.Proof.Nodes = append(data.Proof.Nodes, tree.Node{Index: tree.Index(n["index"].(float64)), Size: uint64(n["size"].(float64)), Hash: tree.Hash(hash)})
	}
	if len(f.Signature) > 0 {
		data.Proof.Signature = (*tree.Signature)(f.Signature)
	}
	return map[string]Message{
		"Handshake": Handshake{f.ID, append([]string(nil), f.Extensions...)}, "Data": data, "Pause": Pause{}, "Resume": Resume{},
		"Have": Have{one, Bitfield(f.Bitfield)}, "Unhave": Unhave{one}, "Want": Want{rest}, "Unwant": Unwant{rest},
		"Request": Request{f.Block, f.Bytes, f.Hash, tree.Digest(digest)}, "Cancel": Cancel{f.Block, f.Bytes, f.Hash},
	}[kind]
}

func TestMessageVectors(t *testing.T) {
	cases := testgen.Vectors[struct {
		Cases []struct {
			Type    string
			Message fields
			Encoded testgen.Hex
		}
	}](t, "messages.json").Cases
	for _, c := range cases {
		if c.Type == "Open" {
			want := Open{tree.DiscoveryKey(c.Message.Feed), Nonce(c.Message.Nonce)}
			if got, err := DecodeOpen(c.Encoded); err != nil || got != want || !bytes.Equal(want.Encode(), c.Encoded) {
				t.Errorf("got %+v, %v", got, err)
			}
			continue
		}
		want := c.Message.message(t, c.Type)
		encoded := want.Append(nil)
		if got, err := (Dialect{}).Decode(encoded); err != nil || !reflect.DeepEqual(got, want) || !bytes.Equal(encoded[1:], c.Encoded) {
			t.Errorf("%+v: got %x and %+v, %v; want %x", want, encoded[1:], got, err, c.Encoded)
		}
	}
	if len(cases) == 0 {
		t.Fatal("no cases")
	}
}

func TestBitfieldVectors(t *testing.T) {
	cases := testgen.Vectors[struct {
		Cases []struct{ Bits, Encoded testgen.Hex }
	}](t, "rle.json").Cases
	for _, c := range cases {
		var want tree.Set
		all := tree.Range{End: 8 * uint64(len(c.Bits))}
		for i := range all.End {
			if c.Bits[i/8]<<(i%8)&0x80 != 0 {
				want.Add(tree.One(i))
			}
		}
		got, covered, whole, err := Bitfield(c.Encoded).Blocks(0, 1<<20)
		if err != nil || !whole || covered != all || !slices.Equal(got, want) || !bytes.Equal(NewBitfield(want, all), c.Encoded) {
			t.Errorf("%x: got %v of %v, %v, and %x", c.Encoded, got, covered, err, NewBitfield(want, all))
		}
	}
	if len(cases) == 0 {
		t.Fatal("no cases")
	}
}

type vectorFrame struct {
	Offset, Size     int
	Channel          Channel
	Kind             string
	Nonce, Plaintext testgen.Hex
	Message          fields
}

type session struct {
	Name      string
	Encrypted bool
	Keys      []testgen.Hex
	AToB      testgen.Hex   `json:"a_to_b"`
	BToA      testgen.Hex   `json:"b_to_a"`
	A         []vectorFrame `json:"a_frames"`
	B         []vectorFrame `json:"b_frames"`
}

// Each capture is split, unsealed and decoded, and then made again byte for byte.
func TestSessionVectors(t *testing.T) {
	sessions := testgen.Vectors[struct{ Sessions []session }](t, "sessions.json").Sessions
	sessions = append(sessions, testgen.Vectors[struct{ Session session }](t, "../../hyperdrive/testdata/hyperdrive.json").Session)
	for _, s := range sessions {
		t.Run(s.Name, func(t *testing.T) {
			for _, step := range []int{1, 7, 1 << 20} {
				s.replay(t, s.AToB, s.A, step)
				s.replay(t, s.BToA, s.B, step)
			}
		})
	}
}

func (s session) replay(t *testing.T, stream []byte, want []vectorFrame, step int) {
	want = slices.DeleteFunc(slices.Clone(want), func(f vectorFrame) bool { return f.Kind == "keepalive" })
	splitter, ciphers := Splitter{Limit: MaxFrameSize}, map[Channel]*Cipher{}
	visit := func(f Frame) (err error) {
		v, again, plain := want[0], AppendFrame(nil, f.Channel, f.Payload), f.Payload
		switch want = want[1:]; {
		case v.Kind == "Open":
			open, err := DecodeOpen(f.Payload)
			testgen.Check(t, err)
			key := s.Keys[slices.IndexFunc(s.Keys, func(k testgen.Hex) bool { return tree.Key(k).Discovery() == open.Feed })]
			ciphers[f.Channel], again = &Cipher{Key: tree.Key(key), Nonce: open.Nonce}, AppendFrame(nil, f.Channel, open.Encode())
		case v.Kind != "close" && s.Encrypted:
			sealer := Sealer{Cipher: *ciphers[f.Channel], Channel: f.Channel}
			plain, err = ciphers[f.Channel].Unseal(nil, f.Payload)
			testgen.Check(t, err)
			sealer.Seal(Other{plain[0], plain[1:]}, 0)
			again = sealer.Output[0].B
		}
		if f.Channel != v.Channel || !bytes.Equal(again, stream[v.Offset:][:v.Size]) {
			t.Fatalf("the frame at %d came out as %x", v.Offset, again)
		}
		if v.Plaintext == nil {
			return nil
		}
		got, err := Dialect{}.Decode(plain)
		if m := cmp.Or(v.Message.message(t, v.Kind), Message(Other{v.Plaintext[0], v.Plaintext[1:]})); !reflect.DeepEqual(got, m) {
			t.Fatalf("at %d: got %+v; want %+v", v.Offset, got, m)
		}
		return err
	}
	for chunk := range slices.Chunk(stream, step) {
		testgen.Check(t, splitter.Split(wire.Wrap(chunk), visit))
	}
	if len(want) > 0 || len(ciphers) == 0 {
		t.Fatalf("%d frames did not come", len(want))
	}
}
