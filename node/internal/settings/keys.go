// Package settings is config.toml: its keys, their defaults, and where each value came from.
package settings

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"strings"
	"time"

	"github.com/peer/peer/internal/directory/client"
	"github.com/peer/peer/internal/directory/server"
	"github.com/peer/peer/internal/replication/hashtree"
	"github.com/peer/peer/internal/repository"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/swarm/libp2p"
	"github.com/peer/peer/internal/swarm/relay"
	"github.com/peer/peer/internal/wire/nostr"
	"github.com/peer/peer/merkle/directory"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/internal/blossom"
	"github.com/peer/peer/node/internal/gateway"
	"github.com/peer/peer/node/internal/httpd"
	"github.com/peer/peer/node/internal/names"
	"github.com/peer/peer/node/internal/network"
	"github.com/peer/peer/node/internal/receive"
	"github.com/peer/peer/node/repo/route"
)

// Values are the settings, as the node uses them.
type Values struct {
	network.Options
	HTTP     string // "" for none
	Store    store.Limits
	Up, Down uint64 // bytes a second; 0 for no limit
	Forwards int
	LogLevel slog.Level
	Repo     Repo
	Names    Names

	Gateway   gateway.Mode
	HTTPHosts []string
	Blossom   Blossom

	ReceivePage string // "" for the node's own
}

// Blossom are the servers that the home uses, and who may write to its own.
type Blossom struct {
	Servers []string
	Writers []nostr.PublicKey
}

// Repo are the settings of the HPPR repository.
type Repo struct {
	AnonymousQuota   uint64 // bytes a day
	Origins          []string
	Root             route.Root
	PrivateUpstreams bool
}

// Names are the settings of the name directory that the home uses, and of one that it serves.
type Names struct {
	URLs            []string
	AnchorKey       directory.PublicKey // zero for none
	MaxAge, Refresh time.Duration
	Petnames        map[string]nostr.PublicKey // for the owners of mutable roots

	Serve, Mirror, SingleUse bool
	Address                  string
	Effort                   int
	Interval                 time.Duration
}

type shape int

const (
	text    shape = iota
	literal       // a number or a truth value, which has no quotes
	list
)

type key struct {
	name    string
	shape   shape
	live    bool // a running node takes it up
	initial []string
	help    string
	set     func(v *Values, item string) error // once for each item of a list
}

func one(value string) []string { return []string{value} }

