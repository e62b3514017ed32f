package names

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/peer/peer/internal/wire"

	"github.com/peer/peer/internal/directory/client"
	"github.com/peer/peer/internal/directory/server"
	"github.com/peer/peer/internal/directory/testdir"
	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/testgen"
	rpc "github.com/peer/peer/internal/wire/directory"
	"github.com/peer/peer/merkle/directory"
)

func listen(t *testing.T, h http.Handler) *httptest.Server {
	s := httptest.NewServer(h)
	t.Cleanup(s.Close)
	return s
}

func serve(t *testing.T, s rpc.Service) *httptest.Server {
	return listen(t, Handler(s, slog.New(slog.DiscardHandler)))
}

func dial(s *httptest.Server) *rpc.Remote {
	return testgen.Must(Dial(s.URL, s.Client().Transport, time.Minute))
}

func send(t *testing.T, s *httptest.Server, method, body string) (status int, answer []byte) {
	response, err := s.Client().Do(testgen.Must(http.NewRequestWithContext(t.Context(), method, s.URL, strings.NewReader(body))))
	testgen.Check(t, err)
	defer response.Body.Close()
	return response.StatusCode, testgen.Must(io.ReadAll(response.Body))
}

// decoded returns a response with its numbers exact, and without the free text of a parse error.
func decoded(t *testing.T, body []byte) (v map[string]any) {
	d := json.NewDecoder(bytes.NewReader(body))
	d.UseNumber()
	testgen.Check(t, d.Decode(&v))
	if e, ok := v["error"].(map[string]any); ok && e["code"] == json.Number("-32700") {
		delete(e, "data")
	}
	return v
}

func TestTranscript(t *testing.T) {
	v := testgen.Vectors[struct {
		ID    string      `json:"directory_id"`
		Seed  testgen.Hex `json:"directory_secret_seed"`
		Steps []struct {
			Name, Request, Response string
			Now                     int64
			Status                  int
			Commit                  bool
			NextSeed                testgen.Hex `json:"next_seed"`
		}
	}](t, "rpc_transcript.json")
	var seeds []byte
	for _, step := range v.Steps {
		seeds = append(seeds, step.NextSeed...)
	}
	for _, prefix := range []string{`"v1_`, `"`} {
		signer := directory.NewSigner([32]byte(v.Seed))
		d := testdir.Open(t, testdir.Home().DirectoryLog(signer.Key()), func(c *server.Config) {
			c.Signer, c.ID, c.Random, c.NoWork = signer, v.ID, bytes.NewReader(seeds), false
		})
		s := serve(t, d)
		for _, step := range v.Steps {
			if d.Seconds.Store(step.Now); step.Commit {
				testgen.Must(d.Commit())
				continue
			}
			status, got := send(t, s, http.MethodPost, strings.Replace(step.Request, `"v1_`, prefix, 1))
			if status != step.Status || !reflect.DeepEqual(decoded(t, got), decoded(t, []byte(step.Response))) {
				t.Fatalf("%s: got %d %s\nwant %d %s", step.Name, status, got, step.Status, step.Response)
			}
		}
	}
}

func TestANameIsSetThroughAMirrorAndOutlivesTheOrigin(t *testing.T) {
	key, home := testdir.Anchors.Key(), testdir.Home()
	d := testdir.Open(t, testdir.Home().DirectoryLog(key), func(c *server.Config) { c.Now = time.Now })
	origin := serve(t, d)
	m := testgen.Must(server.OpenMirror(home.DirectoryLog(key), server.MirrorConfig{Client: testdir.Client(home), Origin: dial(origin)}))
	ctx, stop := context.WithCancel(t.Context())
	var timers sync.WaitGroup
	defer timers.Wait()
	defer stop()
	unreachable := make(chan struct{})
	gone := sync.OnceFunc(func() { close(unreachable) })
	timers.Go(func() { Commit(ctx, d.Server, 10*time.Millisecond, func(directory.Anchor, error) {}) })
	timers.Go(func() {
		Follow(ctx, m, 10*time.Millisecond, func(_ directory.Anchor, err error) {
			if errors.Is(err, fault.NotFound) {
				gone()
			}
		})
	})
	o := Options()
	o.NoWork = true
	s := testdir.Client(testdir.Home()).Session(dial(serve(t, m)), o)
	testgen.Must(s.Set(t.Context(), testdir.Alice, "alice/photos", client.SetValue([]byte("link"))))
	origin.Close()
	<-unreachable
	if e := testgen.Must(s.Get(t.Context(), "alice/photos")); string(e.Value) != "link" {
		t.Errorf("got %+v", e)
	}
}

func TestTheHandlerRefusesWhatIsNotARequest(t *testing.T) {
	testgen.CapMemory(t, 16)
	s := serve(t, testdir.New(t))
	long := `{"jsonrpc":"2.0","method":"get_anchor","params":[],"id":1}` + strings.Repeat(" ", rpc.MaxRequestSize)
	if status, _ := send(t, s, http.MethodPost, long); status != http.StatusBadRequest {
		t.Errorf("a request over the limit has status %d", status)
	}
	if status, _ := send(t, s, http.MethodGet, ""); status != http.StatusMethodNotAllowed {
		t.Errorf("GET has status %d", status)
	}
}

func TestDialTakesOnlyAnAnswerFromTheServerThatWasNamed(t *testing.T) {
	elsewhere := serve(t, testdir.New(t))
	for want, h := range map[string]http.Handler{
		"status 307": http.RedirectHandler(elsewhere.URL, http.StatusTemporaryRedirect),
		"is busy":    http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) }),
		"over the limit": http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			for block, err := make([]byte, 1<<20), error(nil); err == nil; {
				_, err = w.Write(block)
			}
		}),
	} {
		if _, err := dial(listen(t, h)).Anchor(t.Context()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	for _, address := range []string{"", "127.0.0.1", "tcp://127.0.0.1:80", "http://"} {
		if _, err := Dial(address, nil, time.Minute); !errors.Is(err, fault.Usage) {
			t.Errorf("%q gives %v", address, err)
		}
	}
}

// A peer greets, and then sends the input: as it is, and as one request.
func FuzzChannel(f *testing.F) {
	f.Add([]byte(`{"jsonrpc":"2.0","id":1,"method":"v1_get_anchor","params":[]}`))
	f.Add(make([]byte, rpc.MaxRequestSize+1))
	k := Known{Key: testdir.Anchors.Key(), Client: testdir.Client(testdir.Home()), Copy: testdir.New(f)}
	f.Fuzz(func(t *testing.T, input []byte) {
		var said, heard bytes.Buffer
		testgen.Check(t, errors.Join(writeFrame(&said, k.greeting().Encode()), writeFrame(&said, input)))
		said.Write(input)
		ServeChannel(t.Context(), struct {
			io.ReadCloser
			io.Writer
		}{io.NopCloser(&said), &heard}, func(wire.Topic) (Known, bool) { return k, true })
		testgen.Must(readGreeting(&heard))
		if answer, err := readFrame(&heard, rpc.StockResponseSize); (err == nil) != (len(input) <= rpc.MaxRequestSize) || len(answer) > 0 && !json.Valid(answer) {
			t.Errorf("it answers %.200q, %v", answer, err)
		}
	})
}
