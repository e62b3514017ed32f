package relay

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/coder/websocket"
	"go.uber.org/goleak"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/wire/nostr"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func listen(t *testing.T) string {
	s, err := Listen(swarm.Loopback, 0)
	testgen.Check(t, err)
	t.Cleanup(func() { testgen.Check(t, s.Close()) })
	return s.URLs()[0]
}

func signed(t *testing.T, kind int, content string, tags ...nostr.Tag) nostr.Event {
	key, err := nostr.NewSecretKey(testgen.Stream("key", 32))
	testgen.Check(t, err)
	e, err := key.Sign(nostr.Event{Kind: kind, Content: content, Tags: tags})
	testgen.Check(t, err)
	return e
}

func TestOnlyValidEphemeralEventsThatMatchArePassedOn(t *testing.T) {
	c, err := Dial(t.Context(), swarm.Loopback, listen(t), []nostr.Filter{{Kinds: []int{1, 25050}}})
	testgen.Check(t, err)
	defer c.Close()
	forged := signed(t, 25050, "forged")
	forged.CreatedAt++
	for _, e := range []nostr.Event{
		forged, signed(t, 1, "lasting"), signed(t, 25051, "another kind"),
		signed(t, 25050, "expired", nostr.Tag{"expiration", "1"}), signed(t, 25050, "good"),
	} {
		testgen.Check(t, c.Publish(t.Context(), e))
	}
	if e, err := c.Next(t.Context()); e.Content != "good" {
		t.Errorf("got %q, %v", e.Content, err)
	}
}

func TestBadMessagesAreAnswered(t *testing.T) {
	testgen.CapMemory(t, 16)
	ws, _, err := websocket.Dial(t.Context(), listen(t), nil) //nolint:bodyclose // the library does
	testgen.Check(t, err)
	defer ws.CloseNow() //nolint:errcheck // the server has closed it
	say := func(text string) string {
		_ = ws.Write(t.Context(), websocket.MessageText, []byte(text)) // the read fails too
		_, reply, _ := ws.Read(t.Context())
		return string(reply)
	}
	for i := range MaxSubscriptions {
		if got := say(`["REQ","` + strings.Repeat("s", i+1) + `",{}]`); !strings.HasPrefix(got, `["EOSE"`) {
			t.Fatalf("got %s", got)
		}
	}
	for text, want := range map[string]string{`junk`: `["NOTICE"`, `["REQ","one more",{}]`: `["CLOSED"`, `["EVENT",{}]`: `["OK","` + strings.Repeat("0", 64) + `",false`} {
		if got := say(text); !strings.HasPrefix(got, want) {
			t.Errorf("%s gives %s", text, got)
		}
	}
	if got := say(strings.Repeat(" ", nostr.MaxMessageSize+2)); got != "" {
		t.Errorf("a message over the limit gives %s", got)
	}
}

func TestRedirectsAreNotFollowed(t *testing.T) {
	server := httptest.NewServer(http.RedirectHandler(strings.Replace(listen(t), "ws", "http", 1), http.StatusFound))
	defer server.Close()
	if c, err := Dial(t.Context(), swarm.Loopback, strings.Replace(server.URL, "http", "ws", 1), nil); err == nil {
		c.Close()
		t.Error("reached a relay that nobody named")
	}
}

func TestCheckURL(t *testing.T) {
	for url, want := range map[string]error{
		"ws://127.0.0.1:1": nil, "ws://LOCALHOST": nil, "wss://relay.example": fault.Refused, "ws://192.0.2.1": fault.Refused,
		"http://127.0.0.1": fault.Usage, "127.0.0.1:1": fault.Usage,
	} {
		if err := CheckURL(swarm.Loopback, url); !errors.Is(err, want) {
			t.Errorf("%s gives %v", url, err)
		}
	}
}
