package blossom

import (
	"net/url"
	"strings"
	"testing"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/wire/nostr"
	"github.com/peer/peer/node/internal/httpd"
	"github.com/peer/peer/node/internal/names"
)

// Each of the HTTP services' settings is kept in its usual form, which must be read as the same again.
func FuzzSettings(f *testing.F) {
	for _, text := range []string{"HTTP://LocalHost:80/a b//", "[::1]:8080", "9090", "https://Files.example.org:443/", nostr.PublicKey{1}.Npub(), strings.Repeat("A1", 32)} {
		f.Add(text)
	}
	parsers := map[string]func(string) (string, error){
		"server": func(text string) (string, error) { return ParseServer(swarm.LAN, text) },
		"npub": func(text string) (string, error) {
			key, err := ParseKey(text)
			return key.Npub(), err
		},
		"owner": func(text string) (string, error) {
			key, err := names.ParseKey(text)
			return key.String(), err
		},
		"directory": names.ParseAddress, "listener": httpd.ParseAddress, "host": httpd.ParseHost,
	}
	f.Fuzz(func(t *testing.T, text string) {
		for what, parse := range parsers {
			if usual, err := parse(text); err == nil {
				if again, err := parse(usual); err != nil || again != usual {
					t.Errorf("the %s %q is read as %q, %v", what, usual, again, err)
				}
			}
		}
		if server, err := ParseServer(swarm.Loopback, text); err == nil {
			if u, err := url.Parse(server); err != nil || !swarm.Loopback.AllowsHost(u.Hostname()) {
				t.Errorf("%q is not on this machine", server)
			}
		}
	})
}
