package hppr

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"pgregory.net/rapid"

	"github.com/peer/peer/internal/testgen"
)

var (
	signer = testgen.Must(Derive([]byte("signer")))
	noon   = NewTAI(time.Unix(1_800_000_000, 5))
)

func sealed(data string, extra ...Header) *Packet {
	return testgen.Must(testgen.Must(NewBlob([]byte(data)).At(Coordinate{"g", "a", "k"}, noon, extra)).SealWith(signer, testgen.Stream("aux", 32)))
}

// decode feeds a segment in portions of a size.
func decode(data []byte, size int) (*Packet, error) {
	var s Segment
	for len(data) > 0 && s.Packet == nil {
		n, err := s.Feed(data[:min(size, len(data))])
		if data = data[n:]; err != nil {
			return nil, err
		}
	}
	if s.Packet == nil || len(data) > 0 {
		return nil, io.ErrUnexpectedEOF
	}
	return s.Packet, nil
}

func anyPacket(t *rapid.T) *Packet {
	path := rapid.StringMatching(`[a-cé🖧 ]{1,3}(/[a-c~]{1,3}){0,2}`)
	pieces := rapid.SliceOf(rapid.SampledFrom([]string{"a", "\n", trailerMark, trailerMark[:3], trailerMark[:1], trailerMark[:6], ": ", ":", "\x00"}))
	p := NewBlob([]byte(strings.Join(pieces.Draw(t, "data"), "")))
	var extra Headers
	for _, name := range rapid.SliceOfN(rapid.SampledFrom([]string{"A", "A-B", "+Link", "é"}), 0, 5).Draw(t, "names") {
		extra = extra.With(name, path.Draw(t, "value"))
	}
	p = testgen.Must(p.At(Coordinate{"g", path.Draw(t, "api"), path.Draw(t, "key")}, noon, extra))
	return testgen.Must(p.SealWith(signer, testgen.Stream("aux", 32))).Layer(rapid.SampledFrom([]Kind{Blob, Plex, Seal}).Draw(t, "kind"))
}

func TestEveryFormComesBack(t *testing.T) {
	testgen.Property(t, func(t *rapid.T) {
		p := anyPacket(t)
		full := p.Bytes()
		r := bufio.NewReader(iotest.OneByteReader(bytes.NewReader(full)))
		head := testgen.Must(ReadHead(LinesOf(r), MaxData))
		head.Data = testgen.Must(io.ReadAll(r))
		for _, got := range []*Packet{testgen.Must(Parse(full)), head.Packet, testgen.Must(decode(p.Trailer(), rapid.IntRange(1, 20).Draw(t, "portion")))} {
			if !bytes.Equal(got.Bytes(), full) {
				t.Fatalf("got\n%s\nwant\n%s", got.Bytes(), full)
			}
		}
		if a := testgen.Must(ParseAddress(p.Address().String())); a != p.Address() || !a.Fits(p) {
			t.Fatalf("%s comes back as %s", p.Address(), a)
		}
		at := rapid.IntRange(0, len(full)-1).Draw(t, "at")
		if _, err := Parse(full[:at]); err == nil {
			t.Fatalf("parsed %d of %d bytes", at, len(full))
		}
		full[at] ^= rapid.ByteRange(1, 255).Draw(t, "flip")
		if _, err := Parse(full); err == nil {
			t.Fatalf("parsed a change to byte %d", at)
		}
	})
}

func TestLimitsComeBeforeTheData(t *testing.T) {
	testgen.CapMemory(t, 256)
	head := string(sealed("").Layer(Plex).Head())
	for _, text := range []string{
		strings.Replace(head, "Data-Length: 0\n\n", "Data-Length: 33554433\n", 1),
		strings.Replace(head, "Data-Length: 0\n\n", "Data-Length: 99999999999999999999999\n", 1),
		strings.Split(head, "Key: ")[0] + strings.Repeat("k", MaxLine+1),
		head[:strings.LastIndex(head, Mark)] + strings.Repeat("A: b\n", MaxExtra+1),
	} {
		stream := io.MultiReader(strings.NewReader(text), iotest.ErrReader(errors.New("read on")))
		if _, err := ReadHead(LinesOf(bufio.NewReader(stream)), MaxData); !errors.Is(err, ErrTooLarge) {
			t.Errorf("%.200q: %v", text, err)
		}
	}
	if _, err := decode(slices.Concat([]byte(trailerMark+": B\n"), make([]byte, MaxData+2)), 1<<20); !errors.Is(err, ErrTooLarge) {
		t.Errorf("an endless segment: %v", err)
	}
}

func TestSegments(t *testing.T) {
	whole := string(sealed("data").Trailer())
	if _, err := decode([]byte(strings.Replace(whole, "data\n", "data", 1)), 3); err != nil {
		t.Errorf("without the framing line feed: %v", err)
	}
	if _, err := decode([]byte(strings.Replace(string(sealed("data\n").Trailer()), "data\n", "data", 1)), 3); err != nil {
		t.Errorf("with the last line feed as data: %v", err)
	}
	for _, change := range [][2]string{{"data", "date"}, {"data", trailerMark + "x"}, {"data", trailerMark + ":x"}, {"//k/", "//other/"}, {": S //", ": X //"}, {": S //", ": P //"}} {
		if _, err := decode([]byte(strings.Replace(whole, change[0], change[1], 1)), 3); err == nil {
			t.Errorf("took %q for %q", change[1], change[0])
		}
	}
}

