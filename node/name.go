package node

import (
	"context"
	"time"

	"github.com/peer/peer/internal/directory/client"
	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/directory"
	"github.com/peer/peer/node/internal/names"
	"github.com/peer/peer/node/internal/network"
)

// Directory says which name directory to use. The zero value is that of the settings, or else the one that the node serves.
type Directory struct {
	// URL is that of its origin or a mirror. If none answers, or there is none, the node asks its peers.
	URL string
	// AnchorKey signs for it, and is all that is trusted.
	AnchorKey string
}

// NameOptions are common to the calls that use a directory.
type NameOptions struct {
	Directory
	// Timeout is how long to wait for a server, or for a commit. Zero means DefaultTimeout.
	Timeout time.Duration
	// Progress, if set, receives reports until the call returns.
	Progress func(Progress)
}

// Name is the state of a key in a directory, proved against its signed chain. Its owners chose the value.
type Name struct {
	Key    string
	Value  []byte
	Owners []directory.PublicKey // if there are none, anyone may claim it
	Nonce  uint64
	Height uint64    // of the header that proves it
	Time   time.Time // of that header, by the directory's clock
}

func newName(key string, e client.Entry) Name {
	return Name{key, e.Value, e.Owners, e.Nonce, e.Height, e.Time}
}

type nameRequest struct {
	Key     string
	Reach   network.Reach
	Options NameOptions
}

// GetName returns a key's state. If the key is proved absent, the error matches ErrNotFound, and if a server lies, ErrRefused.
func (n *Node) GetName(ctx context.Context, key string, opts NameOptions) (Name, error) {
	return getNameOp.call(ctx, n, nameRequest{key, n.reach, opts}, streams{Progress: opts.Progress})
}

func errNoName(key string) error {
	return fault.NotFound.Errorf("the directory has no name %q; check its spelling and letter case", key)
}

func (l *local) getName(ctx context.Context, req nameRequest, s streams) (Name, error) {
	var e client.Entry
	key, err := link.NameKey(req.Key)
	if err == nil {
		err = l.consult(ctx, req, s, inquiry{ask: func(ctx context.Context, session *client.Session) (err error) {
			e, err = session.Get(ctx, key)
			return err
		}})
	}
	if err != nil {
		return Name{}, err
	} else if !e.Found {
		return Name{}, errNoName(key)
	}
	return newName(key, e), nil
}

// OwnerChange changes who may sign for a name. The keys are as in [Identity.Owner].
type OwnerChange struct {
	// HandOver, if it is not empty, takes the place of all owners. Add and Remove then apply.
	HandOver, Add, Remove []string
	// Release leaves the name with no owner and no value, for anyone to claim. It goes with none of the others.
	Release bool
}

type editRequest struct {
	Name     nameRequest
	SetValue bool
	Value    []byte
	Owners   OwnerChange
}

// SetName gives a key a value, and claims it for this home if it has no owner. It pays with a proof of work, and
// returns once the change is committed and proved. Anyone can read the value, and the directory keeps it for ever.
func (n *Node) SetName(ctx context.Context, key string, value []byte, opts NameOptions) (Name, error) {
	return editNameOp.call(ctx, n, editRequest{Name: nameRequest{key, n.reach, opts}, SetValue: true, Value: value}, streams{Progress: opts.Progress})
}

// ChangeOwners is SetName for the owners of a key, which this home must be among.
func (n *Node) ChangeOwners(ctx context.Context, key string, change OwnerChange, opts NameOptions) (Name, error) {
	return editNameOp.call(ctx, n, editRequest{Name: nameRequest{key, n.reach, opts}, Owners: change}, streams{Progress: opts.Progress})
}

// edits returns the steps of the request, which make one update together.
func (req editRequest) edits() (all []client.Edit, _ error) {
	if req.SetValue {
		return []client.Edit{client.SetValue(req.Value)}, nil
	}
	for _, step := range []struct {
		keys []string
		edit func(...directory.PublicKey) client.Edit
	}{{req.Owners.HandOver, client.HandOver}, {req.Owners.Add, client.AddOwners}, {req.Owners.Remove, client.RemoveOwners}} {
		keys := make([]directory.PublicKey, len(step.keys))
		for i, text := range step.keys {
			var err error
			if keys[i], err = names.ParseKey(text); err != nil {
				return nil, fault.Usage.Errorf("bad owner %.64q: %w", text, err)
			}
		}
		if len(keys) > 0 {
			all = append(all, step.edit(keys...))
		}
	}
	if req.Owners.Release == (len(all) > 0) {
		return nil, fault.Usage.Errorf("either release the name, or give owners to add, remove or hand it over to")
	} else if req.Owners.Release {
		all = []client.Edit{client.HandOver(), client.SetValue(nil)}
	}
	return all, nil
}

