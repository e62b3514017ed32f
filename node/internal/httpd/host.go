package httpd

import (
	"errors"
	"net"
	"net/http"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Misaddressed is the answer to a request that is not [Addressed].
const Misaddressed = "ask for it by its IP address or as localhost, or add this name to the setting http_hosts"

// Hostname returns the host that a request was addressed to, in lower case and without a port or brackets.
func Hostname(r *http.Request) string { return hostOf(r.Host) }

func hostOf(authority string) string {
	host, _, err := net.SplitHostPort(authority)
	if err != nil {
		host = authority
	}
	return strings.ToLower(strings.Trim(host, "[]"))
}

var domain = regexp.MustCompile(`^[a-z0-9_-]+(\.[a-z0-9_-]+)*$`)

// ParseHost reads a name that a listener goes by, and passes over any scheme and port.
func ParseHost(text string) (string, error) {
	if _, rest, found := strings.Cut(text, "://"); found {
		text = rest
	}
	if host := hostOf(strings.TrimSuffix(text, "/")); domain.MatchString(host) {
		return host, nil
	}
	return "", errors.New("give a host's name in ASCII, as in files.example.org")
}

// IsLoopback reports whether a host means this machine, whatever DNS says.
func IsLoopback(host string) bool {
	ip, err := netip.ParseAddr(host)
	return host == "localhost" || err == nil && ip.IsLoopback() && !ip.Is4In6()
}

// Addressed reports whether a request's host is an IP address, localhost or one of names. Any other may be a name that a page has pointed here.
// So may 0.0.0.0 and IPv4 written as IPv6, which lead here too, and to which browsers do not say who asks.
func Addressed(r *http.Request, names []string) bool {
	host := Hostname(r)
	ip, err := netip.ParseAddr(host)
	return err == nil && !ip.IsUnspecified() && !ip.Is4In6() || host == "localhost" || slices.Contains(names, host)
}

// ParseAddress reads host:port, a port alone for loopback, or "off", which it returns as "".
func ParseAddress(text string) (string, error) {
	if text = strings.TrimSuffix(strings.TrimPrefix(strings.ToLower(text), "http://"), "/"); text == "off" || text == "" {
		return "", nil
	} else if !strings.Contains(text, ":") {
		text = "127.0.0.1:" + text
	}
	host, port, _ := net.SplitHostPort(strings.Replace(text, "localhost:", "127.0.0.1:", 1))
	_, badHost := netip.ParseAddr(host)
	if _, err := strconv.ParseUint(port, 10, 16); err != nil || badHost != nil && host != "" {
		return "", errors.New(`give an IP address and a port, as in 127.0.0.1:9090, or "off"`)
	}
	return net.JoinHostPort(host, port), nil
}
