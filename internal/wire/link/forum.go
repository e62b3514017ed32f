package link

import (
	"errors"
	"strings"

	"github.com/peer/peer/internal/bech"
	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/merkle/arbor"
)

const arborScheme = "arbor:"

// Forum is an Arbor community, or a post in one. Only a ticket sets more than its ID.
type Forum struct {
	ID   arbor.ID
	Name string
}

// IsForum reports whether text is meant as an arbor: link.
func IsForum(text string) bool { return hasScheme(unwrap(text), arborScheme) }

// TrimForum returns an id, or the start of one, without arbor: and without what copying adds. Letter case counts in it.
func TrimForum(text string) string {
	if text = unwrap(text); hasScheme(text, arborScheme) {
		text = strings.Trim(text[len(arborScheme):], "/")
	}
	return strings.Join(strings.FieldsFunc(text, invisible), "")
}

func parseForum(text string) (Link, error) {
	id, err := arbor.ParseID(arbor.IDPrefix + strings.TrimPrefix(TrimForum(text), arbor.IDPrefix))
	if err != nil || id.IsZero() {
		return Link{}, fault.Usage.Errorf("bad link: it should be %s%s and 43 characters; copy the whole link again", arborScheme, arbor.IDPrefix)
	}
	return Link{System: Arbor, Forum: Forum{ID: id}}, nil
}

func forumTicket(f Forum, contact wire.Contact) string {
	return ticket(append([]byte{systemArbor}, f.ID[:]...), []byte{0, 0, 0}, f.Name, contact, wire.Topic{})
}

func forumOf(id []byte, fields bech.Fields) (Link, error) {
	if len(id) != len(arbor.ID{}) || arbor.ID(id).IsZero() {
		return Link{}, errors.New("it holds no link")
	}
	name, _ := fields.First(fieldName)
	return Link{System: Arbor, IsTicket: true, Forum: Forum{arbor.ID(id), string(name)}}, nil
}
