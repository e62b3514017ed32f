package directory

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/merkle/directory"
)

var (
	signer = directory.NewSigner([32]byte{1})
	update = signer.Update("key", directory.State{Nonce: 1, Owners: directory.Owners{signer.Key()}, Value: []byte("value")})
)

// answering returns a remote whose every answer has these members.
func answering(members string) *Remote {
	return NewRemote(func(_ context.Context, request []byte) ([]byte, error) {
		var r struct{ ID string }
		err := json.Unmarshal(request, &r)
		return fmt.Appendf(nil, `{"jsonrpc":"2.0","id":%q,%s}`, r.ID, members), err
	})
}

func TestAChunkSurvivesTheWire(t *testing.T) {
	updates := rapid.Custom(func(t *rapid.T) directory.Update {
		return directory.Update{Key: rapid.StringN(0, 3, -1).Draw(t, "key"), Signer: signer.Key(), Signature: update.Signature, State: directory.State{
			Nonce: rapid.Uint64().Draw(t, "nonce"), Owners: update.Owners[rapid.IntRange(0, 1).Draw(t, "owners"):], Value: rapid.SliceOf(rapid.Byte()).Draw(t, "value"),
		}}
	})
	testgen.Property(t, func(t *rapid.T) {
		want := directory.Chunk{Header: directory.Header{Time: rapid.Uint64().Draw(t, "time")}, Updates: rapid.SliceOfN(updates, 0, 4).Draw(t, "updates")}
		text, room := encode(chunkShape(&want)), 256
		got, err := answering(`"result":`+string(text)).Chunk(context.Background(), 0)
		if err != nil || !bytes.Equal(got.Encode(), want.Encode()) {
			t.Fatalf("got %+v, %v", got, err)
		}
		for _, u := range want.Updates {
			room += SizeOf(u)
		}
		if len(text) > room {
			t.Fatalf("it takes %d bytes, and was reckoned at %d", len(text), room)
		}
	})
}

func TestAMalformedUpdateIsRefused(t *testing.T) {
	good, key := string(encodeUpdate(update)), signer.Key().String()
	if u, err := ParseUpdate([]byte(strings.Replace(good, `"dmFsdWU"`, `"dmFsdWU="`, 1))); err != nil || u.Verify() != nil {
		t.Fatalf("padding gives %v", err)
	}
	for _, change := range [][2]string{
		{`"key"`, `"Key"`}, {`"nonce":1`, `"nonce":null`}, {`"nonce":1`, `"nonce":1.0`}, {`"nonce":1`, `"nonce":-1`}, {`["` + key + `"]`, `[null]`},
		{`["` + key + `"]`, `{}`}, {key, key[1:]}, {key, "Ag" + strings.Repeat("A", 41)}, {`"dmFsdWU"`, `"dm+/"`}, {`"dmFsdWU"`, `[1]`}, {"}", "}x"},
	} {
		if _, err := ParseUpdate([]byte(strings.Replace(good, change[0], change[1], 1))); !errors.Is(err, fault.Refused) {
			t.Errorf("%s for %s gives %v", change[1], change[0], err)
		}
	}
}

func TestAnAnswerIsSortedByItsData(t *testing.T) {
	header := `"result":{"header":` + string(encode(directory.Header{}))
	for members, want := range map[string]error{
		`"error":{"code":-1,"message":"","data":"retry_later"}`:                   ErrRetryLater,
		`"error":{"code":-1,"message":"","data":{"update_rejected":"\u001b[2J"}}`: Rejection("\x1b[2J"),
		`"error":{"code":-32601,"message":"","data":null}`:                        ErrUnknownMethod,
		`"result":null`:                       fault.Refused,
		header + `,"updates":{}}`:             nil,
		header + `,"updates":{}},"id":"mine"`: fault.Refused,
		header + `,"updates":{"other":[` + string(encodeUpdate(update)) + `]}}`: fault.Refused,
	} {
		if _, err := answering(members).Chunk(t.Context(), 0); !errors.Is(err, want) || strings.Contains(fmt.Sprint(err), "\x1b") {
			t.Errorf("%s gives %q, want %q", members, err, want)
		}
	}
	if _, err := answering(`"result":[`+strings.Repeat("{},", 5*MaxHeaders)+`{}]`).Headers(t.Context(), 0, 1); !errors.Is(err, fault.Refused) {
		t.Errorf("a flood of headers gives %v", err)
	}
}

func TestThePrefixIsDroppedForAServerWithoutIt(t *testing.T) {
	prefixed := 0
	r := NewRemote(func(ctx context.Context, request []byte) ([]byte, error) {
		if bytes.Contains(request, []byte(versionPrefix)) {
			prefixed++
			request = bytes.Replace(request, []byte(versionPrefix), []byte("unknown_"), 1)
		}
		return Answer(ctx, answering(`"result":[]`), request).Body, nil
	})
	for range 3 {
		if _, err := r.Headers(t.Context(), 0, 1); err != nil || prefixed != 1 {
			t.Fatalf("got %v after %d calls with the prefix", err, prefixed)
		}
	}
}

func TestAServicesOwnTroubleIsNotShown(t *testing.T) {
	trouble := errors.New("a secret path")
	broken := NewRemote(func(context.Context, []byte) ([]byte, error) { return nil, trouble })
	reply := Answer(t.Context(), broken, []byte(`{"jsonrpc":"2.0","method":"get_anchor","params":[],"id":1}`))
	if !errors.Is(reply.Hidden, trouble) || bytes.Contains(reply.Body, []byte("secret")) || !bytes.Contains(reply.Body, []byte(retryLater)) {
		t.Errorf("got %s, %v", reply.Body, reply.Hidden)
	}
}

// FuzzRelay passes any request through a relay to a server with any result, which takes every shape both ways.
func FuzzRelay(f *testing.F) {
	for method, c := range map[string][2]any{
		methodPuzzle:  {[]any{}, puzzleShape(new(directory.Puzzle))},
		methodAnchor:  {[]any{}, anchorShape(new(directory.Anchor))},
		methodHeaders: {[]any{0, 1}, headers{{}}},
		methodChunk:   {[]any{0}, chunkShape(&directory.Chunk{Updates: []directory.Update{update}})},
		methodItem:    {[]any{"key"}, itemShape(&Item{Leaf: []byte{1}})},
		methodInsert:  {[]any{updateShape(&update), solutionShape(&directory.Solution{EquiX: []byte{1}})}, nil},
		methodHistory: {[]any{"key", 0}, historyShape(&History{Changes: []Change{{1, update}}})},
	} {
		f.Add([]byte(encode(object{"jsonrpc": version, "method": method, "params": c[0], "id": 1})), string(encode(c[1])))
	}
	f.Fuzz(func(t *testing.T, request []byte, result string) {
		var first response
		body := Answer(t.Context(), answering(`"result":`+result), request).Body
		testgen.Check(t, json.Unmarshal(body, &first))
		if first.Error != nil {
			return
		}
		if again := Answer(t.Context(), answering(`"result":`+string(first.Result)), request).Body; !bytes.Equal(again, body) {
			t.Errorf("%s becomes %s", body, again)
		}
	})
}
