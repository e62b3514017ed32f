package hppr

import (
	"strings"
	"time"

	"github.com/peer/peer/merkle/hppr"
)

// Names that every repository has.
const (
	RepoGroup = "repo"   // has the repository's own settings, and is never replicated
	Ring0     = "ring0"  // the Ring1 name that passes all access rules
	Anyone    = "anyone" // the Ring1 name that needs no membership
)

// clockTolerance is how far a request's TAI may be from the repository's clock.
const clockTolerance = 300 * time.Second

const messageKey = "message/" + Anyone

// Role is in what capacity a request is made: as a member of a Group (Ring2), or else of a Ring1 name.
type Role struct{ Group, Name string }

func (r Role) String() string {
	switch {
	case r.Group != "":
		return "ring2:" + r.Group
	case r.Name == Anyone:
		return Anyone
	}
	return "ring1:" + r.Name
}

// Session is what binds an envelope to one connection. The zero value stands for the message flow, which has no binding.
type Session struct{ Repo, ID string }

// Request returns the coordinate of a request's envelope.
func (s Session) Request(c Command, r Role) hppr.Coordinate {
	switch {
	case s == Session{}:
		return hppr.Coordinate{Group: RepoGroup, API: string(c), Key: messageKey}
	case r.Group != "":
		return hppr.Coordinate{Group: r.Group, API: string(c), Key: s.Repo + "/" + s.ID}
	}
	return hppr.Coordinate{Group: RepoGroup, API: string(c), Key: s.Repo + "/" + r.Name + "/" + s.ID}
}

// Response returns the coordinate of a response's envelope. No request can have it, so a response cannot be played back as one.
func (s Session) Response(c Command) hppr.Coordinate {
	return hppr.Coordinate{Group: RepoGroup, API: string(c), Key: s.Repo + "/" + s.ID}
}

// Open verifies a request's envelope, and returns the role that its signer claims.
func (s Session) Open(p *hppr.Packet, now time.Time) (r Role, _ error) {
	if p.Kind() != hppr.Seal {
		return r, Invalid.Errorf("a request must be a Seal")
	}
	switch parts := strings.Split(p.Key, "/"); {
	case s == Session{} && (p.Group != RepoGroup || p.Key != messageKey):
		return r, Invalid.Errorf("this endpoint takes only envelopes with the Group %s and the Key %s", RepoGroup, messageKey)
	case s == Session{}:
		r.Name = Anyone
	case p.Group == RepoGroup && len(parts) == 3:
		r.Name = parts[1]
	case p.Group != RepoGroup && len(parts) == 2:
		r.Group = p.Group
	default:
		return r, Invalid.Errorf("the envelope's Key is not that of a session")
	}
	switch err := p.VerifyHashes(); {
	case p.Coordinate != s.Request(Command(p.API), r):
		return r, Invalid.Errorf("the envelope is for another repository or session").Fatally()
	case err != nil:
		return r, Malformed(err)
	case !p.Signer.Verifies(p.Plex.Sum, p.Signature):
		return r, Unauthorized.Errorf("the envelope's signature is wrong")
	case p.TAI.Time().Sub(now).Abs() > clockTolerance:
		return r, Invalid.Errorf("the request's time is over %s from the repository's; set the clock", clockTolerance)
	}
	return r, nil
}
