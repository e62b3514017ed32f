package blossom

import (
	"net/url"
	"strings"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/wire/nostr"
	"github.com/peer/peer/node/internal/names"
)

// ParseKey reads a Nostr public key, as npub1… or in hexadecimal. It does not quote the text, which may be a secret key.
func ParseKey(text string) (key nostr.PublicKey, _ error) {
	text = strings.ToLower(strings.TrimSpace(text))
	if npub, err := nostr.ParseNpub(text); err == nil {
		return npub, nil
	} else if key.UnmarshalText([]byte(text)) != nil {
		return key, fault.Usage.Errorf("that is not a Nostr public key; give the npub1… that `peer id` prints")
	}
	return key, nil
}

// ParseServer returns the usual form of a server's address, if a network mode allows it.
func ParseServer(mode swarm.Network, text string) (string, error) {
	u, err := names.ParseURL(text)
	if err != nil || u.User != nil || u.RawQuery != "" || u.Fragment != "" {
		return "", fault.Usage.Errorf("a Blossom server's address is a URL with no password or query; give one such as http://127.0.0.1:8080")
	} else if !mode.AllowsHost(u.Hostname()) {
		return "", fault.Refused.Errorf("--network %s does not allow the Blossom server %q", mode, u.Host)
	}
	return (&url.URL{Scheme: u.Scheme, Host: strings.ToLower(u.Host), Path: strings.TrimRight(u.Path, "/")}).String(), nil
}
