package node

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/peer/peer/internal/testforum"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/merkle/arbor"
)

var offline = ForumOptions{Offline: true}

func thread(t *testing.T, n *Node, id string, opts ForumOptions) (posts []Post) {
	t.Helper()
	testgen.Check(t, n.ReadForum(t.Context(), id, ReadForumOptions{ForumOptions: opts}, func(p Post) error {
		posts = append(posts, p)
		return nil
	}))
	return posts
}

func outline(posts []Post) string {
	var lines []string
	for _, p := range posts {
		lines = append(lines, strings.Repeat(".", p.Level)+p.Text)
	}
	return strings.Join(lines, " ")
}

func groveOf(t *testing.T, nodes ...*arbor.Node) string {
	dir := t.TempDir()
	for _, n := range nodes {
		testgen.Check(t, os.WriteFile(filepath.Join(dir, n.ID.String()), n.Raw, 0o600))
	}
	return dir
}

// signIn gives a home one of the vectors' identities, as Sprig keeps it.
func signIn(t *testing.T, n *Node, name string) {
	identity, secret := testforum.Valid(name)[0], testforum.Load[testforum.Vectors]("nodes_valid").Keys[name]
	dir := testgen.Files{"identities/" + identity.ID.String(): string(identity.Raw), "keys/" + identity.ID.String(): string(secret)}.Write(t, t.TempDir())
	if got := must(n.ImportAuthors(t.Context(), dir)); got.ID != identity.ID {
		t.Fatalf("got %+v", got)
	}
}

func TestAForumIsWrittenAndFollowed(t *testing.T) {
	eitherWay(t, func(t *testing.T, n *Node) {
		ctx := t.Context()
		_, err := n.CreateForum(ctx, "notes", PostOptions{})
		expectError(t, err, ErrUsage, "peer forum identity")
		signIn(t, n, "bob")
		signIn(t, n, "alice")
		f := must(n.CreateForum(ctx, " Field notes ", PostOptions{}))
		first := must(n.Post(ctx, "field NOTES", "first", PostOptions{As: "bøb 世界"}))
		_, err = n.Post(ctx, f.Link, strings.Repeat("x", arbor.MaxText+1), PostOptions{})
		expectError(t, err, ErrRefused, "65535")
		_, err = n.Post(ctx, first.Author.String(), "x", PostOptions{})
		expectError(t, err, ErrUsage, "identity")
		_, err = n.Post(ctx, "nowhere", "x", PostOptions{})
		expectError(t, err, ErrNotFound, "forum list")

		var got []Post
		enough := errors.New("enough")
		err = n.ReadForum(ctx, first.ID.Short(), ReadForumOptions{Follow: true, CaughtUp: func() error {
			must(n.Post(ctx, f.Ticket, "elsewhere", PostOptions{}))
			must(n.Post(ctx, first.Link, "second", PostOptions{Expires: time.Hour}))
			return nil
		}}, func(p Post) error {
			if got = append(got, p); len(got) == 2 {
				return enough
			}
			return nil
		})
		if !errors.Is(err, enough) || outline(got) != "first .second" || got[0].AuthorName != "Bøb 世界" || got[1].AuthorName != "alice" || got[1].Parent != first.ID || got[1].Expires.IsZero() {
			t.Errorf("got %+v, %v", got, err)
		}
		if all := must(n.Forums(ctx, offline)); len(all) != 1 || all[0].Posts != 3 || !all[0].Joined || all[0].Name != "Field notes" {
			t.Errorf("the list is %+v", all)
		}
	})
}

