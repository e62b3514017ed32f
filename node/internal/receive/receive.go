// Package receive is a static web page that fetches a hashtree from peers over WebRTC, verifies it and saves it.
// It needs nothing of the server that it comes from, which never sees the link: that is in the URL's fragment.
package receive

import (
	"embed"
	"errors"
	"io/fs"
	"net/http"
	"net/url"
	"strings"
)

// Path is where a node serves the page.
const Path = "/receive/"

//go:embed page
var embedded embed.FS

// Files returns the page: index.html, and all that it loads.
func Files() fs.FS {
	files, _ := fs.Sub(embedded, "page") // fails only for a malformed name
	return files
}

// Before serves the page at Path, and passes other requests to next.
func Before(next http.Handler) http.Handler {
	files := http.StripPrefix(Path, http.FileServerFS(Files()))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch h := w.Header(); {
		case r.URL.Path+"/" == Path:
			h.Set("Location", (&url.URL{Path: Path, RawQuery: r.URL.RawQuery}).String())
			w.WriteHeader(http.StatusFound)
		case strings.HasPrefix(r.URL.Path, Path):
			h.Set("Content-Security-Policy", "frame-ancestors 'none'") // the page has the rest, so that it holds on any host
			h.Set("X-Content-Type-Options", "nosniff")
			h.Set("Cache-Control", "no-cache")
			files.ServeHTTP(w, r)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

// CheckURL reports whether text can be where a copy of the page is.
func CheckURL(text string) error {
	if u, err := url.Parse(text); err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || strings.ContainsAny(text, "?# ") {
		return errors.New("give the URL of a copy of the page, as in https://example.org/receive/")
	}
	return nil
}

// URL returns the address at which a page receives a ticket. Each of stun is a server's host:port, by which the browser may get through NAT.
func URL(page, ticket string, stun []string) string {
	if len(stun) > 0 {
		page += "?" + strings.ReplaceAll(url.Values{"stun": stun}.Encode(), "%3A", ":")
	}
	return page + "#" + ticket
}
