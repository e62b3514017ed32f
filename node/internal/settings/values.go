package settings

import (
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/peer/peer/internal/swarm/webrtc"
	"github.com/peer/peer/internal/units"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/internal/wire/nostr"
	"github.com/peer/peer/node/internal/network"
)

func setAllow(v *Values, s string) error {
	id, err := wire.ParseNodeID(s[strings.LastIndex(s, "/")+1:]) // an address will do
	if v.Policy.Allow = append(v.Policy.Allow, id); err != nil {
		return fmt.Errorf("%w; `peer id` prints it", err)
	}
	return nil
}

func setPetname(v *Values, s string) error {
	name, npub, _ := strings.Cut(strings.ToLower(s), "=")
	name = strings.TrimSpace(name)
	key, err := nostr.ParseNpub(strings.TrimSpace(npub))
	if err != nil || !link.IsPetname(name) || name == link.Self {
		return errors.New("give a name of letters and digits, other than self, and the whole npub, with no space, as in alice=npub1…")
	} else if old, had := v.Names.Petnames[name]; had && old != key {
		return errors.New("that petname is there twice; keep one")
	} else if v.Names.Petnames == nil {
		v.Names.Petnames = map[string]nostr.PublicKey{}
	}
	v.Names.Petnames[name] = key
	return nil
}

func isUnlimited(s string) bool {
	return slices.Contains([]string{"unlimited", "none", "off"}, strings.ToLower(s))
}

func setRate(into *uint64, s string) error {
	const slowest = 4000 // at which a fragment still passes within a minute or so
	n, ok := units.ParseRate(s)
	if *into = uint64(n); !isUnlimited(s) && (!ok || n > 0 && n < slowest) {
		return errors.New(`give bytes a second from 4kB up, as in "2MB" or "20Mbit", or 0 for no limit`)
	}
	return nil
}

func setPath(to *string, path string) error {
	if *to = path; path != "" && !filepath.IsAbs(path) {
		return errors.New("give the file's full path")
	}
	return nil
}

func setSize(into *uint64, s string) error {
	n, ok := units.ParseSize(s)
	if *into = uint64(n); strings.EqualFold(s, "unlimited") {
		*into = units.Unlimited
	} else if !ok {
		return errors.New(`give a size, as in "10GB" or "512 MiB"`)
	}
	return nil
}

func setCount[N int | uint16](into *N, s string, least, most int) error {
	n, err := strconv.Atoi(s)
	if *into = N(n); err != nil || n < least || n > most {
		return fmt.Errorf("give a whole number from %d to %d", least, most)
	}
	return nil
}

func setDuration(into *time.Duration, s string, least time.Duration) (err error) {
	if *into, err = time.ParseDuration(strings.ToLower(strings.ReplaceAll(s, " ", ""))); err != nil || *into < least {
		return fmt.Errorf(`give a time from %s up, as in "30s" or "2h"`, least)
	}
	return nil
}

func setLevel(v *Values, s string) error {
	if v.LogLevel.UnmarshalText([]byte(s)) != nil {
		return errors.New("use debug, info or warn")
	}
	return nil
}

func setSource(v *Values, s string) error {
	if v.Discovery = append(v.Discovery, strings.ToLower(s)); !slices.Contains(network.Sources, strings.ToLower(s)) {
		return fmt.Errorf("use any of %s", strings.Join(network.Sources, ", "))
	}
	return nil
}

func setTruth(into *bool, s string) error {
	if *into = strings.EqualFold(s, "true"); !*into && !strings.EqualFold(s, "false") {
		return errors.New("use true or false")
	}
	return nil
}

func setPublicIP(v *Values, s string) error {
	if v.PublicIP, _ = netip.ParseAddr(s); s != "" && (!v.PublicIP.Is4() || !v.PublicIP.IsGlobalUnicast()) {
		return errors.New("give an IPv4 address, as in 203.0.113.7")
	}
	return nil
}

func addICE(all *[]webrtc.ICEServer, s string) error {
	server, err := webrtc.ParseICEServer(s)
	*all = append(*all, server)
	return err
}
