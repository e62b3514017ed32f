package githelper

import (
	"context"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/node/internal/gittree"
)

// update is what a push asks of one ref.
type update struct {
	name    string
	to      gittree.ID // zero deletes
	drops   bool       // history that the ref had
	refusal string     // in git's own words where it has them, so that it adds its advice
}

func (h *helper) push(ctx context.Context, specs []string) error {
	if shallow, err := h.local.run(ctx, nil, "rev-parse", "--is-shallow-repository"); err != nil {
		return err
	} else if shallow == "true" {
		return fault.Refused.Errorf("the local repository is shallow, so nobody could clone what it pushes; run `git fetch --unshallow` first")
	}
	updates, tips, err := h.judge(ctx, specs)
	if err != nil {
		return err
	}
	if h.atomic && slices.ContainsFunc(updates, func(u update) bool { return u.refusal != "" }) {
		for i, u := range updates {
			if u.refusal == "" {
				updates[i].refusal = "atomic push failed"
			}
		}
	} else if !h.dryRun && !maps.Equal(tips, h.refs.Tips) {
		if err := h.send(ctx, tips, slices.ContainsFunc(updates, func(u update) bool { return u.drops && u.refusal == "" })); err != nil {
			return err
		}
	}
	for _, u := range updates {
		if u.refusal == "" {
			h.say("ok", u.name)
		} else {
			h.say("error", u.name, u.refusal)
		}
	}
	return nil
}

// judge decides each [+]source:ref, and returns the tips that result.
func (h *helper) judge(ctx context.Context, specs []string) (updates []update, tips map[string]gittree.ID, _ error) {
	var sources strings.Builder
	for _, spec := range specs {
		if source := strings.TrimPrefix(spec[:max(0, strings.LastIndex(spec, ":"))], "+"); source != "" {
			sources.WriteString(source + "\n")
		}
	}
	out, err := h.local.run(ctx, strings.NewReader(sources.String()), "cat-file", "--batch-check=%(objectname) %(objecttype)")
	if err != nil {
		return nil, nil, err
	}
	found := strings.Split(out, "\n")
	tips = map[string]gittree.ID{}
	maps.Copy(tips, h.refs.Tips)
	for _, spec := range specs {
		spec, forced := strings.CutPrefix(spec, "+")
		colon := strings.LastIndex(spec, ":")
		u := update{name: spec[colon+1:]}
		if colon > 0 && len(found) > 0 {
			text, kind, _ := strings.Cut(found[0], " ")
			id, ok := gittree.ParseID(text)
			if u.to, found = id, found[1:]; !ok || kind == "missing" {
				u.refusal = "no such object here"
			} else if kind != "commit" && strings.HasPrefix(u.name, gittree.Branches) {
				u.refusal = "a branch must point at a commit"
			}
		}
		if u.refusal == "" {
			if u.refusal, u.drops, err = h.objection(ctx, u, forced); err != nil {
				return nil, nil, err
			}
		}
		if updates = append(updates, u); u.refusal == "" && u.to == (gittree.ID{}) {
			delete(tips, u.name)
		} else if u.refusal == "" {
			tips[u.name] = u.to
		}
	}
	h.refuseClashes(updates, tips)
	if len(tips) > gittree.MaxRefs {
		return nil, nil, gittree.ErrTooManyRefs
	}
	return updates, tips, nil
}

func (h *helper) objection(ctx context.Context, u update, forced bool) (refusal string, drops bool, _ error) {
	old, exists := h.refs.Tips[u.name]
	lease, leased := h.leases[u.name]
	switch {
	case !gittree.ValidName(u.name):
		return "a ref's name must look like refs/kind/name", false, nil
	case leased && lease != old && !forced:
		return "stale info", false, nil
	case !exists || old == u.to:
		return "", false, nil
	case u.to == gittree.ID{}:
		return "", true, nil
	}
	refusal = "already exists"
	if !strings.HasPrefix(u.name, "refs/tags/") {
		refusal = "fetch first"
		if _, held := h.local.resolve(ctx, old.String()+"^{object}"); held {
			forward, err := h.local.holds(ctx, "merge-base", "--is-ancestor", old.String(), u.to.String())
			if refusal = "non-fast forward"; forward {
				return "", false, nil
			} else if err != nil { // one is not a commit
				refusal = "needs force"
			}
		}
	}
	if forced || leased {
		refusal = ""
	}
	return refusal, true, context.Cause(ctx)
}

