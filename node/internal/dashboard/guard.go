package dashboard

import (
	"crypto/rand"
	"crypto/subtle"
	"maps"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/peer/peer/node/internal/httpd"
)

// policy lets the page load only its own files, and no script turn text into markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

// passLifetime allows for a browser that is slow to start.
const passLifetime = 2 * time.Minute

// guard refuses a name that someone has pointed at this machine, and a request that another page has made.
// The port is not checked, so that a tunnel may use another.
func guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", policy)
		h.Set("Cross-Origin-Opener-Policy", "same-origin")
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("Referrer-Policy", "same-origin")
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Cache-Control", "no-store")
		origin, site := r.Header.Get("Origin"), r.Header.Get("Sec-Fetch-Site")
		foreign := site == "cross-site" || site == "same-site"
		switch {
		case !httpd.IsLoopback(httpd.Hostname(r)):
			refuse(w, http.StatusForbidden, "the dashboard answers only as 127.0.0.1 or localhost")
		case origin != "" && origin != "http://"+r.Host, foreign && r.URL.Path != "/":
			refuse(w, http.StatusForbidden, "the dashboard answers no other page")
		default:
			next.ServeHTTP(w, r)
		}
	})
}

// keys are what opens the API. They travel in a header, since a cookie would go to every port of the host.
type keys struct {
	token string

	mu     sync.Mutex
	passes map[string]time.Time // when each lapses
}

func newKeys() *keys { return &keys{token: rand.Text(), passes: map[string]time.Time{}} }

func (k *keys) newPass() string {
	k.mu.Lock()
	defer k.mu.Unlock()
	maps.DeleteFunc(k.passes, func(_ string, end time.Time) bool { return time.Now().After(end) })
	pass := rand.Text()
	k.passes[pass] = time.Now().Add(passLifetime)
	return pass
}

func (k *keys) spend(pass string) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	defer delete(k.passes, pass)
	return time.Now().Before(k.passes[pass])
}

func bearer(r *http.Request) string {
	return strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer ")
}

func (k *keys) opens(r *http.Request) bool {
	return subtle.ConstantTimeCompare([]byte(bearer(r)), []byte(k.token)) == 1
}

func (k *keys) require(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if k.opens(r) {
			next.ServeHTTP(w, r)
		} else {
			turnAway(w)
		}
	})
}

// exchange gives the token to whoever has it, or has a pass.
func (k *keys) exchange(w http.ResponseWriter, r *http.Request) {
	if k.opens(r) || k.spend(bearer(r)) {
		reply(w, http.StatusOK, map[string]string{"token": k.token})
	} else {
		turnAway(w)
	}
}

func turnAway(w http.ResponseWriter) {
	w.Header().Set("WWW-Authenticate", "Bearer")
	refuse(w, http.StatusUnauthorized, "this page has no valid token; run `peer open` for a new link")
}