var keys = []key{
	{"network", text, false, one("lan"), "How far the node reaches: loopback, lan or public.",
		func(v *Values, s string) error { return v.Mode.UnmarshalText([]byte(s)) }},
	{"peers", list, true, nil, "Nodes to stay connected to, such as your group's hub, as `peer run` prints them.",
		func(v *Values, s string) error { return extend(&v.Standing.Peers, s, network.Reach{Peers: one(s)}) }},
	{"relays", list, true, nil, "Nostr relays on which to meet WebRTC peers, and to publish and look up names.",
		func(v *Values, s string) error { return extend(&v.Standing.Relays, s, network.Reach{Relays: one(s)}) }},
	{"petnames", list, true, nil, `Short names for the owners in htree:// links, as in "alice=npub1…".`, setPetname},
	{"allow", list, true, nil, "The ids of the only nodes to speak to. If it is empty, any peer may connect.", setAllow},
	{"upload_limit", text, true, one("0"), `Bytes a second to all peers together, as in "2MB" or "20Mbit". 0 is no limit.`,
		func(v *Values, s string) error { return setRate(&v.Up, s) }},
	{"download_limit", text, true, one("0"), "The same, from all peers.",
		func(v *Values, s string) error { return setRate(&v.Down, s) }},
	{"max_connections", literal, true, one(fmt.Sprint(swarm.DefaultMaxConns)), "How many peers to be connected to. Those that are named come first.",
		func(v *Values, s string) error { return setCount(&v.Policy.MaxConns, s, 1, 4096) }},
	{"forward_limit", literal, true, one(fmt.Sprint(hashtree.MaxForwards)), "How many of one peer's hashtree requests to pass on at a time. 0 passes on none.",
		func(v *Values, s string) error { return setCount(&v.Forwards, s, 0, hashtree.MaxForwards) }},
	{"quota", text, true, one(fmt.Sprint(store.DefaultQuota>>30, "GiB")), `How much to keep of what is not pinned, shared or joined, or "unlimited".`,
		func(v *Values, s string) error { return setSize(&v.Store.Quota, s) }},
	{"min_free", text, true, one("0"), "Free space to leave on the store's disk, if more than the 256 MiB that is always left.",
		func(v *Values, s string) error { return setSize(&v.Store.MinFree, s) }},
	{"log_level", text, true, one("info"), "What the log gets: debug, info or warn.", setLevel},
	{"gateway", text, true, one(string(gateway.Auto)), "For whom the HTTP gateway fetches what the home lacks: auto for this machine, local for nobody, open for anyone; or off.",
		func(v *Values, s string) error { return v.Gateway.UnmarshalText([]byte(s)) }},
	{"http_hosts", list, true, nil, "The names by which the HTTP listener may be asked, beside IP addresses and localhost.",
		func(v *Values, s string) error {
			host, err := httpd.ParseHost(s)
			v.HTTPHosts = append(v.HTTPHosts, host)
			return err
		}},
	{"discovery", list, false, network.Sources, "Where to learn of peers.", setSource},
	{"transports", list, false, network.Transports, "How to connect.",
		func(v *Values, s string) error { return extend(&v.Transports, s, network.Reach{Transports: one(s)}) }},
	{"listen", list, false, nil, `Where to accept stock peers, as in "hypercore=tcp://:3282" or "hppr=tcp://:4777".`,
		func(v *Values, s string) error { return extend(&v.Standing.Listen, s, network.Reach{Listen: one(s)}) }},
	{"tls_cert", text, false, one(""), "The PEM file with the certificate chain for an arbor=tls:// listener. A renewed one is taken up at once.",
		func(v *Values, s string) error { return setPath(&v.Certificate.Chain, s) }},
	{"tls_key", text, false, one(""), "The PEM file with its private key, if that is another.",
		func(v *Values, s string) error { return setPath(&v.Certificate.Key, s) }},
	{"http", text, false, one("127.0.0.1:0"), `Where to serve the gateway, Blossom, /metrics and /health, or "off". A port of 0 is picked once, and remembered.`,
		func(v *Values, s string) (err error) {
			v.HTTP, err = httpd.ParseAddress(s)
			return err
		}},
	{"port", literal, false, one("0"), "The TCP and UDP port of libp2p.",
		func(v *Values, s string) error {
			err := setCount(&v.Fixed.TCP, s, 0, math.MaxUint16)
			v.Fixed.QUIC = v.Fixed.TCP
			return err
		}},
	{"relay_port", literal, false, one("0"), "The TCP port of the node's Nostr relay.",
		func(v *Values, s string) error { return setCount(&v.Fixed.Relay, s, 0, math.MaxUint16) }},
	{"hub", literal, false, one("false"), "Serve the DHT, a circuit relay, and STUN and TURN, as `peer run --hub` does.",
		func(v *Values, s string) error { return setTruth(&v.Hub, s) }},
	{"turn_port", literal, false, one("0"), "The UDP port of a hub's STUN and TURN.",
		func(v *Values, s string) error { return setCount(&v.Fixed.TURN, s, 0, math.MaxUint16) }},
	{"public_address", text, false, one(""), "An IPv4 address that leads to this machine on the same ports, if no interface has it.", setPublicIP},
	{"ice_servers", list, false, nil, `STUN and TURN servers of your own, as in "stun:host:3478" or "turn:user:password@host:3478".`,
		func(v *Values, s string) error { return addICE(&v.ICE, s) }},
	{"blossom_servers", list, true, nil, "Blossom servers to push to, and to fetch from when peers do not deliver.",
		func(v *Values, s string) error {
			server, err := blossom.ParseServer(swarm.Public, s)
			v.Blossom.Servers = append(v.Blossom.Servers, server)
			return err
		}},
	{"blossom_writers", list, true, nil, "The npubs that may upload to this node's Blossom server, beside its own.",
		func(v *Values, s string) error {
			writer, err := blossom.ParseKey(s)
			v.Blossom.Writers = append(v.Blossom.Writers, writer)
			return err
		}},
	{"receive_page", text, true, one(""), "The URL of your own copy of the page that receives in a browser, for `peer share` to print.",
		func(v *Values, s string) error {
			if v.ReceivePage = s; s == "" {
				return nil
			}
			return receive.CheckURL(s)
		}},
	{"hppr_anonymous_quota", text, true, one(fmt.Sprint(repository.DefaultAnonymousQuota>>20, "MiB")), "How much a day those who are no members may store in the repository, all together.",
		func(v *Values, s string) error { return setSize(&v.Repo.AnonymousQuota, s) }},
	{"hppr_origins", list, false, nil, `The hosts whose web pages may use the repository's WebSocket listener, as in "app.example:8080".`,
		func(v *Values, s string) error {
			_, host, _ := strings.Cut(s, "://")
			v.Repo.Origins = append(v.Repo.Origins, strings.TrimSuffix(cmp.Or(host, s), "/"))
			return nil
		}},
	{"hppr_root", text, true, one(""), "The via of the repository at which public HPPR routes and names begin.",
		func(v *Values, s string) error { return v.Repo.Root.Via.UnmarshalText([]byte(s)) }},
	{"hppr_root_keys", list, true, nil, "The verifiers that speak for that root.",
		func(v *Values, s string) error {
			key, err := hppr.ParseVerifier(s)
			v.Repo.Root.Keys = append(v.Repo.Root.Keys, key)
			return err
		}},
	{"hppr_root_verifier", text, true, one(""), "The verifier that the root's repository must have, if any.",
		func(v *Values, s string) error { return v.Repo.Root.Verifier.UnmarshalText([]byte(s)) }},
	{"hppr_private_upstreams", literal, true, one("false"), "Follow public routes that lead to this machine or a private network.",
		func(v *Values, s string) error { return setTruth(&v.Repo.PrivateUpstreams, s) }},
	{"directory", list, true, nil, "The URL of the name directory to use, and then those of any mirrors.",
		func(v *Values, s string) error {
			_, err := names.ParseURL(s)
			v.Names.URLs = append(v.Names.URLs, s)
			return err
		}},
	{"anchor_key", text, true, one(""), "The key that signs for that directory, as `peer name serve` prints it.",
		func(v *Values, s string) (err error) {
			if s != "" {
				v.Names.AnchorKey, err = names.ParseKey(s)
			}
			return err
		}},
	{"name_max_age", text, true, one("0"), `Refuse an answer about a name that is older than this, as in "1h". 0 takes any age.`,
		func(v *Values, s string) error { return setDuration(&v.Names.MaxAge, s, 0) }},
	{"name_refresh", text, true, one("5s"), "How often to look a joined name up again.",
		func(v *Values, s string) error { return setDuration(&v.Names.Refresh, s, names.MinInterval) }},
	{"directory_serve", text, false, one("off"), "What a running node serves: off, origin for a directory of its own, or mirror for a copy of the one that it uses.",
		func(v *Values, s string) error {
			v.Names.Mirror = strings.EqualFold(s, "mirror")
			if v.Names.Serve = v.Names.Mirror || strings.EqualFold(s, "origin"); !v.Names.Serve && !strings.EqualFold(s, "off") {
				return errors.New("use off, origin or mirror")
			}
			return nil
		}},
	{"directory_address", text, false, one(":0"), "Where to serve it. With no host, that is wherever the network mode allows. A port of 0 is picked once, and remembered.",
		func(v *Values, s string) (err error) {
			v.Names.Address, err = names.ParseAddress(s)
			return err
		}},
	{"directory_interval", text, false, one("0"), "How often to commit, or as a mirror to copy. 0 is 5s for an origin and 2s for a mirror.",
		func(v *Values, s string) error {
			if s == "0" {
				return nil
			}
			return setDuration(&v.Names.Interval, s, names.MinInterval)
		}},
	{"directory_effort", literal, false, one(fmt.Sprint(server.DefaultEffort)), "How much proof of work an update costs.",
		func(v *Values, s string) error { return setCount(&v.Names.Effort, s, 1, client.MaxEffort) }},
	{"directory_single_use", literal, false, one("false"), "Take each proof of work for one update only.",
		func(v *Values, s string) error { return setTruth(&v.Names.SingleUse, s) }},
	{"public_bootstrap", list, false, []string{
		"/dnsaddr/bootstrap.libp2p.io/p2p/QmNnooDu7bfjPFoTZYxMNLWUQJyrVwtbZg5gBMjTezGAJN",
		"/dnsaddr/bootstrap.libp2p.io/p2p/QmQCU2EcMqAqQPR2i9bChDtGNJchTbq5TbXJJ16u19uLTa",
		"/dnsaddr/bootstrap.libp2p.io/p2p/QmbLHAnMoJPWSCR5Zhtx6BHJX9KiKNN6tpvbUcqanj75Nb",
		"/dnsaddr/bootstrap.libp2p.io/p2p/QmcZf59bWwK5XFi76CZX8cbJ4BhTzzA3gU1ZjYZcYW3dwt",
		"/ip4/104.131.131.82/tcp/4001/p2p/QmaCpDMGvV2BGHeYERUEnRQAwe3N8SzbUtfsmvsqQLuvuJ",
	}, "The nodes through which the public mode enters libp2p's DHT.", func(v *Values, s string) error {
		v.Public.Bootstrap = append(v.Public.Bootstrap, s)
		return libp2p.CheckBootstrap(s)
	}},
	{"public_stun", list, false, []string{"stun:stun.l.google.com:19302", "stun:stun.cloudflare.com:3478"}, "The STUN servers of the public mode.",
		func(v *Values, s string) error { return addICE(&v.Public.STUN, s) }},
	{"public_relays", list, false, []string{"wss://relay.damus.io", "wss://nos.lol", "wss://relay.primal.net"}, "The Nostr relays of the public mode. Stock hashtree peers meet on these.",
		func(v *Values, s string) error {
			v.Public.Relays = append(v.Public.Relays, s)
			return relay.CheckURL(swarm.Public, s)
		}},
}

func extend(all *[]string, item string, alone network.Reach) error {
	*all = append(*all, item)
	return alone.CheckStanding(swarm.Public)
}
