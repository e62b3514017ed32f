package route

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/peer/peer/merkle/hppr"
)

// The headers of conditions. Any record may have any number, and counts only while all hold.
const (
	conditionPrefix = "Condition-"

	IfAuthority  = conditionPrefix + AuthorityKey // a group and the key that it must resolve to
	IfNameKey    = conditionPrefix + NameKey      // a name and its lasting key
	IfCurrentKey = conditionPrefix + CurrentKey   // a name and one of its working keys
	IfState      = conditionPrefix + State        // a state, and one signer's address that must have it
)

const maxConditionDepth = 8

type condition struct {
	kind, subject string
	key           hppr.Verifier
	address       hppr.Address
}

func parseCondition(h hppr.Header) (c condition, err error) {
	c.kind = h.Name
	i := strings.LastIndexByte(h.Value, ' ')
	switch h.Name {
	case IfAuthority, IfNameKey, IfCurrentKey:
		c.subject = h.Value[:max(i, 0)]
		if c.key, err = hppr.ParseVerifier(h.Value[i+1:]); err == nil && h.Name == IfAuthority {
			err = hppr.CheckGroup(c.subject)
		} else if err == nil {
			_, err = NameAt(c.subject)
		}
	case IfState:
		var where string
		c.subject, where, _ = strings.Cut(h.Value, " ")
		if c.address, err = hppr.ParseAddress(where); err == nil && c.address.Signer.IsZero() {
			err = errors.New("its address names no signer")
		}
	default:
		err = errors.New("it is of no known kind")
	}
	if err != nil {
		return c, fmt.Errorf("its %.40s: %w", h.Name, err)
	}
	return c, nil
}

// holds checks a packet's conditions by the public records alone, so that every client comes to the same answer.
func (l *lookup) holds(ctx context.Context, p *hppr.Packet) error {
	conditions := slices.DeleteFunc(slices.Clone(p.Extra), func(h hppr.Header) bool { return !strings.HasPrefix(h.Name, conditionPrefix) })
	if len(conditions) > 0 && (slices.Contains(l.checking, p.Hash()) || len(l.checking) == maxConditionDepth) {
		return errors.New("its conditions depend on themselves, or go too deep")
	}
	l.checking = append(l.checking, p.Hash())
	defer func() { l.checking = l.checking[:len(l.checking)-1] }()
	for _, h := range conditions {
		c, err := parseCondition(h)
		if err != nil {
			return err
		}
		if met, err := l.meets(ctx, c); err != nil {
			return fmt.Errorf("its %s cannot be checked: %s", h.Name, err.Error()) // and so fails, whatever the kind of that error
		} else if !met {
			return fmt.Errorf("its %s for %s no longer holds", h.Name, c.subject)
		}
	}
	return nil
}

func (l *lookup) meets(ctx context.Context, c condition) (bool, error) {
	switch c.kind {
	case IfAuthority:
		a, err := l.anchor(ctx, c.subject, false)
		return slices.Contains(a.keys, c.key), err
	case IfState:
		a, err := l.anchor(ctx, c.address.Group, false)
		var p *hppr.Packet
		if err == nil {
			p, err = l.get(ctx, a.Endpoint, c.address)
		}
		return err == nil && slices.Equal(p.Extra.All(State), []string{c.subject}), err
	default:
		n, err := l.name(ctx, c.subject, false)
		return c.kind == IfNameKey && n.NameKey == c.key || c.kind == IfCurrentKey && slices.Contains(n.CurrentKeys, c.key), err
	}
}
