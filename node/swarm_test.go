package node

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/peer/peer/internal/testgen"
)

// lasting returns a node that is online, in a new home with a config.toml.
func lasting(t *testing.T, config string, peers ...string) *Node {
	t.Helper()
	n := open(t, Config{Home: homeWith(t, config), Lasting: true, Peers: peers})
	must(n.Listen(t.Context()))
	return n
}

func restart(t *testing.T, n *Node) *Node {
	t.Helper()
	testgen.Check(t, n.Close())
	n = open(t, Config{Home: string(n.home), Lasting: true})
	must(n.Listen(t.Context()))
	return n
}

func set(t *testing.T, n *Node, key string, value ...string) {
	t.Helper()
	must(SetSetting(t.Context(), Config{Home: string(n.home)}, key, value...))
}

// awaitSwarms waits until the node's swarms are all as wanted, and returns the first.
func awaitSwarms(t *testing.T, n *Node, wanted func(Swarm) bool) (first Swarm) {
	t.Helper()
	testgen.Eventually(t, "the swarms", func() error {
		all := must(n.Swarms(t.Context()))
		if len(all) == 0 || slices.ContainsFunc(all, func(s Swarm) bool { return !wanted(s) }) {
			return fmt.Errorf("they are %+v", all)
		}
		first = all[0]
		return nil
	})
	return first
}

func complete(s Swarm) bool { return s.Complete }

func waitingFor(words string) func(Swarm) bool {
	return func(s Swarm) bool { return strings.Contains(s.Waiting, words) }
}

func awaitPeers(t *testing.T, n *Node, wanted func([]Peer) bool) {
	t.Helper()
	testgen.Eventually(t, "the peers", func() error {
		if all := must(n.Peers(t.Context())); !wanted(all) {
			return fmt.Errorf("they are %+v", all)
		}
		return nil
	})
}

func awaitContent(t *testing.T, path, want string) {
	t.Helper()
	testgen.Eventually(t, path, func() error {
		if got, err := os.ReadFile(path); err != nil || string(got) != want {
			return fmt.Errorf("it has %q, %w", got, err)
		}
		return nil
	})
}

func TestEveryKindOfLinkOutlivesItsOrigin(t *testing.T) {
	t.Parallel()
	src, origin, member := sample(t), lasting(t, ""), lasting(t, "")
	file, mirrors, blocks := testgen.WriteFile(t, filepath.Join(t.TempDir(), "file"), 100), t.TempDir(), numbered("a", 0, 300)
	feed, links := writeFeed(t, origin, blocks[:200]...), map[string]string{}
	for i, c := range []struct {
		path string
		opts ShareOptions
	}{{src, ShareOptions{}}, {file, ShareOptions{}}, {src, ShareOptions{As: Drive}}, {file, ShareOptions{As: Drive}}, {src, ShareOptions{As: Drive, Static: true}}} {
		shared := must(origin.Share(t.Context(), c.path, c.opts))
		links[shared.Link] = c.path
		if joined := must(member.Join(t.Context(), shared.Ticket, JoinOptions{Mirror: filepath.Join(mirrors, fmt.Sprint(i))})); joined.Topic != shared.Topic {
			t.Errorf("got %+v; want the topic %s", joined, shared.Topic)
		}
		awaitSwarms(t, member, complete)
		testgen.SameFiles(t, filepath.Join(mirrors, fmt.Sprint(i)), c.path)
	}
	must(member.Join(t.Context(), feed.Link, JoinOptions{})) // a bare link does not say that it is no drive
	awaitSwarms(t, member, complete)
	must(origin.Append(t.Context(), "log", blocks[200:]...))
	awaitSwarms(t, member, func(s Swarm) bool { return s.Complete && s.Peers == 1 && (s.Link != feed.Link || s.Version == 300) })

	testgen.Check(t, errors.Join(origin.Close(), os.RemoveAll(mirrors)))
	must(member.GC(t.Context()))
	member = restart(t, member)
	awaitSwarms(t, member, complete)
	late := open(t, Config{Peers: addrs(t, member)})
	for link, path := range links {
		expectGet(t, late, link, path, GetOptions{})
	}
	expectFeed(t, late, feed.Link, ReadFeedOptions{}, blocks)
}

