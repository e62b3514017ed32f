package node

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/forest"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/arbor"
	"github.com/peer/peer/node/internal/grove"
)

// Author is an Arbor identity whose key the home has. It holds no secret.
type Author struct {
	ID          arbor.ID `json:"id"`
	Link        string   `json:"link"`
	Name        string   `json:"name"`
	Fingerprint string   `json:"fingerprint"`   // of its OpenPGP key
	Current     bool     `json:"current"`       // it signs, unless a call names another
	New         bool     `json:"new,omitempty"` // this call has made it
}

// AuthorKey is an identity's node and its OpenPGP secret key.
type AuthorKey struct {
	Identity []byte `json:"identity"`
	Secret   []byte `json:"secret"`
}

type authorRequest struct {
	Name string
	Keys []AuthorKey
}

// UseAuthor makes the identity with a name the current one, and first creates it if the home has none by that name.
func (n *Node) UseAuthor(ctx context.Context, name string) (Author, error) {
	return authorOp.call(ctx, n, authorRequest{Name: name}, streams{})
}

// ImportAuthors takes the identities that Sprig keeps in a folder, as identities/<id> and keys/<id>, and returns the one that is now current.
func (n *Node) ImportAuthors(ctx context.Context, dir string) (Author, error) {
	var req authorRequest
	names, _, err := grove.Names(filepath.Join(dir, "identities"))
	for i := 0; i < len(names) && err == nil; i++ {
		var key AuthorKey
		if key.Identity, err = grove.ReadFile(filepath.Join(dir, "identities", names[i])); err != nil {
			break
		} else if key.Secret, err = grove.ReadFile(filepath.Join(dir, "keys", names[i])); os.IsNotExist(err) {
			err = nil // it is someone else's
		} else {
			req.Keys = append(req.Keys, key)
		}
	}
	if err != nil {
		return Author{}, fmt.Errorf("read Sprig's identities: %w", err)
	} else if len(req.Keys) == 0 {
		return Author{}, fault.NotFound.Errorf("%q has no identity with its key; give Sprig's folder, which has identities/ and keys/", dir)
	}
	return authorOp.call(ctx, n, req, streams{})
}

// Authors lists the home's identities, by name.
func (n *Node) Authors(ctx context.Context) ([]Author, error) {
	return authorsOp.call(ctx, n, true, streams{})
}

func forumName(what, text string) (string, error) {
	name := norm.NFC.String(strings.TrimSpace(text))
	if name == "" || len(name) > arbor.MaxName || !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) {
		return "", fault.Usage.Errorf("the name of %s is one line of text, of 1 to %d bytes; give another", what, arbor.MaxName)
	}
	return name, nil
}

func (l *local) chooseAuthor(ctx context.Context, req authorRequest, _ streams) (Author, error) {
	unlock, err := l.writers.lock(ctx, "\x00authors") // no feed has that name
	if err != nil {
		return Author{}, err
	}
	defer unlock()
	signers, err := openAuthors(req.Keys)
	if err != nil {
		return Author{}, fault.Refused.Errorf("%w", err)
	}
	created := false
	if len(signers) == 0 {
		s, err := l.signer(req.Name)
		if created = fault.Of(err) == fault.NotFound || strings.TrimSpace(req.Name) == ""; created {
			s, err = newSigner(req.Name)
		}
		if signers = append(signers, s); err != nil {
			return Author{}, err
		}
	}
	for _, s := range signers {
		if err := keepAuthor(l.forest, s); err != nil {
			return Author{}, err
		}
	}
	a := newAuthor(signers[len(signers)-1].Identity)
	a.Current, a.New = true, created
	return a, nil
}

func newSigner(text string) (*arbor.Signer, error) {
	name, err := forumName("an identity", text)
	if err != nil {
		return nil, err
	}
	key, err := rsa.GenerateKey(rand.Reader, arbor.KeyBits)
	if err != nil {
		return nil, err
	}
	return arbor.NewSigner(name, key, time.Now())
}

func openAuthors(keys []AuthorKey) (signers []*arbor.Signer, _ error) {
	for i, key := range keys {
		identity, err := arbor.Parse(key.Identity)
		var s *arbor.Signer
		if err == nil {
			s, err = arbor.OpenSigner(identity, key.Secret)
		}
		if signers = append(signers, s); err != nil {
			return nil, fmt.Errorf("forum identity %d cannot be used: %w", i+1, err)
		}
	}
	return signers, nil
}

func keepAuthor(nodes *forest.Forest, s *arbor.Signer) error {
	if err := nodes.Add(time.Now(), s.Identity); err != nil {
		return fmt.Errorf("keep the identity %q: %w", s.Identity.Name, err)
	}
	return nodes.KeepSecret(s.Identity.ID, s.Secret)
}

func newAuthor(identity *arbor.Node) Author {
	a := Author{ID: identity.ID, Link: forumLink(identity).Bare(), Name: identity.Name}
	if key, err := identity.Key(); err == nil {
		a.Fingerprint = key.Fingerprint()
	}
	return a
}

func (l *local) authors(context.Context, bool, streams) (all []Author, _ error) {
	ids, current, err := l.forest.Secrets()
	for i := 0; i < len(ids) && err == nil; i++ {
		var identity *arbor.Node
		if identity, err = l.forest.Get(ids[i]); identity != nil {
			all = append(all, newAuthor(identity))
			all[len(all)-1].Current = ids[i] == current
		}
	}
	slices.SortStableFunc(all, func(a, b Author) int { return strings.Compare(a.Name, b.Name) })
	return all, err
}

// signer returns the identity with a name, an id or a short id, or for "" the current one.
func (l *local) signer(who string) (*arbor.Signer, error) {
	all, err := l.authors(l.background.ctx, true, streams{})
	who = norm.NFC.String(strings.TrimSpace(who))
	named := slices.DeleteFunc(slices.Clone(all), func(a Author) bool {
		id := link.TrimForum(who)
		return (who != "" || !a.Current) && !strings.EqualFold(a.Name, who) && a.ID.String() != id && a.ID.Short() != id
	})
	switch {
	case err != nil:
		return nil, err
	case len(named) == 0 && who == "":
		return nil, fault.Usage.Errorf("this home has no identity to sign with; make one with `peer forum identity NAME`")
	case len(named) == 0:
		return nil, fault.NotFound.Errorf("this home has no identity %q; `peer forum identity` lists them", who)
	case len(named) > 1:
		return nil, fault.Usage.Errorf("this home has %d identities named %q; give the id of one, as `peer forum identity` shows it", len(named), who)
	}
	key, err := l.authorKey(named[0].ID)
	if err != nil {
		return nil, err
	}
	signers, err := openAuthors([]AuthorKey{key})
	if err != nil {
		return nil, err
	}
	return signers[0], nil
}

func (l *local) authorKey(id arbor.ID) (key AuthorKey, _ error) {
	identity, err := l.forest.Forest.Get(id)
	if err == nil {
		key.Identity = identity.Raw
		key.Secret, err = l.forest.Secret(id)
	}
	return key, err
}

func (l *local) authorKeys() (keys []AuthorKey, _ error) {
	all, err := l.authors(l.background.ctx, true, streams{})
	if i := slices.IndexFunc(all, func(a Author) bool { return a.Current }); i >= 0 {
		all[i], all[len(all)-1] = all[len(all)-1], all[i]
	}
	keys = make([]AuthorKey, len(all))
	for i := 0; i < len(all) && err == nil; i++ {
		keys[i], err = l.authorKey(all[i].ID)
	}
	return keys, err
}
