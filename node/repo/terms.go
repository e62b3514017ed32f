package repo

import protocol "github.com/peer/peer/internal/wire/hppr"

// The protocol's terms, as a Client takes and returns them.
type (
	// Via is where a repository listens; see ParseVia.
	Via = protocol.Via
	// Identity is who a client says it is, and the means to prove that; see ParseIdentity. The zero value is anonymous.
	Identity = protocol.Identity
	// Greeting is what a repository says of itself, such as its Verifier and its Commands.
	Greeting = protocol.Greeting
	// Command is one of the protocol's commands, as it is spelt in a request.
	Command = protocol.Command
	// Draft is a packet that the repository is to make: a Coordinate, Extra headers and Data.
	Draft = protocol.Draft
	// Event is the Address of a version that has been stored, or Detached.
	Event = protocol.Event
	// Role is the members of a Group (Ring2), or else those of a Name in Ring1.
	Role = protocol.Role
	// Member is a Verifier in a role, with Tags that grant nothing.
	Member = protocol.Member
	// Delegate takes in the members that the packet of another Group or Signer lists.
	Delegate = protocol.Delegate
	// Rule says what may be done below a prefix; see ParseRule.
	Rule = protocol.Rule
	// Policy is rules in any order. What none allows is denied.
	Policy = protocol.Policy
	// Error is a repository's refusal, with its Type and Detail.
	Error = protocol.Error
	// ErrorType is the class of an Error, and errors.Is matches it.
	ErrorType = protocol.ErrorType
)

// The two names in Ring1 that every repository has.
const (
	Ring0  = protocol.Ring0  // passes all access rules
	Anyone = protocol.Anyone // needs no membership
)

// The commands that a caller may have to name, for Client.AskRing0 and Client.Do.
const (
	CommandList    = protocol.List
	CommandHeaders = protocol.Headers
	CommandAdd     = protocol.Add
	CommandStore   = protocol.Store
)

// The classes of refusal. Other repositories may have more.
const (
	ErrNotFound     = protocol.NotFound
	ErrForbidden    = protocol.Forbidden    // by the access rules
	ErrUnauthorized = protocol.Unauthorized // the caller is not who it says
	ErrInvalid      = protocol.Invalid
	ErrTooLarge     = protocol.TooLarge
	ErrExpired      = protocol.Expired
)

// ParseVia reads scheme+host:port and its shorter forms, and also scheme://host:port.
func ParseVia(text string) (Via, error) { return protocol.ParseVia(text) }

// ParseIdentity reads anyone, ring1:<name>|<secret>, ring2:<group>|<key>, ring2:[<group>]/<user>|<password>, or a key alone.
// Its errors never quote the text.
func ParseIdentity(text string) (Identity, error) { return protocol.ParseIdentity(text) }

// ParseRule reads three letters for read, write and list, a space and a prefix, as in "r.l //team/docs//".
// In each place the operation's own letter allows it, d denies it, and a dot leaves it to a shorter prefix.
func ParseRule(text string) (Rule, error) { return protocol.ParseRule(text) }
