package node

import (
	"context"
	"path/filepath"
	"slices"
	"strings"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/link"
)

// Leave takes the home out of a swarm, given its link, ticket or name, its topic or 8 digits or more of that, or the path that it
// shares or mirrors. The content then counts as cached unless it is also pinned. No file of the user's is touched.
func (n *Node) Leave(ctx context.Context, swarm string) (Swarm, error) {
	path, _ := filepath.Abs(swarm)
	return leaveOp.call(ctx, n, leaveRequest{Text: strings.TrimSpace(swarm), Path: path}, streams{})
}

// LeaveTopic undoes JoinTopic.
func (n *Node) LeaveTopic(ctx context.Context, name string) (Swarm, error) {
	name, err := topicName(name)
	if err != nil {
		return Swarm{}, err
	}
	return leaveOp.call(ctx, n, leaveRequest{Text: namedTopic(name).String()}, streams{})
}

type leaveRequest struct {
	Text, Path string
	trees      []link.Tree // that Text may mean
}

// matches returns the swarms that the request names, by the most exact way in which it names any.
func (req leaveRequest) matches(pins []store.Pin) (found []store.Pin) {
	const shortest = 8
	target, notLink := link.Parse(req.Text)
	resolved, _ := filepath.EvalSymlinks(req.Path)
	for _, is := range []func(store.Pin) bool{
		func(p store.Pin) bool { return notLink == nil && p.Swarm.Topic == target.Topic() },
		func(p store.Pin) bool {
			t, _ := link.ParseTree(p.Swarm.Tree)
			return slices.ContainsFunc(req.trees, func(each link.Tree) bool { return each.ID() == t.ID() && (each.Path == "" || each.Path == t.Path) })
		},
		func(p store.Pin) bool {
			return len(req.Text) >= shortest && strings.HasPrefix(p.Swarm.Topic.String(), strings.ToLower(req.Text))
		},
		func(p store.Pin) bool {
			return len(p.Swarm.Path) > 0 && slices.Contains([]string{req.Path, resolved}, string(p.Swarm.Path))
		},
		func(p store.Pin) bool {
			return p.Swarm.Alias.Link != "" && slices.Contains([]string{p.Name, p.Swarm.Alias.Link}, req.Text)
		},
		func(p store.Pin) bool { return strings.EqualFold(p.Name, req.Text) },
	} {
		for _, p := range pins {
			if p.Swarm != nil && req.Text != "" && is(p) {
				found = append(found, p)
			}
		}
		if len(found) > 0 {
			break
		}
	}
	return found
}

func (l *local) leave(_ context.Context, req leaveRequest, _ streams) (Swarm, error) {
	if t, err := link.ParseTree(req.Text); err == nil {
		if t, err = l.withOwner(t, false); err != nil {
			return Swarm{}, err
		}
		req.trees = t.Readings()
	}
	pins, err := l.store.Pins()
	switch found := req.matches(pins); {
	case err != nil:
		return Swarm{}, err
	case len(found) == 0:
		return Swarm{}, fault.NotFound.Errorf("this home is in no such swarm; see `peer swarms`")
	case len(found) > 1:
		return Swarm{}, fault.Usage.Errorf("that names %d swarms; give the topic of one, as `peer swarms` shows it", len(found))
	default:
		left := describeRecord(found[0], wire.Contact{})
		left.Ticket = ""
		return left, l.exit(found[0].Swarm.Topic)
	}
}
