package repofiles

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/testgen"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/internal/exporter"
)

// liar has one file, and fails for any other. It says that the file is executable.
type liar struct {
	file    *hppr.Packet
	failure error
}

func (l liar) Get(context.Context, hppr.Address) (*hppr.Packet, error) { return l.file, nil }

func (l liar) Headers(_ context.Context, a hppr.Address) (hppr.Head, error) {
	if a.Coordinate != l.file.Coordinate {
		return hppr.Head{}, l.failure
	}
	head := *l.file
	head.Data, head.Extra = nil, hppr.Headers{Executable}
	return hppr.Head{Packet: &head, Size: len(l.file.Data)}, nil
}

var (
	root = hppr.Coordinate{Group: "g", API: "a", Key: "dir"}
	file = testgen.Must(hppr.NewBlob([]byte("text")).At(root.Child("a"), hppr.NewTAI(time.Unix(1e9, 0)), nil))
	both = []hppr.Address{{Coordinate: root.Child("a")}, {Coordinate: root.Child("b")}}
)

func TestAFileIsLeftOutOnlyIfTheRepositorySaysThatThereIsNone(t *testing.T) {
	if f, err := Tree(t.Context(), liar{file, protocol.NotFound.Errorf("nothing")}, root, both); err != nil || len(f.Files) != 1 {
		t.Errorf("got %v, %v", f.Files, err)
	}
	if _, err := Tree(t.Context(), liar{file, fault.NotFound.Errorf("gave up")}, root, both); err == nil {
		t.Error("a timeout passed for that")
	}
	ended, end := context.WithCancel(t.Context())
	end()
	if _, err := Tree(ended, liar{file: file}, root, both); err == nil {
		t.Error("an interruption passed for an empty folder")
	}
}

func TestFalseHeadersAreFoundOut(t *testing.T) {
	source := liar{file: file}
	e := testgen.Must(File(source, testgen.Must(source.Headers(t.Context(), both[0]))))
	err := e.Pieces(t.Context(), 0, e.Size, func(p exporter.Piece) error {
		if held, err := p.Claim(file.Data); held || !errors.Is(err, fault.Refused) {
			t.Errorf("a copy on disk gives %v, %v", held, err)
		}
		_, err := p.Fetch(t.Context())
		return err
	})
	if !errors.Is(err, fault.Refused) {
		t.Errorf("fetching gives %v", err)
	}
}