func TestAddresses(t *testing.T) {
	p := sealed("x")
	v, plex := signer.Verifier().String(), "//g/a//k/|/plex/"+string(noon)
	for text, prefix := range map[string]string{
		"//g/a//k": "//g/a//k/|/", "//g/a//k/": "//g/a//k/|/", "//g/a//k/|": "//g/a//k/|/", "//g/a/b//k/#/|/seal/": "//g/a/b//k/#/|/seal/",
		"//g/a//k/|/seal/" + v: "//g/a//k/|/seal/" + v + "/", plex: plex + "/", plex + "/" + p.Plex.String(): plex + "/" + p.Plex.String(),
	} {
		if got := testgen.Must(ParseAddress(text)).Prefix(); got != Prefix(prefix) {
			t.Errorf("%s gives %s", text, got)
		}
	}
	for _, text := range []string{"//", "//g", "//g/", "//g/a", "//g/a/b/", "//g/a//"} {
		if _, err := ParseAddress(text); err == nil || !strings.HasSuffix(string(testgen.Must(ParsePrefix(text))), "/") {
			t.Errorf("%s should be only a prefix", text)
		}
	}
	for _, text := range []string{
		"", "g/a//k", "///a//k", "//g//k", "//g///k", "//g/a///", "//g/a///k", "//g/a//k//", "//g/a//k//j", "//g/a//|", "//g/a//k/|x", "//g/a//k/|//", "//g/a//../k", "//g/a#//k",
		"//g/a//e\u0301", "//g/a//k\n", "//g/a//{k}", "//g/a//k/|/blob", "//g/a//k/|/plex/1", "//g/a//k/|/seal/" + string(noon), "////", "////" + v,
		plex + "/" + p.Seal.String(), plex + "/" + p.Plex.String() + "/x", "//g/a//" + strings.Repeat("k", 129),
	} {
		_, asAddress := ParseAddress(text)
		if _, asPrefix := ParsePrefix(text); asAddress == nil || asPrefix == nil {
			t.Errorf("took %q", text)
		}
	}
	if !p.Address().Newer(p.Layer(Plex).Address()) || testgen.Must(ParseAddress("//g/a//k/|/plex")).Fits(p) || noon.After(noon) <= noon || NewTAI(noon.Time()) != noon {
		t.Error("tips or times are in the wrong order")
	}
}

func TestManifests(t *testing.T) {
	blob := NewBlob(nil).Blob
	want := Manifest{Full: blob}
	want.Append(blob, 5)
	want.Append(sealed("").Plex, 1<<40)
	if got := testgen.Must(sealed("", want.Headers()...).Manifest()); !reflect.DeepEqual(got, want) {
		t.Errorf("got %v", got)
	}
	if _, err := sealed("data", want.Headers()...).Manifest(); err == nil {
		t.Error("took a manifest with data")
	}
	for _, spans := range []string{"1..9", "0..4 5..9", "0..5 4..9", "5..9 0..5", "0..0 0..9", "0..09", "0..+9", "0..8", "..9", "0..99999999999999999999"} {
		extra := Headers{{totalLength, "9"}}
		for span := range strings.FieldsSeq(spans) {
			extra = extra.With(chunkLink, fmt.Sprint(span, " ", blob))
		}
		if _, err := sealed("", extra...).Manifest(); err == nil {
			t.Errorf("took the ranges %s", spans)
		}
	}
}

func FuzzParse(f *testing.F) {
	v := testgen.Vectors[packetVectors](f, "packets.json")
	for _, c := range slices.Concat(v.Valid, v.Invalid, v.Forms) {
		f.Add([]byte(c.Packet))
		f.Add([]byte(c.Trailer))
	}
	f.Add([]byte(sealed("").Address().String()))
	f.Fuzz(func(t *testing.T, data []byte) {
		if thin, err := ParseThin(data); err == nil && thin.Omitted.IsZero() {
			if _, _ = thin.Outer.Manifest(); !bytes.Equal(thin.Outer.Bytes(), data) {
				t.Fatalf("it comes back as %q", thin.Outer.Bytes())
			}
		}
		if p, err := decode(data, 7); err == nil {
			testgen.Must(Parse(p.Bytes()))
		}
		for rest, socket := data, LinesOf(bufio.NewReader(bytes.NewReader(data))); ; {
			want, wrong := LinesIn(&rest)()
			if got, err := socket(); (err == nil) != (wrong == nil) || err == nil && got != want {
				t.Fatalf("a socket's line is %q, %v, and not %q, %v", got, err, want, wrong)
			} else if err != nil {
				break
			}
		}
		if a, err := ParseAddress(string(data)); err == nil && testgen.Must(ParseAddress(a.String())) != a {
			t.Fatalf("it comes back as %s", a)
		}
	})
}
