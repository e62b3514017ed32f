package link

import (
	"errors"
	"testing"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/wire"
)

func TestForumLinks(t *testing.T) {
	const id = "SHA512_B32____-WZ9RCOIZ7o5Lb3ziFUwaafv-pKNXO-UUjgantBUI"
	for _, text := range []string{"arbor:" + id, id, "ARBOR://" + id + "/", "<arbor:" + id[12:] + ">", " arbor:" + id[:30] + "\r\n" + id[30:]} {
		l, err := Parse(text)
		l.Forum.Name = "field notes"
		ticket, failed := Parse(l.Ticket(wire.Contact{ID: wire.NodeID{1}}))
		if err != nil || failed != nil || l.Bare() != "arbor:"+id || ticket.Forum != l.Forum || ticket.Topic() != l.Topic() || ticket.Contact.ID[0] != 1 {
			t.Errorf("%q gives %+v, %v, and as a ticket %+v, %v", text, l, err, ticket, failed)
		}
	}
	for _, text := range []string{"arbor:", "arbor:NullHash_B0__", "arbor:" + id[:40], "arbor:" + id + "=", "arbor:" + id + "/path"} {
		if _, err := Parse(text); !errors.Is(err, fault.Usage) {
			t.Errorf("%q gives %v", text, err)
		}
	}
}
