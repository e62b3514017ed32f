package gittree

import (
	"bytes"
	"compress/zlib"
	"context"
	"io"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/merkle/hashtree"
)

// ErrNoRepository reports a tree of some other kind.
var ErrNoRepository = fault.Usage.Errorf("that link has no git repository in it, for it has no .git folder; `peer ls` shows what it has")

const (
	atOnce       = 32       // blocks that are waited for together
	maxSmallFile = 64 << 10 // of a ref, or of a tag that is peeled
	maxRefDirs   = 1 << 16  // which a few blocks could otherwise unfold into without end
)

// folder is a listing by name. It is nil for a folder that is not there.
type folder map[string]hashtree.Link

// Repo is one state of a repository. The zero Repo has nothing in it.
type Repo struct {
	reader            hashtree.Reader
	top, git, objects folder
}

// Open reads the top of the repository at root, which has been resolved.
func Open(ctx context.Context, reader hashtree.Reader, root hashtree.Link) (r Repo, err error) {
	r.reader = reader
	if r.top, err = r.list(ctx, root); err != nil {
		return r, err
	}
	if r.git, err = r.list(ctx, r.top[".git"]); err != nil {
		return r, err
	} else if r.git == nil {
		return r, ErrNoRepository
	}
	r.objects, err = r.list(ctx, r.git["objects"])
	return r, err
}

func (r Repo) list(ctx context.Context, dir hashtree.Link) (folder, error) {
	if dir.Type != hashtree.Dir {
		return nil, nil
	}
	links, err := r.reader.List(ctx, dir)
	f := make(folder, len(links))
	for _, l := range links {
		f[l.Name] = l
	}
	return f, err
}

// small returns a file's content, or nil if it is not a small file.
func (r Repo) small(ctx context.Context, l hashtree.Link) ([]byte, error) {
	if l.Type != hashtree.Blob || l.Size == 0 || l.Size > maxSmallFile {
		return nil, nil
	}
	stored, err := r.reader.Source.Get(ctx, l.Hash)
	if err != nil {
		return nil, err
	}
	return l.Open(nil, stored)
}

// eachAtOnce calls do with 0 to n-1, so that their waits for blocks overlap.
func eachAtOnce(ctx context.Context, n int, do func(ctx context.Context, i int) error) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(atOnce)
	for i := range n {
		group.Go(func() error {
			if ctx.Err() != nil {
				return context.Cause(ctx)
			}
			return do(ctx, i)
		})
	}
	return group.Wait()
}

// Refs reads the refs. Like git, it passes over any with a bad name or content.
func (r Repo) Refs(ctx context.Context) (Refs, error) {
	refs := Refs{Tips: map[string]ID{}, Peeled: map[string]ID{}}
	head, err := r.small(ctx, r.git["HEAD"])
	if err != nil {
		return refs, err
	}
	if name, ok := strings.CutPrefix(strings.TrimSpace(string(head)), "ref: "); ok && ValidName(name) {
		refs.Head = name
	}
	files, err := r.refFiles(ctx)
	if err != nil {
		return refs, err
	}
	tips := make([]ID, len(files))
	err = eachAtOnce(ctx, len(files), func(ctx context.Context, i int) error {
		text, err := r.small(ctx, files[i])
		if id, ok := ParseID(strings.TrimSpace(string(text))); ok {
			tips[i] = id
		}
		return err
	})
	for i, tip := range tips {
		if tip != (ID{}) {
			refs.Tips[files[i].Name] = tip
		}
	}
	return refs, err
}

// refFiles returns the files below .git/refs under their full names. A name with slashes may be one entry or several folders.
func (r Repo) refFiles(ctx context.Context) (files []hashtree.Link, _ error) {
	dirs := []hashtree.Link{r.git["refs"]}
	for i, seen := 0, 0; i < len(dirs); i++ {
		entries, err := r.list(ctx, dirs[i])
		if err != nil {
			return nil, err
		}
		for name, l := range entries {
			switch l.Name = dirs[i].Name + "/" + name; {
			case l.Type == hashtree.Dir && len(l.Name) < maxRefName:
				dirs = append(dirs, l)
			case ValidName(l.Name):
				files = append(files, l)
			}
		}
		if seen += len(entries); len(files) > MaxRefs || seen > MaxRefs+maxRefDirs {
			return nil, ErrTooManyRefs
		}
	}
	slices.SortStableFunc(files, func(a, b hashtree.Link) int { return strings.Compare(a.Name, b.Name) })
	return files, nil
}

// Peel notes in refs what each annotated tag points at, without which git does not fetch a new tag unasked. It passes over packed tags.
func (r Repo) Peel(ctx context.Context, refs Refs) error {
	var (
		names []string
		ids   []ID
	)
	for name, id := range refs.Tips {
		if strings.HasPrefix(name, "refs/tags/") {
			names, ids = append(names, name), append(ids, id)
		}
	}
	files, err := r.find(ctx, ids)
	if err != nil {
		return err
	}
	targets := make([]ID, len(ids))
	err = eachAtOnce(ctx, len(ids), func(ctx context.Context, i int) error {
		object, err := r.small(ctx, files[ids[i]])
		targets[i] = tagTarget(object)
		return err
	})
	for i, target := range targets {
		if target != (ID{}) {
			refs.Peeled[names[i]] = target
		}
	}
	return err
}

var tagStart = regexp.MustCompile(`^tag \d+\x00object ([0-9a-f]{40})\ntype (?:commit|tree|blob)\n`)

// tagTarget returns what a loose object points at if it is a tag, and not one of another tag.
func tagTarget(object []byte) (id ID) {
	z, err := zlib.NewReader(bytes.NewReader(object))
	if err != nil {
		return id
	}
	start, _ := io.ReadAll(io.LimitReader(z, 128)) // a damaged one does not match, or is refused by git
	if m := tagStart.FindSubmatch(start); m != nil {
		id, _ = ParseID(string(m[1]))
	}
	return id
}