// refuseClashes refuses a new ref a/b beside a ref a, or the other way about, since git could not store both.
func (h *helper) refuseClashes(updates []update, tips map[string]gittree.ID) {
	clashes := map[string]string{}
	for name := range tips {
		for i, c := range name {
			if _, taken := tips[name[:i]]; c == '/' && taken {
				clashes[name], clashes[name[:i]] = name[:i], name
			}
		}
	}
	for i, u := range updates {
		if _, old := h.refs.Tips[u.name]; !old && clashes[u.name] != "" {
			updates[i].refusal = "cannot exist beside " + clashes[u.name]
			delete(tips, u.name)
		}
	}
}

// send makes tips the remote's. After a push that drops history, the objects that no ref needs go too, if
// the local repository has all that the refs do need: they may be a secret that was committed by mistake.
func (h *helper) send(ctx context.Context, tips map[string]gittree.ID, drops bool) error {
	c := gittree.Change{Refs: gittree.Refs{Head: h.chooseHead(ctx, tips), Tips: tips}}
	after, lacking, err := h.local.sort(ctx, slices.Collect(maps.Values(tips)))
	if err != nil {
		return err
	}
	var before []gittree.ID
	if c.Whole = drops && len(lacking) == 0; !c.Whole {
		if before, _, err = h.local.sort(ctx, slices.Collect(maps.Values(h.refs.Tips))); err != nil {
			return err
		}
	}
	objects, err := h.local.run(ctx, strings.NewReader(lines("", after)+lines("^", before)), "rev-list", "--objects", "--no-object-names", "--stdin")
	if err != nil {
		return err
	} else if objects != "" {
		objects += "\n"
	}
	var files string
	if c.Checkout = tips[c.Refs.Head] != h.refs.Tips[h.refs.Head]; c.Checkout && slices.Contains(after, tips[c.Refs.Head]) {
		if files, err = h.checkout(ctx, tips[c.Refs.Head]); err != nil {
			return err
		}
	}
	err = h.local.stream(ctx, strings.NewReader(objects+files), func(batch io.Reader) error {
		return h.remote.Update(ctx, c, batch)
	}, "cat-file", "--buffer", "--batch="+gittree.BatchFormat)
	if err == nil {
		h.refs = c.Refs
	}
	return err
}

// chooseHead keeps the default branch while it exists. Else it takes the local one, a customary one, or the first.
func (h *helper) chooseHead(ctx context.Context, tips map[string]gittree.ID) string {
	const customary = gittree.Branches + "main"
	local, _ := h.local.run(ctx, nil, "symbolic-ref", "--quiet", "HEAD") // there may be none
	for _, name := range append([]string{h.refs.Head, local, customary, gittree.Branches + "master"}, gittree.Refs{Tips: tips}.Names()...) {
		if _, ok := tips[name]; ok && strings.HasPrefix(name, gittree.Branches) {
			return name
		}
	}
	return customary
}

// checkout returns the lines that have cat-file send the files of a commit. Submodules are left out.
func (h *helper) checkout(ctx context.Context, commit gittree.ID) (string, error) {
	out, err := h.local.run(ctx, nil, "ls-tree", "-r", "-z", "--full-tree", commit.String())
	var b strings.Builder
	for entry := range strings.SplitSeq(out, "\x00") {
		about, path, _ := strings.Cut(entry, "\t")
		if words := strings.Fields(about); len(words) == 3 && words[1] == "blob" {
			id, _ := gittree.ParseID(words[2])
			b.WriteString(gittree.CheckoutLine(id, words[0], path) + "\n")
		}
	}
	return b.String(), err
}
