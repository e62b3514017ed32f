package node

import (
	"cmp"
	"io/fs"

	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/node/internal/receive"
)

// ReceivePage returns the files of the web page at [Shared.Page], which any web server can host.
func ReceivePage() fs.FS { return receive.Files() }

// receiveURL returns where a browser receives what the node shares, or "" if none could: a browser needs a relay, and has no id for an allow-list.
func (l *local) receiveURL(target link.Link, contact wire.Contact) string {
	v := l.values()
	origin, stun := l.network.ForBrowsers()
	if target.System != link.Hashtree || len(contact.Relays) == 0 || len(v.Policy.Allow) > 0 {
		return ""
	}
	forBrowser := wire.Contact{Relays: contact.Relays, Nostr: contact.Nostr} // the rest would only make it longer
	return receive.URL(cmp.Or(v.ReceivePage, origin+receive.Path), target.Ticket(forBrowser), stun)
}
