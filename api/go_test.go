package api

import (
	"flag"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"reflect"
	"slices"
	"strings"
	"testing"

	"crosspatch/internal/testenv"
)

var update = flag.Bool("update", false, "add new names to api/go.txt")

func TestPromisedGoNames(t *testing.T) {
	var paths, lines []string
	for _, p := range publicPackages(t) {
		paths = append(paths, p.ImportPath)
	}
	compiled := compile(t, paths)
	for _, path := range paths {
		p, err := compiled.Import(path)
		if err != nil {
			t.Fatal(err)
		}
		l := listing{t: t, of: p, public: paths}
		for _, name := range p.Scope().Names() {
			if token.IsExported(name) {
				l.object(p.Scope().Lookup(name))
			}
		}
		lines = append(lines, l.lines...)
	}
	testenv.Promised(t, "go.txt", lines, *update)
}

func compile(t *testing.T, paths []string) types.Importer {
	list := exec.Command("go", append([]string{"list", "-export", "-f", "{{.Export}}"}, paths...)...)
	list.Stderr = t.Output()
	out, err := list.Output()
	if err != nil {
		t.Fatal(err)
	}
	files := strings.Split(string(out), "\n")
	return importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(files[slices.Index(paths, path)])
	})
}

// listing gives one line for each fact about a package that another program can come to depend on.
type listing struct {
	t      *testing.T
	of     *types.Package
	public []string
	lines  []string
}

func (l *listing) add(format string, values ...any) {
	l.lines = append(l.lines, strings.TrimPrefix(l.of.Path(), module+"/")+" "+fmt.Sprintf(format, values...))
}

func (l *listing) object(object types.Object) {
	switch name := object.Name(); object := object.(type) {
	case *types.Const:
		l.add("%s const %s = %s", name, l.text(object.Type()), object.Val().ExactString())
	case *types.Var:
		l.add("%s var %s", name, l.text(object.Type()))
	case *types.Func:
		l.add("%s %s", name, l.text(object.Type()))
	case *types.TypeName:
		if named, ok := object.Type().(*types.Named); ok {
			l.named(name, named)
		} else {
			l.add("%s type = %s", name, l.text(types.Unalias(object.Type())))
		}
	}
}

func (l *listing) named(name string, named *types.Named) {
	switch shape := named.Underlying().(type) {
	case *types.Interface:
		l.methodsRequired(name, shape)
		return
	case *types.Struct:
		l.fields(name, shape)
	default:
		l.add("%s type %s", name, l.text(shape))
	}
	for method := range types.NewMethodSet(types.NewPointer(named)).Methods() {
		if method := method.Obj(); method.Exported() {
			kind := "method"
			if types.NewMethodSet(named).Lookup(l.of, method.Name()) == nil {
				kind = "pointer method"
			}
			l.add("%s.%s %s%s", name, method.Name(), kind, l.signature(method.Type().(*types.Signature)))
		}
	}
}

func (l *listing) fields(name string, shape *types.Struct) {
	l.add("%s type struct", name)
	open := true
	for i := range shape.NumFields() {
		field := shape.Field(i)
		if !field.Exported() {
			open = false
			continue
		}
		line := "field " + l.text(field.Type())
		if field.Embedded() {
			line = "embedded " + line
		}
		for _, key := range []string{"json", "yaml"} {
			if tag, ok := reflect.StructTag(shape.Tag(i)).Lookup(key); ok {
				line += fmt.Sprintf(" %s:%q", key, tag)
			}
		}
		l.add("%s.%s %s", name, field.Name(), line)
	}
	if open && types.Comparable(shape) {
		l.add("%s is comparable", name)
	}
}

// methodsRequired puts an interface on one line, because one more method would break those who implement it.
// For one that only its own package can implement, it lists the types that do.
func (l *listing) methodsRequired(name string, shape *types.Interface) {
	var methods []string
	sealed := false
	for method := range shape.Methods() {
		if method.Exported() {
			methods = append(methods, method.Name()+l.signature(method.Signature()))
		} else {
			sealed, methods = true, append(methods, "sealed")
		}
	}
	l.add("%s type interface { %s }", name, strings.Join(methods, "; "))
	for _, other := range l.of.Scope().Names() {
		object, isType := l.of.Scope().Lookup(other).(*types.TypeName)
		if sealed && isType && object.Exported() && other != name && types.Implements(object.Type(), shape) {
			l.add("%s implements %s", other, name)
		}
	}
}

// signature leaves out the names of parameters, which may change.
func (l *listing) signature(s *types.Signature) string {
	list := func(tuple *types.Tuple) (texts []string) {
		for v := range tuple.Variables() {
			texts = append(texts, l.text(v.Type()))
		}
		return texts
	}
	in, out := list(s.Params()), list(s.Results())
	if last := len(in) - 1; s.Variadic() {
		in[last] = "..." + strings.TrimPrefix(in[last], "[]")
	}
	results := strings.Join(out, ", ")
	if len(out) > 1 {
		results = "(" + results + ")"
	}
	return strings.TrimSpace("(" + strings.Join(in, ", ") + ") " + results)
}

// text writes a type, and refuses one that would extend the promise to what we do not export or do not control.
func (l *listing) text(kind types.Type) string {
	switch kind := kind.(type) {
	case *types.Signature:
		return "func" + l.signature(kind)
	case *types.Pointer:
		return "*" + l.text(kind.Elem())
	case *types.Slice:
		return "[]" + l.text(kind.Elem())
	case *types.Named:
		if object := kind.Obj(); object.Pkg() != nil && !object.Exported() {
			l.t.Errorf("%s shows the unexported type %s", l.of.Path(), kind)
		}
	}
	return types.TypeString(kind, func(p *types.Package) string {
		top, _, _ := strings.Cut(p.Path(), "/")
		if (top == module || strings.Contains(top, ".")) && !slices.Contains(l.public, p.Path()) {
			l.t.Errorf("%s shows %s, which is neither public nor in the standard library", l.of.Path(), kind)
		}
		if p == l.of {
			return ""
		}
		return p.Name()
	})
}
