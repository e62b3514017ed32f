package importer

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"pgregory.net/rapid"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/merkle/hypercore"
)

type appended []string

func (a *appended) commit(blocks ...[]byte) error {
	for _, b := range blocks {
		*a = append(*a, string(b))
	}
	return nil
}

func TestLinesAreCutHoweverTheyArrive(t *testing.T) {
	testgen.Property(t, func(rt *rapid.T) {
		want := rapid.SliceOfN(rapid.SampledFrom([]string{"", "a", "\ufeffcrlf\r", " ", strings.Repeat("x", readSize+1)}), 1, 8).Draw(rt, "lines")
		text := strings.Join(want, "\n")
		if want[len(want)-1] == "" || rapid.Bool().Draw(rt, "ended") {
			text += "\n"
		}
		var got appended
		wrap := rapid.SampledFrom([]func(io.Reader) io.Reader{iotest.HalfReader, iotest.DataErrReader}).Draw(rt, "reader")
		if err := Lines(t.Context(), wrap(strings.NewReader(text)), got.commit); err != nil || !slices.Equal(got, want) {
			rt.Fatalf("got %.20q, %v", got, err)
		}
	})
}

func TestALineIsAppendedBeforeTheNextComes(t *testing.T) {
	r, w := io.Pipe()
	committed := make(chan string)
	go func() {
		for _, line := range []string{"one", "two"} {
			if _, _ = io.WriteString(w, line+"\n"); <-committed != line {
				t.Errorf("%q did not come alone", line)
			}
		}
		_ = w.Close()
	}()
	testgen.Check(t, Lines(t.Context(), r, func(blocks ...[]byte) error {
		committed <- string(bytes.Join(blocks, nil))
		return nil
	}))
}

func TestInputThatIsNotLines(t *testing.T) {
	for text, words := range map[string]string{
		"\xff\xfea\x00\n\x00": "UTF-16",
		"kept\n" + strings.Repeat("x", hypercore.MaxBlockSize+1) + "\nlater\n": "line 2 is over",
	} {
		var got appended
		err := Lines(t.Context(), strings.NewReader(text), got.commit)
		if !errors.Is(err, fault.Refused) || !strings.Contains(err.Error(), words) || len(got) != strings.Count(text, "kept") {
			t.Errorf("got %.20q, %v; want %q", got, err, words)
		}
	}
}

func TestAnInputIsOneBlockIfItFits(t *testing.T) {
	const most = hypercore.MaxBlockSize
	for _, c := range []struct{ input, size, blocks int }{{0, 0, 1}, {most, 0, 1}, {most + 1, 0, 65}, {0, 7, 0}, {70_001, 7, 10_001}, {readSize, 1024, 256}} {
		var got appended
		content := testgen.Bytes("input", c.input)
		if err := Blocks(t.Context(), iotest.HalfReader(bytes.NewReader(content)), c.size, got.commit); err != nil || len(got) != c.blocks || strings.Join(got, "") != string(content) {
			t.Errorf("%+v gives %d blocks, %v", c, len(got), err)
		}
	}
}

func TestAFailedAppendStopsAnEndlessInput(t *testing.T) {
	calls := 0
	err := Blocks(t.Context(), testgen.Stream("endless", 1<<60), 100, func(...[]byte) error {
		calls++
		return io.ErrShortWrite
	})
	if !errors.Is(err, io.ErrShortWrite) || calls != 1 {
		t.Errorf("got %v after %d", err, calls)
	}
}
