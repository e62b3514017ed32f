package node

import (
	"context"
	"time"

	"github.com/peer/peer/internal/fault"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/internal/network"
	"github.com/peer/peer/node/internal/reposync"
)

// SyncRepoOptions say with which repository to sync, and which ways.
type SyncRepoOptions struct {
	RepoOptions
	// NoSend only takes, and shows the other nothing that is here. NoTake only sends.
	NoSend, NoTake bool
	// Progress, if set, receives reports until the call returns.
	Progress func(Progress)
}

// Synced counts the Seals and Plexes that have moved.
type Synced struct {
	Sent     uint64 `json:"sent"`
	Received uint64 `json:"received"`
	Bytes    uint64 `json:"bytes"`   // of data, both ways, chunks included
	Refused  uint64 `json:"refused"` // that the other's access rules hold back
	Failed   uint64 `json:"failed"`  // that one side could not store
	Failure  string `json:"failure,omitempty"`
}

type syncRequest struct {
	Prefix  hppr.Prefix
	Options SyncRepoOptions
	Reach   network.Reach
}

// SyncRepo brings a prefix of the home's repository and of another into step, once. It takes all that the other gives
// there, and sends all that the other takes. Packets that are refused or fail are in the result, and are no error.
func (n *Node) SyncRepo(ctx context.Context, prefix hppr.Prefix, opts SyncRepoOptions) (Synced, error) {
	return syncRepoOp.call(ctx, n, syncRequest{prefix, opts, n.reach}, streams{Progress: opts.Progress})
}

func (l *local) syncRepo(ctx context.Context, req syncRequest, s streams) (Synced, error) {
	prefix, err := protocol.ParseShared(string(req.Prefix))
	if err != nil {
		return Synced{}, fault.Usage.Errorf("%w", err)
	} else if req.Options.Via == "" {
		return Synced{}, fault.Usage.Errorf("a sync needs another repository; name it with --via")
	}
	remote, err := l.openRepoClient(ctx, req.Options.RepoOptions, req.Reach)
	if err != nil {
		return Synced{}, err
	}
	defer remote.Close() //nolint:errcheck // all has been acknowledged
	m := meter{report: s.Progress}
	result, err := reposync.Run(ctx, l.repo, remote.Client, reposync.Options{
		Prefix: prefix, NoSend: req.Options.NoSend, NoTake: req.Options.NoTake, Report: func(r reposync.Result) {
			m.update(time.Now(), Progress{Verified: r.Bytes, Peers: 1}, r.Bytes)
		},
	})
	done := Synced{Sent: result.Sent, Received: result.Received, Bytes: result.Bytes, Refused: result.Refused, Failed: result.Failed}
	if result.Failure != nil {
		done.Failure = result.Failure.Error()
	}
	return done, err
}