func TestASwarmSaysWhyItWaitsAndGoesOnByItself(t *testing.T) {
	t.Parallel()
	src, origin, member := sample(t), lasting(t, ""), lasting(t, "")
	ticket := must(origin.Share(t.Context(), src, ShareOptions{})).Ticket
	testgen.Check(t, origin.Close())
	must(member.Join(t.Context(), ticket, JoinOptions{}))
	member = restart(t, member)
	if s := awaitSwarms(t, member, waitingFor("out of reach")); s.Complete || s.Size != 8*chunk+2 {
		t.Errorf("got %+v", s)
	}
	restart(t, origin)
	if s := awaitSwarms(t, member, complete); s.Waiting != "" || s.Verified != s.Size {
		t.Errorf("got %+v", s)
	}
}

func TestLeaving(t *testing.T) {
	t.Parallel()
	src, mirror := sample(t), filepath.Join(t.TempDir(), "mirror")
	shared := share(t, src)
	eitherWay(t, func(t *testing.T, n *Node) {
		for _, name := range []string{shared.Link, shared.Ticket, shared.Topic.String(), shared.Topic.String()[:8], mirror, "sample"} {
			must(n.Join(t.Context(), shared.Ticket, JoinOptions{Mirror: mirror}))
			awaitSwarms(t, n, complete)
			if left := must(n.Leave(t.Context(), name)); left.Topic != shared.Topic || len(must(n.Swarms(t.Context())))+len(must(n.Pins(t.Context()))) > 0 {
				t.Errorf("%s: got %+v", name, left)
			}
		}
		_, err := n.Leave(t.Context(), shared.Link)
		expectError(t, err, ErrNotFound, "no such swarm")
		if freed := must(n.GC(t.Context())); freed.FreedBytes < 8*chunk {
			t.Errorf("got %+v", freed)
		}
		testgen.SameFiles(t, mirror, src)
		_, err = n.Join(t.Context(), shared.Ticket, JoinOptions{Mirror: filepath.Dir(string(n.home))})
		expectError(t, err, ErrRefused, "own keys")
	})
}

func TestEachSourceIsEnoughAndCanBeSwitchedOff(t *testing.T) {
	t.Parallel()
	for sources, meet := range map[string]bool{`"exchange"`: true, `"dht"`: true, `"nostr"`: false} {
		t.Run(sources, func(t *testing.T) {
			t.Parallel()
			hub, config := open(t, Config{Home: homeWith(t, "forward_limit = 0"), Hub: true, Lasting: true}), "discovery = ["+sources+"]"
			first, second := lasting(t, config, addrs(t, hub)...), lasting(t, config, addrs(t, hub)...)
			src := testgen.WriteFile(t, filepath.Join(t.TempDir(), "file"), 100)
			link := must(first.Share(t.Context(), src, ShareOptions{})).Link
			if !meet {
				_, err := get(t, second, link, GetOptions{FetchOptions: soon})
				expectError(t, err, ErrNotFound, "without progress")
				return
			}
			expectGet(t, second, link, src, GetOptions{})
		})
	}
}

func TestMembersOfATopicAreRemembered(t *testing.T) {
	t.Parallel()
	middle := lasting(t, "")
	first, second := lasting(t, "", addrs(t, middle)...), lasting(t, "", addrs(t, middle)...)
	must(first.JoinTopic(t.Context(), "Field Notes"))
	must(second.JoinTopic(t.Context(), " field notes"))
	met := func(s Swarm) bool { return s.Peers == 1 }
	awaitSwarms(t, first, met)
	awaitSwarms(t, second, met)
	testgen.Check(t, errors.Join(middle.Close(), first.Close(), second.Close()))
	first, second = restart(t, first), restart(t, second)
	awaitSwarms(t, second, met)
	must(first.LeaveTopic(t.Context(), "FIELD NOTES"))
	awaitSwarms(t, second, func(s Swarm) bool { return s.Peers == 0 })
}

