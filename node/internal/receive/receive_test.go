package receive

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func TestRoutes(t *testing.T) {
	for path, want := range map[string]string{
		"/receive?stun=a:1":      "Found /receive/?stun=a:1",
		"/receive/":              "OK text/html",
		"/receive/main.js":       "OK text/javascript",
		"/receive/../receive.go": "Not Found",
		"/receiver":              "I'm a teapot",
	} {
		w := httptest.NewRecorder()
		next := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusTeapot) })
		Before(next).ServeHTTP(w, httptest.NewRequestWithContext(t.Context(), http.MethodGet, path, nil))
		if got := http.StatusText(w.Code) + " " + w.Header().Get("Location") + w.Header().Get("Content-Type"); !strings.HasPrefix(got, want) {
			t.Errorf("%s: got %q; want %q", path, got, want)
		}
	}
}

func TestURL(t *testing.T) {
	if got := URL("https://example.org/r/", "peer1x", []string{"192.0.2.1:3478", "stun.example"}); got != "https://example.org/r/?stun=192.0.2.1:3478&stun=stun.example#peer1x" {
		t.Errorf("got %s", got)
	}
	for text, valid := range map[string]bool{"https://example.org/r/": true, "example.org": false, "http://example.org/#x": false, "javascript://x": false} {
		if err := CheckURL(text); (err == nil) != valid {
			t.Errorf("%s: got %v", text, err)
		}
	}
}
