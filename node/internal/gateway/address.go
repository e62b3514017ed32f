package gateway

import (
	"net/http"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/hashtree"
)

// IndexName is the file that stands for its folder.
const IndexName = "index.html"

// Forms lists the gateway's paths, for a person.
const Forms = "/htree/NHASH/PATH, /htree/NPUB/TREE/PATH, /htree/TICKET/PATH, /dat/KEY/PATH, /hppr/GROUP/API//KEY and /name/NAME/PATH"

// The first segments of the gateway's paths.
const (
	routeTree  = "htree"
	routeDrive = "dat"
	routeRepo  = "hppr"
	routeName  = "name"
)

// Serves reports whether a path is the gateway's. It must get such a path uncleaned, since two slashes together mean something in a link.
func Serves(urlPath string) bool {
	route, _, _ := strings.Cut(strings.TrimPrefix(urlPath, "/"), "/")
	return slices.Contains([]string{routeTree, routeDrive, routeRepo, routeName}, route)
}

// PathOf returns where the gateway has a tree or a drive, or "" for any other link.
func PathOf(l link.Link) string {
	switch {
	case l.System == link.Hashtree && l.IsTicket && l.Root.Type != hashtree.Dir:
		return escape(path.Join("/", routeTree, l.Root.Nhash(), path.Base("/"+l.Root.Name)))
	case l.System == link.Hashtree:
		return escape("/" + routeTree + "/" + l.Root.Nhash() + "/" + l.Path)
	case l.System == link.Hypercore && l.Feed.Kind != link.PlainFeed:
		return escape("/" + routeDrive + "/" + l.Feed.Key.String() + "/" + l.Path)
	}
	return ""
}

func escape(text string) string { return strings.ReplaceAll(url.PathEscape(text), "%2F", "/") }

// address is a URL, read as a link.
type address struct {
	Query
	segments []string // of the path, from the route on; the last is empty after a slash
	// The site takes up so many segments and, if it is named, then those of its name.
	depth int
	named bool
	// withSecret is the same path with a ?k= moved into it, or "".
	withSecret string
}

// oneWord keeps a link's first segment from being the scheme of another kind of link.
var oneWord = regexp.MustCompile(`^[[:alnum:]]+([:+][[:alnum:]]+)?$`)

func parseAddress(u *url.URL) (a address, err error) {
	a.segments, a.depth = strings.Split(u.Path, "/")[1:], 2
	dots := slices.Contains(a.segments, ".") || slices.Contains(a.segments, "..")
	if dots || strings.Contains(strings.ToUpper(u.EscapedPath()), "%2F") {
		return a, refusal{http.StatusBadRequest, "no name is . or .. or has a slash"}
	}
	route, whole := a.segments[0], strings.Join(a.segments[1:], "/")
	word, rest, _ := strings.Cut(whole, "/")
	switch lower := strings.ToLower(word); {
	case route == routeName || route == routeTree && link.IsName(word):
		a.Link, a.depth, a.named = whole, 1, true
		if route == routeName {
			a.Link = "name:" + whole
		}
	case route == routeRepo:
		a.Link, a.depth = "hppr://"+whole, slices.Index(a.segments, "")+1
	case !oneWord.MatchString(word):
		return a, refusal{http.StatusBadRequest, "the forms are " + Forms}
	case route == routeDrive:
		key, version, given := strings.Cut(word, "+")
		a.Link, a.Path = "dat://"+key, rest
		if a.Version, err = strconv.ParseUint(version, 10, 64); given && err != nil {
			return a, fault.Usage.Errorf("a drive's version is a number, as in /dat/KEY+12/")
		}
	case lower == link.Self:
		return a, refusal{http.StatusForbidden, "the gateway does not act as this node; put its npub in place of self"}
	case strings.HasPrefix(lower, "npub1"):
		npub, secret, _ := strings.Cut(word, ":")
		if k := u.Query().Get("k"); k != "" && secret == "" {
			secret, a.withSecret = k, escape("/"+route+"/"+npub+":"+k+"/"+rest)
		}
		if a.Link, a.named = link.Below(npub, rest), true; secret != "" {
			a.Link += "?k=" + url.QueryEscape(secret)
		}
	case link.IsTree(word):
		a.Link = link.Below(word, rest)
	default:
		a.Link, a.Path = word, rest
	}
	return a, link.Check(a.Link)
}

// site returns the segments that all paths of the same tree, drive, API or name begin with.
func (a address) site(name string) []string {
	depth := a.depth
	if a.named {
		depth += strings.Count(name, "/") + 1
	}
	if depth == 0 || depth > len(a.segments) {
		return a.segments
	}
	return a.segments[:depth]
}

// follow returns where a symlink at a leads, relative to a's URL, and reports whether that is inside its site.
func (a address) follow(site []string, target string) (to string, inside bool) {
	here := strings.Join(a.segments[len(site):], "/")
	there := path.Join(strings.Trim(here, "/"), "..", target)
	if here == "" || target == "" || path.IsAbs(target) || there == ".." || strings.HasPrefix(there, "../") {
		return "", false
	}
	up := strings.Count(strings.TrimLeft(here, "/"), "/")
	return strings.Repeat("../", up) + there, true
}
