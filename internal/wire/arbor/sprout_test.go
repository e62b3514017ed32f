package arbor

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/peer/peer/internal/testgen"

	"github.com/peer/peer/internal/testforum"
)

func recorded() (stream []byte) {
	for _, step := range testforum.Load[struct {
		Steps []struct {
			Send    string
			Receive struct{ A, B string }
		}
	}]("sprout_transcript").Steps {
		stream = append(stream, step.Send+step.Receive.A+step.Receive.B...)
	}
	return stream
}

// readAll joins the parts of each message.
func readAll(stream []byte, size func() int) (all []Message) {
	var r Reader
	for len(stream) > 0 {
		n := min(size(), len(stream))
		for _, m := range r.Read(stream[:n]) {
			if last := len(all) - 1; last >= 0 && all[last].More {
				m.Nodes, all = append(all[last].Nodes, m.Nodes...), all[:last]
			}
			all = append(all, m)
		}
		stream = stream[n:]
	}
	return all
}

func encodeAll(all []Message) (stream []byte) {
	for _, m := range all {
		if m.Err == nil && !m.More {
			stream = m.AppendTo(stream)
		}
	}
	return stream
}

func TestTheReferencesMessagesSurviveAnyCutAndLooseSpaces(t *testing.T) {
	want, random := recorded(), rand.New(rand.NewPCG(1, 2))
	loose := []byte(strings.NewReplacer("\n", "\r\n", " ", "  ").Replace(string(want)))
	for _, most := range []int{1, 7, 900, 1 << 20} {
		for _, stream := range [][]byte{want, loose} {
			if got := encodeAll(readAll(stream, func() int { return 1 + random.IntN(most) })); !bytes.Equal(got, want) {
				t.Fatalf("in pieces of up to %d it gives %s", most, got)
			}
		}
	}
}

func TestBadInputSpoilsOneMessageOrEndsTheStream(t *testing.T) {
	testgen.CapMemory(t, 32)
	good := strings.TrimPrefix(string(Message{Verb: Announce, Nodes: testforum.Valid("depth2")}.AppendTo(nil)), "announce 0 1\n")
	other := testforum.Valid("depth3")[0].ID.String()
	for text, fatal := range map[string]bool{
		"\n": false, "shout 1 2\n": false, "list x 1 1\n": false, "list 1 1 -1\n": false, "version 1 0\n": false, "subscribe 1 SHA512_B32__x\n": false,
		"query 1 1\nnonsense\n": false, "announce 1 1\n" + strings.Replace(good, "\n", "==\n", 1): false, "announce 1 1\n" + other + good[len(other):]: false,
		"announce 1 4097\n": true, "query 1 18446744073709551615\n": true, "response 1 99999999\n": true,
		strings.Repeat("x", 513): true, "announce 1 1\n" + strings.Repeat("x", maxLine+1): true,
	} {
		all := readAll([]byte(text+"status 7 0\n"), func() int { return 4096 })
		if all[0].Err == nil || errors.Is(all[0].Err, ErrLimit) != fatal || fatal != (len(all) == 1) || !fatal && all[1].Number != 7 {
			t.Errorf("%.40q gives %.200v", text, all)
		}
	}
}

func FuzzReader(f *testing.F) {
	for line := range slices.Chunk(recorded(), 2000) {
		f.Add(line, uint8(50))
	}
	f.Fuzz(func(t *testing.T, stream []byte, size uint8) {
		once := encodeAll(readAll(stream, func() int { return 1 + int(size) }))
		if twice := encodeAll(readAll(once, func() int { return len(once) })); !bytes.Equal(once, twice) {
			t.Fatalf("%q became %q", once, twice)
		}
		_, _, _ = CutNode(stream)
	})
}
