//go:build unix

package contract

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/peer/peer/internal/testgen"
)

const module = "github.com/peer/peer/"

var library = regexp.MustCompile(`^(merkle|node|sim)(/|$)`)

// api lists what another module can use, with the internal types that it reaches through an alias, a field or a result.
type api struct {
	lines []string
	seen  map[*types.TypeName]bool
}

func (a *api) add(format string, args ...any) {
	a.lines = append(a.lines, fmt.Sprintf(format, args...))
}

func name(o types.Object) string {
	if o.Pkg() == nil {
		return o.Name()
	}
	return strings.TrimPrefix(o.Pkg().Path(), module) + "." + o.Name()
}

// text leaves out the names of parameters, which may change. It lists the types that it meets.
func (a *api) text(t types.Type) string {
	switch t := types.Unalias(t).(type) {
	case *types.Named:
		if o := t.Obj(); o.Pkg() != nil && strings.HasPrefix(o.Pkg().Path(), module) {
			a.named(t.Origin())
		}
		var args []string
		for arg := range t.TypeArgs().Types() {
			args = append(args, a.text(arg))
		}
		return name(t.Obj()) + strings.TrimSuffix(fmt.Sprint(args), "[]")
	case *types.Pointer:
		return "*" + a.text(t.Elem())
	case *types.Slice:
		return "[]" + a.text(t.Elem())
	case *types.Array:
		return fmt.Sprintf("[%d]%s", t.Len(), a.text(t.Elem()))
	case *types.Map:
		return fmt.Sprintf("map[%s]%s", a.text(t.Key()), a.text(t.Elem()))
	case *types.Signature:
		return "func" + a.tuple(t.Params(), t.Variadic()) + strings.TrimSuffix(" "+a.tuple(t.Results(), false), " ()")
	default:
		return types.TypeString(t, (*types.Package).Name)
	}
}

func (a *api) tuple(vars *types.Tuple, variadic bool) string {
	var all []string
	for v := range vars.Variables() {
		all = append(all, a.text(v.Type()))
	}
	if last := len(all) - 1; variadic {
		all[last] = "..." + all[last][len("[]"):]
	}
	return "(" + strings.Join(all, ", ") + ")"
}

func (a *api) named(t *types.Named) {
	if a.seen[t.Obj()] {
		return
	}
	a.seen[t.Obj()] = true
	switch under := t.Underlying().(type) {
	case *types.Struct:
		a.add("%s struct", name(t.Obj()))
		if types.Comparable(t) {
			a.add("%s is comparable", name(t.Obj()))
		}
		a.fields(name(t.Obj()), under)
	case *types.Interface: // the count, since one more method would break those who implement it
		a.add("%s interface of %d", name(t.Obj()), under.NumMethods())
	default:
		a.add("%s %s", name(t.Obj()), a.text(under))
	}
	for _, receiver := range []types.Type{t, types.NewPointer(t)} {
		for m := range types.NewMethodSet(receiver).Methods() {
			if m.Obj().Exported() && (receiver == t || types.NewMethodSet(t).Lookup(nil, m.Obj().Name()) == nil) {
				a.add("%s.%s %s, on %s", name(t.Obj()), m.Obj().Name(), a.text(m.Type()), map[bool]string{true: "a value", false: "a pointer"}[receiver == t])
			}
		}
	}
}

func (a *api) fields(owner string, s *types.Struct) {
	for i := range s.NumFields() {
		f := s.Field(i)
		if inner, ok := f.Type().Underlying().(*types.Struct); ok && f.Embedded() && !f.Exported() {
			a.fields(owner, inner)
		} else if f.Exported() {
			a.add("%s.%s %s", owner, f.Name(), a.text(f.Type()))
			for _, format := range []string{"json", "toml"} {
				if key, _, _ := strings.Cut(reflect.StructTag(s.Tag(i)).Get(format), ","); key != "" {
					a.add("%s.%s is %q in %s", owner, f.Name(), key, format)
				}
			}
		}
	}
}

func TestTheLibrary(t *testing.T) {
	compiled := map[string]string{}
	for line := range strings.Lines(output(t, "go", "list", "-export", "-deps", "-f", "{{.ImportPath}} {{.Export}}", module+"merkle/...", module+"node/...", module+"sim/...")) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		compiled[path] = file
	}
	packages := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(compiled[path]) })
	a := &api{seen: map[*types.TypeName]bool{}}
	for path := range compiled {
		if rest, ours := strings.CutPrefix(path, module); !ours || !library.MatchString(rest) || strings.Contains(rest, "/internal") {
			continue
		}
		scope := testgen.Must(packages.Import(path)).Scope()
		for _, each := range scope.Names() {
			if !token.IsExported(each) {
				continue
			}
			switch o := scope.Lookup(each).(type) {
			case *types.TypeName:
				if text := a.text(o.Type()); o.IsAlias() {
					a.add("%s = %s", name(o), text)
				}
			case *types.Const:
				a.add("%s const %s", name(o), a.text(o.Type()))
			default:
				a.add("%s %s", name(o), a.text(o.Type()))
			}
		}
	}
	checkNameable(t, a.lines)
	hold(t, "library.txt", a.lines)
}

var internalType = regexp.MustCompile(`[a-z/]*internal/[\w/]+\.\w+`)

// checkNameable fails if a public signature has an internal type that no public package has an alias for.
func checkNameable(t *testing.T, lines []string) {
	aliased := map[string]bool{}
	for _, line := range lines {
		_, target, _ := strings.Cut(line, " = ")
		aliased[target] = true
	}
	for _, line := range lines {
		if owner, rest, _ := strings.Cut(line, " "); !internalType.MatchString(owner) {
			for _, used := range internalType.FindAllString(rest, -1) {
				if !aliased[used] {
					t.Errorf("%s uses %s, which another module cannot name; give it an alias", owner, used)
				}
			}
		}
	}
}