func TestAConnectionMovesToTheFastestTransportDuringATransfer(t *testing.T) {
	t.Parallel()
	src, origin := sample(t), lasting(t, `upload_limit = "1MB"`)
	shared := must(origin.Share(t.Context(), src, ShareOptions{}))
	n := open(t, Config{Relays: []string{shared.Relay}})
	done := make(chan error)
	out := filepath.Join(t.TempDir(), "out")
	go func() {
		_, err := n.Get(t.Context(), shared.Link, GetOptions{Path: out})
		done <- err
	}()
	awaitPeers(t, n, func(all []Peer) bool { return len(all) == 1 && all[0].Transport == Libp2p && all[0].Path == Direct })
	set(t, origin, "upload_limit", "0")
	testgen.Check(t, <-done)
	testgen.SameFiles(t, out, src)
}

func TestOnlyAllowedNodesGetAnything(t *testing.T) {
	t.Parallel()
	src, friend := testgen.WriteFile(t, filepath.Join(t.TempDir(), "file"), 100), open(t, Config{})
	origin := open(t, Config{Home: homeWith(t, fmt.Sprintf("allow = [%q]", must(friend.Identity(t.Context())).ID)), Lasting: true, Listen: []string{"hypercore=tcp://:0"}})
	tree, drive := must(origin.Share(t.Context(), src, ShareOptions{})), shareDrive(t, origin, src, ShareOptions{})
	expectGet(t, friend, tree.Ticket, src, GetOptions{})
	strangers := []Config{{Transports: []Transport{Libp2p}}, {Transports: []Transport{WebRTC}}, {Transports: []Transport{TCP}, Peers: drive.Listeners["hypercore"]}}
	for _, cfg := range strangers {
		_, err := get(t, open(t, cfg), drive.Ticket, GetOptions{FetchOptions: FetchOptions{Timeout: 3 * soon.Timeout}})
		expectError(t, err, ErrNotFound, "without progress")
	}
	set(t, origin, "allow", tree.ID)
	awaitPeers(t, friend, func(all []Peer) bool { return len(all) == 0 })
	set(t, origin, "allow", "")
	for _, cfg := range strangers {
		expectGet(t, open(t, cfg), drive.Ticket, src, GetOptions{})
	}
}

func TestTheConnectionLimitSparesNamedPeers(t *testing.T) {
	t.Parallel()
	named, n := lasting(t, ""), lasting(t, "")
	for range 2 {
		lasting(t, "", addrs(t, n)...)
	}
	set(t, n, "peers", addrs(t, named)[0])
	awaitPeers(t, n, func(all []Peer) bool { return len(all) == 3 })
	set(t, n, "max_connections", "1")
	awaitPeers(t, n, func(all []Peer) bool { return len(all) == 1 && all[0].ID == must(named.Identity(t.Context())).ID })
}

func TestJoiningAgainKeepsOrRestoresAMirror(t *testing.T) {
	shared, n := share(t, testgen.Files{"sub/f": "text"}.Write(t, t.TempDir())), lasting(t, "")
	mirror := JoinOptions{Mirror: filepath.Join(t.TempDir(), "m")}
	for range 2 {
		testgen.Check(t, os.RemoveAll(mirror.Mirror))
		must(n.Join(t.Context(), shared.Ticket+"/sub", mirror))
		awaitSwarms(t, n, complete)
		awaitContent(t, filepath.Join(mirror.Mirror, "f"), "text")
	}
	_, err := n.Join(t.Context(), shared.Ticket, JoinOptions{})
	if expectError(t, err, ErrUsage, "mirrors another path"); awaitSwarms(t, n, complete).Path != mirror.Mirror {
		t.Error("the mirror is forgotten")
	}
}