func (l *local) editName(ctx context.Context, req editRequest, s streams) (Name, error) {
	key, err := link.NameKey(req.Name.Key)
	if err != nil {
		return Name{}, err
	}
	edits, err := req.edits()
	if err != nil {
		return Name{}, err
	}
	var e client.Entry
	err = l.consult(ctx, req.Name, s, inquiry{
		ask: func(ctx context.Context, session *client.Session) error {
			_, err := session.Get(ctx, key)
			return err
		},
		then: func(ctx context.Context, session *client.Session) (err error) {
			e, err = session.Set(ctx, l.identity.Owner, key, func(state *directory.State) error {
				for _, edit := range edits {
					if err := edit(state); err != nil {
						return err
					}
				}
				return nil
			})
			return err
		},
	})
	if err != nil {
		return Name{}, err
	}
	return newName(key, e), nil
}

// NameChange is one update of a name. Its Height and Time are those of the commit, by the server's word.
type NameChange struct {
	Name
	Signer directory.PublicKey
}

// NameHistory returns a key's updates, the oldest first. Each is signed by an owner that the one
// before names, and the last is the proved state. That none is left out is not proved.
func (n *Node) NameHistory(ctx context.Context, key string, opts NameOptions) ([]NameChange, error) {
	return historyOp.call(ctx, n, nameRequest{key, n.reach, opts}, streams{Progress: opts.Progress})
}

func (l *local) nameHistory(ctx context.Context, req nameRequest, s streams) (all []NameChange, _ error) {
	var changes []client.Change
	key, err := link.NameKey(req.Key)
	if err == nil {
		err = l.consult(ctx, req, s, inquiry{ask: func(ctx context.Context, session *client.Session) (err error) {
			changes, err = session.History(ctx, key)
			return err
		}})
	}
	if err != nil {
		return nil, err
	} else if len(changes) == 0 {
		return nil, errNoName(key)
	}
	for _, c := range changes {
		all = append(all, NameChange{newName(key, client.Entry{State: c.State, Height: c.Height, Time: c.Time}), c.Signer})
	}
	return all, nil
}

// DirectoryStatus is what a home has verified of a directory.
type DirectoryStatus struct {
	AnchorKey directory.PublicKey `json:"anchor_key"`
	Head      *directory.Anchor   `json:"head"`
	// Fork is the evidence that it has signed two histories. While there is some, all its answers are refused.
	Fork *directory.Fork `json:"fork,omitempty"`
}

// DirectoryStatus catches up with a directory, and compares anchors with the node's peers. A fork is in the result, and is no error.
func (n *Node) DirectoryStatus(ctx context.Context, opts NameOptions) (DirectoryStatus, error) {
	return directoryOp.call(ctx, n, nameRequest{"", n.reach, opts}, streams{Progress: opts.Progress})
}

func (l *local) directoryStatus(ctx context.Context, req nameRequest, s streams) (DirectoryStatus, error) {
	k, _, err := l.chooseDirectory(req.Options.Directory)
	if err != nil {
		return DirectoryStatus{}, err
	}
	err = l.consult(ctx, req, s, inquiry{ask: func(ctx context.Context, session *client.Session) error {
		_, err := session.Sync(ctx)
		return err
	}})
	status := DirectoryStatus{AnchorKey: k.Key, Fork: k.Client.Fork()}
	if head, ok := k.Client.Head(); ok {
		status.Head = &head
	}
	if status.Fork != nil {
		err = nil
	}
	return status, err
}

// ForgetDirectory drops all that the home has verified of a directory, with any evidence of a fork. The next history that it sees is taken as the true one.
func (n *Node) ForgetDirectory(ctx context.Context, d Directory) error {
	_, err := forgetOp.call(ctx, n, d, streams{})
	return err
}

func (l *local) forgetDirectory(_ context.Context, d Directory, _ streams) (bool, error) {
	k, _, err := l.chooseDirectory(d)
	if err != nil {
		return false, err
	}
	return true, k.Client.Forget()
}
