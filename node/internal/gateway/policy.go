package gateway

import (
	"errors"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/peer/peer/node/internal/httpd"
)

// Mode says for whom the node fetches what it lacks.
type Mode string

// The modes.
const (
	Off   Mode = "off"   // it serves nothing
	Local Mode = "local" // for nobody
	Auto  Mode = "auto"  // for visitors on this machine
	Open  Mode = "open"  // for anyone
)

// UnmarshalText implements encoding.TextUnmarshaler.
func (m *Mode) UnmarshalText(text []byte) error {
	if *m = Mode(strings.ToLower(string(text))); !slices.Contains([]Mode{Off, Local, Auto, Open}, *m) {
		return errors.New("use auto, local, open or off")
	}
	return nil
}

// Policy is the settings that apply to a request.
type Policy struct {
	Mode    Mode
	Hosts   []string // the names that the listener goes by
	Private bool     // the node has an allow-list, and no visitor can prove an id
}

func (p Policy) admit(r *http.Request, v httpd.Visitor) error {
	switch {
	case p.Mode == Off:
		return refusal{http.StatusNotFound, "the gateway is off"}
	case !httpd.Addressed(r, p.Hosts):
		return refusal{http.StatusForbidden, httpd.Misaddressed}
	case p.Private && !v.Local:
		return refusal{http.StatusForbidden, httpd.Unlisted}
	}
	return nil
}

// ownPagePolicy is for listings and errors, which have no script.
const ownPagePolicy = "default-src 'none'; style-src 'unsafe-inline'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

// sharedPolicy gives a page an origin that is nobody's, and lets it load nothing but its own site.
func sharedPolicy(host string, site []string) string {
	if end := strings.LastIndex(host, "]"); end >= 0 {
		host = "*" + host[end+1:] // a policy cannot name an IPv6 address
	}
	own := host + escape("/"+strings.Join(site, "/")+"/")
	own = "http://" + own + " https://" + own
	return "sandbox allow-scripts allow-forms allow-modals allow-popups allow-downloads allow-pointer-lock; " +
		"default-src " + own + " data: blob: 'unsafe-inline' 'unsafe-eval'; form-action " + own
}

const (
	maxSites     = 1024
	siteLifetime = 24 * time.Hour
)

// sites are those of which a page has been opened. A browser does not say which page wants
// a script or a picture, so they are all that another site's page may have it ask for.
type sites struct {
	mu     sync.Mutex
	opened map[string]time.Time
}

func (s *sites) open(site []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.opened == nil {
		s.opened = map[string]time.Time{}
	}
	if s.opened[strings.Join(site, "/")] = time.Now(); len(s.opened) > maxSites {
		middle := slices.SortedFunc(maps.Values(s.opened), time.Time.Compare)[maxSites/2]
		maps.DeleteFunc(s.opened, func(_ string, at time.Time) bool { return at.Before(middle) })
	}
}

// cover reports whether a path lies in one of them.
func (s *sites) cover(segments []string) bool {
	const deepest = 64 // more than any site's own segments
	s.mu.Lock()
	defer s.mu.Unlock()
	for depth := range min(len(segments), deepest) {
		if time.Since(s.opened[strings.Join(segments[:depth+1], "/")]) < siteLifetime {
			return true
		}
	}
	return false
}
