package node

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/peer/peer/internal/directory/client"
	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/wire"
	rpc "github.com/peer/peer/internal/wire/directory"
	"github.com/peer/peer/merkle/directory"
	"github.com/peer/peer/node/internal/names"
	"github.com/peer/peer/node/internal/network"
	"github.com/peer/peer/node/internal/settings"
)

// naming is the name directories that this process has used or serves.
type naming struct {
	http     *http.Transport
	starting sync.Mutex // held to begin serving
	served   atomic.Pointer[served]
	circles  circles

	mu    sync.Mutex
	known map[wire.Topic]names.Known // without their Copy
}

func (n *naming) open(mode swarm.Network) (closer func() error) {
	n.http, n.known = names.Transport(mode), map[wire.Topic]names.Known{}
	return func() error {
		n.http.CloseIdleConnections()
		return nil
	}
}

func (n *naming) find(topic wire.Topic) (names.Known, bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	k, found := n.known[topic]
	if s := n.served.Load(); s != nil && s.AnchorKey == k.Key {
		k.Copy = s.service
	}
	return k, found
}

func (n *naming) problems() (all []string) {
	n.mu.Lock()
	known := slices.Collect(maps.Values(n.known))
	n.mu.Unlock()
	for _, k := range known {
		if k.Client.Fork() != nil {
			all = append(all, fmt.Sprintf("the directory %s has signed two histories; `peer name status` has the evidence", k.Key))
		}
	}
	if s := n.served.Load(); s != nil && s.failure.Load() != nil {
		all = append(all, "the directory that is served is held up: "+*s.failure.Load())
	}
	slices.Sort(all)
	return all
}

// openDirectory returns the directory with an anchor key, which has one client for as long as the node runs.
func (l *local) openDirectory(key directory.PublicKey) (k names.Known, err error) {
	n, topic := &l.naming, names.Topic(key)
	n.mu.Lock()
	if _, found := n.known[topic]; !found {
		if k.Client, err = client.Open(l.store.DirectoryView(key), key); err == nil {
			n.known[topic] = names.Known{Key: key, Client: k.Client}
		}
	}
	n.mu.Unlock()
	k, _ = n.find(topic)
	return k, err
}

func (l *local) nameSettings() settings.Names {
	l.tuning.mu.Lock()
	defer l.tuning.mu.Unlock()
	return l.tuning.values.Names
}

// chooseDirectory returns the one that a caller means, and its URLs.
func (l *local) chooseDirectory(d Directory) (k names.Known, urls []string, err error) {
	_ = l.retune() // which logs it
	set := l.nameSettings()
	key := set.AnchorKey
	if d.AnchorKey != "" {
		if key, err = names.ParseKey(d.AnchorKey); err != nil {
			return k, nil, fmt.Errorf("bad anchor key: %w", err)
		}
	}
	if d.URL != "" {
		urls = []string{d.URL}
	} else if key == set.AnchorKey || set.AnchorKey == (directory.PublicKey{}) {
		urls = set.URLs
	}
	if s := l.naming.served.Load(); s != nil {
		key = cmp.Or(key, s.AnchorKey)
	}
	switch {
	case key != directory.PublicKey{}:
		k, err = l.openDirectory(key)
	case len(urls) > 0:
		err = fault.Usage.Errorf("nothing that the directory says can be checked without its anchor key; ask whoever runs it, and give that with --anchor-key")
	default:
		err = fault.Usage.Errorf("no name directory is chosen; give --directory and --anchor-key, keep them with `peer name use`, or run one with `peer name serve`")
	}
	return k, urls, err
}

// inquiry is one use of a directory.
type inquiry struct {
	ask     func(context.Context, *client.Session) error // is put to one server after another
	then    func(context.Context, *client.Session) error // if set, is done once, with the server that answered
	routine bool                                         // it comes again and again, so peers are not asked for their anchors
}

// consult asks the directory's URLs, then the node's own copy, and then the swarm.
func (l *local) consult(ctx context.Context, req nameRequest, s streams, q inquiry) error {
	k, urls, err := l.chooseDirectory(req.Options.Directory)
	if err != nil {
		return err
	}
	timeout := cmp.Or(req.Options.Timeout, DefaultTimeout)
	if timeout < 0 {
		timeout = forEver
	}
	var servers []rpc.Service
	for _, url := range urls {
		remote, err := names.Dial(url, l.naming.http, timeout)
		if err != nil {
			return err
		}
		servers = append(servers, remote)
	}
	if k.Copy != nil {
		servers = append(servers, k.Copy)
	}
	nodes, _, _ := req.Reach.Repos() // a stock peer has no directory
	visit, err := l.network.Visit(nodes, network.Goal{Topic: names.Topic(k.Key)})
	if err != nil {
		return err
	}
	defer visit.Close()
	o := names.Options()
	o.MaxAge, o.Progress = l.nameSettings().MaxAge, reportSteps(s)
	search := names.Search{Client: k.Client, Options: o, Question: q.ask}
	if !slices.ContainsFunc(servers, func(server rpc.Service) bool { return search.Ask(ctx, server, true) }) {
		defer l.searchSwarm(ctx, visit, k, &search, timeout)()
	}
	if search.Found == nil {
		return search.Err
	} else if !q.routine {
		l.compareWithPeers(ctx, visit, k)
	}
	if err := k.Client.Sound(); err != nil || q.then == nil {
		return err
	}
	o.Mirror, o.Patience = true, timeout
	return q.then(ctx, k.Client.Session(search.Found, o))
}

// forEver stands for NoTimeout, and can be added to the time of day.
const forEver = 100 * 365 * 24 * time.Hour

// reportSteps thins out a session's progress. The start of a step is always told.
func reportSteps(s streams) func(client.Progress) {
	if s.Progress == nil {
		return nil
	}
	var (
		step Step
		told time.Time
	)
	return func(p client.Progress) {
		if p.Stage != step || time.Since(told) >= reportEvery {
			step, told = p.Stage, time.Now()
			s.Progress(Progress{Step: p.Stage, Verified: p.Done, Size: p.Total})
		}
	}
}
