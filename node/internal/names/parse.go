package names

import (
	"encoding/hex"
	"net/url"
	"strings"

	"github.com/peer/peer/node/internal/httpd"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/merkle/directory"
)

const wrapping = " \t\r\n\"'<>\ufeff"

// ParseKey reads an owner's key or an anchor key as a user gives it: in base64 of either kind, or in hexadecimal.
func ParseKey(text string) (key directory.PublicKey, _ error) {
	text = strings.Trim(text, wrapping)
	encoded := []byte(strings.NewReplacer("+", "-", "/", "_").Replace(text))
	if raw, err := hex.DecodeString(text); err == nil && len(raw) == len(key) {
		encoded, _ = directory.Bytes(raw).MarshalText() // cannot fail
	}
	if key.UnmarshalText(encoded) != nil || key == (directory.PublicKey{}) {
		return key, fault.Usage.Errorf("that is not a public key, which has 43 characters whose letter case counts; copy the whole key again")
	}
	return key, nil
}

// ParseURL reads where a directory is. Host:port alone means HTTP.
func ParseURL(text string) (*url.URL, error) {
	address := strings.Trim(text, wrapping)
	if !strings.Contains(address, "://") && strings.Contains(address, ":") {
		address = "http://" + address
	}
	u, err := url.Parse(address)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" {
		return nil, fault.Usage.Errorf("%q is not a directory's address; give a URL such as http://127.0.0.1:8080", text)
	}
	return u, nil
}

// ParseAddress reads where to serve, for [Listen].
func ParseAddress(text string) (string, error) {
	address, _ := httpd.ParseAddress(strings.Trim(text, wrapping))
	if address == "" {
		return "", fault.Usage.Errorf("a directory is served at an IP address and a port; give one such as 127.0.0.1:8080, or :8080 for every interface")
	}
	return address, nil
}
