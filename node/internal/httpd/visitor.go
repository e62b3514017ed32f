package httpd

import (
	"net/http"
	"net/netip"
	"strings"

	"github.com/peer/peer/internal/fair"
)

// Unlisted is the answer of a node with an allow-list, since no client of HTTP proves an id.
const Unlisted = "this node speaks only to the nodes on its allow-list"

// Visitor is what a request shows of who made it.
type Visitor struct {
	Source    fair.Source
	Local     bool // it is on this machine, and no proxy
	Sent      bool // a page of another site has had a browser make it; every shared page is one
	Navigates bool // a browser is to show the answer
}

// VisitorOf reads that.
func VisitorOf(r *http.Request) Visitor {
	from, _ := netip.ParseAddrPort(r.RemoteAddr)
	h := r.Header
	proxied := h.Get("Forwarded")+h.Get("X-Forwarded-For")+h.Get("X-Real-IP")+h.Get("Via") != ""
	site, origin := h.Get("Sec-Fetch-Site"), h.Get("Origin")
	return Visitor{
		Source:    fair.SourceOf(from.Addr()),
		Local:     from.Addr().IsLoopback() && IsLoopback(Hostname(r)) && !proxied,
		Sent:      site == "cross-site" || site == "" && origin != "" && origin != "http://"+r.Host,
		Navigates: strings.Contains(h.Get("Accept"), "text/html"),
	}
}
