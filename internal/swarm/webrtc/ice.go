package webrtc

import (
	"errors"
	"net/url"
	"regexp"
	"strings"

	"github.com/pion/stun/v4"
)

// ICEServer is a STUN or TURN server.
type ICEServer struct {
	URL            string // such as stun:host:3478
	User, Password string // for TURN
}

// ParseICEServer reads stun:host:port or turn:user:password@host:port.
func ParseICEServer(text string) (s ICEServer, _ error) {
	scheme, rest, _ := strings.Cut(text, ":")
	if at := strings.LastIndex(rest, "@"); at >= 0 {
		s.User, s.Password, _ = strings.Cut(rest[:at], ":")
		rest = rest[at+1:]
	}
	s.URL = strings.ToLower(scheme) + ":" + rest
	if s.Host() == "" || strings.HasPrefix(s.URL, "turn") != (s.Password != "") {
		return s, errors.New("it should look like stun:host:3478 or turn:user:password@host:3478")
	}
	return s, nil
}

var strayAfterBracket = regexp.MustCompile(`\][^:]`)

// Host returns the server's name or address, or "" if its URL is malformed.
func (s ICEServer) Host() string {
	// To what has no port, pion adds one and tries again. With text after a closing bracket it would do that until the stack ends.
	if u, err := url.Parse(s.URL); err != nil || strayAfterBracket.MatchString(u.Opaque) {
		return ""
	}
	if uri, err := stun.ParseURI(s.URL); err == nil {
		return uri.Host
	}
	return ""
}