func TestHiddenPostsAndCopiesAreNotShown(t *testing.T) {
	s, n := testforum.Signer("ada"), open(t, Config{})
	at := func(second int) time.Time { return testforum.Now.Add(time.Duration(second) * time.Second) }
	root := must(s.NewCommunity("c", nil, at(0)))
	hidden := must(s.NewReply(root, "hidden", arbor.Metadata{arbor.Invisible: ""}, at(1)))
	expired := must(s.NewReply(root, "expired", arbor.Metadata{arbor.Expiration: "2020-01-01T00:00:00Z"}, at(2)))
	post := testforum.Reply(s, root, "post", at(3))
	done := must(n.ImportForums(t.Context(), groveOf(t, s.Identity, root, hidden, expired, post, testforum.Pad(post, 1),
		testforum.Reply(s, hidden, "shown", at(4)), testforum.Reply(s, expired, "gone", at(5)), testforum.Reply(s, testforum.Pad(post, 1), "below", at(6)))))
	if got := thread(t, n, "c", offline); outline(got) != "c .shown .post ..below" || got[3].Parent != got[2].ID || done.Expired != 2 || done.Refused > 0 {
		t.Errorf("got %q after %+v", outline(got), done)
	}
}

func TestAGroveKeepsItsValidNodesByteForByte(t *testing.T) {
	valid := slices.DeleteFunc(testforum.Valid(), func(n *arbor.Node) bool { return n.Metadata.Expired(time.Now()) })
	dir, n, invalid := groveOf(t, valid...), open(t, Config{}), testforum.Load[testforum.Vectors]("nodes_invalid").Nodes
	for i, v := range invalid {
		name := fmt.Sprint("SHA512_B32__", i)
		if node, err := arbor.Parse(v.Raw); err == nil {
			name = node.ID.String()
		}
		testgen.Files{name: string(v.Raw), "README": "other files are ignored"}.Write(t, dir)
	}
	if done := must(n.ImportForums(t.Context(), dir)); int(done.Imported) != len(valid) || int(done.Refused) != len(invalid) || len(done.RefusedFiles) != len(invalid) || done.Ignored != 1 {
		t.Errorf("got %+v", done)
	}
	out := must(n.ExportForums(t.Context(), filepath.Join(t.TempDir(), "all"), ""))
	testgen.SameFiles(t, out.Path, groveOf(t, valid...))
	out = must(n.ExportForums(t.Context(), filepath.Join(t.TempDir(), "one"), testforum.Valid("depth3")[0].ID.Short()))
	testgen.SameFiles(t, out.Path, groveOf(t, testforum.Valid("alice", "bob", "community", "conversation", "depth2", "depth3", "gpg_identity", "gpg_reply")...))
}

func TestKeysCarryForumIdentities(t *testing.T) {
	n, home := open(t, Config{}), t.TempDir()
	signIn(t, n, "carol")
	signIn(t, n, "alice")
	must(ImportKeys(home, must(n.ExportKeys(t.Context())), false))
	if got, want := must(open(t, Config{Home: home}).Authors(t.Context())), must(n.Authors(t.Context())); !reflect.DeepEqual(got, want) || !got[0].Current {
		t.Errorf("got %+v; want %+v", got, want)
	}
}

func TestAPostReachesAStoppedAndRestartedSwarm(t *testing.T) {
	ctx, origin := context.WithoutCancel(t.Context()), lasting(t, "")
	signIn(t, origin, "alice")
	f := must(origin.CreateForum(ctx, "notes", PostOptions{}))
	member := lasting(t, "")
	must(member.Join(ctx, f.Ticket, JoinOptions{}))
	awaitSwarms(t, member, complete)
	member = restart(t, member)

	visitor := open(t, Config{})
	signIn(t, visitor, "carol")
	posted := must(visitor.Post(ctx, f.Ticket, "passing by", PostOptions{}))
	testgen.Eventually(t, "the post", func() error {
		if got := outline(thread(t, member, "notes", offline)); got != "notes .passing by" {
			return errors.New(got)
		}
		return nil
	})
	if got := outline(thread(t, open(t, Config{Peers: addrs(t, member)}), posted.Link, ForumOptions{})); got != "passing by" {
		t.Errorf("by its own link the post is %q", got)
	}
	_, err := visitor.Pin(ctx, f.Link, FetchOptions{})
	expectError(t, err, ErrUsage, "peer join")
}
