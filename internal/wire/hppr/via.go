package hppr

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode"

	"github.com/peer/peer/internal/fault"
)

// Scheme is a transport.
type Scheme string

// The schemes. QUIB is parsed, and is not supported.
const (
	Auto      Scheme = "auto"
	TCP       Scheme = "tcp"
	WebSocket Scheme = "ws"
	Unix      Scheme = "unix"
	HTTP      Scheme = "http"
	UDP       Scheme = "udp"
	QUIB      Scheme = "quib"
)

var defaultPorts = map[Scheme]uint16{Auto: 4777, TCP: 4777, WebSocket: 4778, HTTP: 80, UDP: 4777, QUIB: 4776}

// Constants of the HTTP and WebSocket transports.
const (
	MediaType     = "protocol/hppr"
	HTTPPath      = "/hppr"
	WebSocketPath = "/"
)

// ErrQUIB is the refusal of that transport.
var ErrQUIB = fault.Usage.Errorf("the QUIB transport is not supported; use tcp+, ws+ or unix+")

// Via is where a repository listens.
type Via struct {
	Scheme Scheme
	Host   string // without brackets; "" in a greeting means that of the connection, and to a listener all
	Port   uint16
	Path   string // of a unix socket, or of an HTTP endpoint that is not at HTTPPath
}

// ParseVia reads scheme+host:port and its shorter forms, any hints after it, and also scheme://host:port.
func ParseVia(text string) (Via, error) {
	v, err := parseVia(strings.TrimSpace(text))
	if err != nil {
		return Via{}, fault.Usage.Errorf("bad via %.80q: %w; the form is tcp+host:port, or unix+/path", text, err)
	}
	return v, nil
}

func parseVia(text string) (v Via, _ error) {
	scheme, rest, named := strings.Cut(text, "://")
	if !named || strings.Contains(scheme, "+") {
		scheme, rest, named = strings.Cut(text, "+")
	}
	if v.Scheme = Scheme(strings.ToLower(scheme)); named && v.Scheme == Unix {
		if v.Path = rest; !strings.HasPrefix(rest, "/") && (len(rest) < 2 || rest[1] != ':') {
			return v, errors.New("a socket's path must be absolute")
		}
		return v, nil
	}
	if !named {
		v.Scheme, rest = Auto, text
	}
	rest, hints, _ := strings.Cut(rest, " ")
	rest, path, _ := strings.Cut(rest, "/")
	host, port := rest, ""
	if i := strings.LastIndexByte(rest, ':'); i > strings.LastIndexByte(rest, ']') {
		host, port = rest[:i], rest[i+1:]
	}
	if bare := Scheme(strings.ToLower(host)); !named && defaultPorts[bare] != 0 {
		v.Scheme, host = bare, ""
	}
	number, err := strconv.ParseUint(cmp.Or(port, strconv.Itoa(int(defaultPorts[v.Scheme]))), 10, 16)
	v.Host, v.Port = strings.ToLower(strings.TrimSuffix(strings.TrimPrefix(host, "["), "]")), uint16(number)
	odd := func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune(".-_:%", r)
	}
	switch {
	case defaultPorts[v.Scheme] == 0:
		return v, fmt.Errorf("there is no scheme %.20q", scheme)
	case rest == "" && !named || strings.ContainsFunc(v.Host, odd) || strings.Contains(v.Host, ":") != (len(v.Host)+2 == len(host)):
		return v, errors.New("the host is missing or malformed")
	case err != nil:
		return v, errors.New("the port is not a number up to 65535")
	case path != "" && v.Scheme != HTTP:
		return v, errors.New("only http takes a path")
	}
	for hint := range strings.FieldsSeq(hints) {
		if given, ok := strings.CutPrefix(hint, "path=/"); ok && v.Scheme == HTTP {
			path = given
		}
	}
	if path != "" && "/"+path != HTTPPath {
		v.Path = "/" + path
	}
	return v, nil
}

// HostPort returns the address to dial.
func (v Via) HostPort() string {
	if strings.Contains(v.Host, ":") {
		return fmt.Sprintf("[%s]:%d", v.Host, v.Port)
	}
	return fmt.Sprintf("%s:%d", v.Host, v.Port)
}

func (v Via) String() string {
	switch {
	case v.Scheme == Unix:
		return "unix+" + v.Path
	case v.Scheme == Auto && defaultPorts[Scheme(v.Host)] == 0:
		return v.HostPort()
	case v.Path != "":
		return fmt.Sprintf("%s+%s path=%s", v.Scheme, v.HostPort(), v.Path)
	}
	return fmt.Sprintf("%s+%s", v.Scheme, v.HostPort())
}

// URL returns the form that --listen and --peer take.
func (v Via) URL() string {
	if v.Scheme == Unix {
		return "unix://" + v.Path
	}
	return fmt.Sprintf("%s://%s%s", v.Scheme, v.HostPort(), v.Path)
}

// Messages reports whether v has the message flow: one public request and one response at a time.
func (v Via) Messages() bool { return v.Scheme == HTTP || v.Scheme == UDP }

// Advertised returns the Transport header of a listener on the network.
func (v Via) Advertised() string {
	hints := "flow=session"
	if v.Scheme == HTTP {
		hints = "flow=message path=" + cmp.Or(v.Path, HTTPPath)
	} else if v.Messages() {
		hints = "flow=message"
	}
	return fmt.Sprintf("%s:%d %s", v.Scheme, v.Port, hints)
}

// MarshalText implements encoding.TextMarshaler. The zero value is empty.
func (v Via) MarshalText() ([]byte, error) {
	if v == (Via{}) {
		return nil, nil
	}
	return []byte(v.String()), nil
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (v *Via) UnmarshalText(text []byte) (err error) {
	if *v = (Via{}); len(text) > 0 {
		*v, err = ParseVia(string(text))
	}
	return err
}
