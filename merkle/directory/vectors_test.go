package directory

import (
	"bytes"
	"encoding/json"
	"fmt"
	"testing"

	"github.com/peer/peer/internal/testgen"
)

type hexBytes = testgen.Hex

// fields has the members of every type in the vectors.
type fields struct {
	Header
	Key       string
	Nonce     uint64
	NonceMax  uint64 `json:"nonce_max"`
	Owners    []PublicKey
	Value     Bytes
	ID        string `json:"directory_id"`
	Height    uint64 `json:"last_header_height"`
	Last      Hash   `json:"last_header_hash"`
	OfChunk   Header `json:"header"`
	Updates   map[string][]fields
	Signer    PublicKey `json:"signer_pk"`
	Signature Signature
	Seed      Seed
	Algo      struct{ EquiX struct{ Effort uint64 } }
	UseBefore uint64 `json:"use_before"`
	Solution  json.RawMessage
}

func (f fields) state() State { return State{f.Nonce + f.NonceMax, NewOwners(f.Owners...), f.Value} }

func (f fields) update() Update { return Update{f.Key, f.state(), f.Signer, f.Signature} }

type bcsVectors struct {
	Keys  map[string]struct{ Seed hexBytes }
	Cases []struct {
		Type, Name, Signer string
		BCS                hexBytes
		Hash               Hash
		JSON               fields
	}
	States []struct {
		Name string
		BCS  hexBytes
		OK   *fields
	} `json:"key_state_decode"`
}

func TestBCSVectors(t *testing.T) {
	v := testgen.Vectors[bcsVectors](t, "bcs.json")
	for _, c := range v.Cases {
		var got []byte
		signer := func() *Signer { return NewSigner([32]byte(v.Keys[c.Signer].Seed)) }
		switch f := c.JSON; c.Type {
		case "update":
			got = signer().Update(f.Key, f.state()).Encode()
			if u, err := ParseUpdate(c.BCS); err != nil || u.Verify() != nil || !bytes.Equal(u.Encode(), f.update().Encode()) {
				t.Errorf("%s decodes to %+v, %v", c.Name, u, err)
			}
		case "anchor":
			got = signer().Anchor(f.ID, f.Height, f.Last).Encode()
			if a, err := ParseAnchor(c.BCS); err != nil || !a.SignedBy(signer().Key()) || a != (Anchor{f.ID, f.Height, f.Last, f.Signature}) {
				t.Errorf("the anchor decodes to %+v, %v", a, err)
			}
		case "key_state":
			got = f.state().Encode()
		case "header":
			if got = f.appendTo(nil); f.Hash() != c.Hash {
				t.Errorf("a header has the hash %s, want %s", f.Hash(), c.Hash)
			}
		case "chunk":
			chunk := Chunk{Header: f.OfChunk}
			for _, updates := range f.Updates {
				for _, u := range updates {
					chunk.Updates = append(chunk.Updates, u.update())
				}
			}
			got = chunk.Encode()
		case "pow_seed":
			got = Puzzle{f.Seed, f.Algo.EquiX.Effort, f.UseBefore}.Encode()
		case "pow_solution":
			s := Solution{Seed: f.Seed, Nonce: f.Nonce}
			testgen.Check(t, json.Unmarshal(f.Solution, &s.EquiX))
			got = s.Encode()
		}
		if !bytes.Equal(got, c.BCS) {
			t.Errorf("%s %s is %x, want %x", c.Type, c.Name, got, c.BCS)
		}
	}
	for _, c := range v.States {
		if s, err := ParseState(c.BCS); (err == nil) != (c.OK != nil) || err == nil && !s.Equal(c.OK.state()) {
			t.Errorf("%s decodes to %+v, %v", c.Name, s, err)
		}
	}
}

type step struct {
	Name, Upstream     string
	Path, Root         Hash
	Value, Proof, Data hexBytes
	Left, Right, Hash  Hash
}

type smtVectors struct {
	Data   []step `json:"hash_data"`
	Nodes  []step `json:"hash_node"`
	Verify []step
	Trees  []struct {
		Name          string
		Root          Hash
		Steps, Proofs []step
	}
	Bulk struct {
		N    int
		Root Hash
	}
}

func TestTreeVectors(t *testing.T) {
	v := testgen.Vectors[smtVectors](t, "smt.json")
	for _, c := range v.Data {
		if got := hashData(c.Data); got != c.Hash {
			t.Errorf("data %x has the hash %s", c.Data, got)
		}
	}
	for _, c := range v.Nodes {
		if got := hashNode(c.Left, c.Right); got != c.Hash {
			t.Errorf("the parent of %s and %s is %s", c.Left, c.Right, got)
		}
	}
	for _, c := range v.Trees {
		tree := newTree()
		for i, s := range c.Steps {
			if root := tree.set(t, Leaf{Path: Path(s.Path), Data: s.Value}); root != s.Root {
				t.Fatalf("%s: step %d gives the root %s", c.Name, i, root)
			}
		}
		for _, p := range c.Proofs {
			serial, proof, err := Prove(tree, Path(p.Path))
			root, _ := proof.Root(Path(p.Path), p.Value)
			if err != nil || !bytes.Equal(proof, p.Proof) || !bytes.Equal(tree.data[serial], p.Value) || root != c.Root {
				t.Errorf("%s: the proof of %s is %x, %v", c.Name, p.Path, proof, err)
			}
		}
	}
	for _, c := range v.Verify {
		want := c.Upstream
		if c.Name == "surplus sibling" || c.Name == "explicit zero sibling" {
			want = "malformed"
		}
		root, err := Proof(c.Proof).Root(Path(c.Path), c.Value)
		if (err != nil) != (want == "malformed") || (root == c.Root) != (want == "valid") {
			t.Errorf("%s: got %s, %v, want %s", c.Name, root, err, want)
		}
	}
	if testing.Short() {
		return
	}
	leaves := make([]Leaf, v.Bulk.N)
	for i := range leaves {
		leaves[i] = Leaf{Path: PathOf(fmt.Sprint("key-", i)), Data: bytes.Repeat([]byte{7}, 64)}
	}
	if root := newTree().set(t, leaves...); root != v.Bulk.Root {
		t.Errorf("%d keys have the root %s", len(leaves), root)
	}
}

func TestWorkVectors(t *testing.T) {
	for _, c := range testgen.Vectors[struct {
		Cases []struct {
			Name, Result        string
			Seed                Seed
			Nonce, Effort       uint64 `json:",string"`
			Challenge, Solution hexBytes
		}
	}](t, "pow.json").Cases {
		got := "ok"
		if err := (Solution{c.Seed, c.Nonce, c.Solution}).Verify(c.Effort); err != nil {
			got = err.Error()
		}
		if got != c.Result || !bytes.Equal(c.Seed.challenge(c.Nonce), c.Challenge) {
			t.Errorf("%s: got %s, want %s", c.Name, got, c.Result)
		}
		if c.Name != "effort 1000" {
			continue
		}
		// Only the second worker's nonce is good, and it counts even though the first has given up.
		s, ok := Puzzle{Seed: c.Seed, Effort: c.Effort}.Solve(c.Nonce-1, 2, func() bool { return false })
		if !ok || s.Nonce != c.Nonce || !bytes.Equal(s.EquiX, c.Solution) {
			t.Errorf("solving gives %+v, %v", s, ok)
		}
	}
}
