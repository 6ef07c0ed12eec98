// Package api tests the public Go packages. The lists beside it hold every interface that is promised.
package api

import (
	"go/ast"
	"go/doc"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"crosspatch/internal/testenv"
)

const module = "crosspatch"

// publicPackages reads the sources itself, so that go test's cache sees each change to them.
func publicPackages(t *testing.T) (packages []*doc.Package) {
	root, positions, folders := testenv.Root(t), token.NewFileSet(), map[string][]*ast.File{}
	err := fs.WalkDir(os.DirFS(root), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if base := entry.Name(); entry.IsDir() && (base == "internal" || base == "testdata" || name != "." && base[0] == '.') {
			return fs.SkipDir
		}
		if path.Ext(name) == ".go" {
			var file *ast.File
			file, err = parser.ParseFile(positions, filepath.Join(root, name), nil, parser.ParseComments)
			folders[path.Dir(name)] = append(folders[path.Dir(name)], file)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	for folder, files := range folders {
		p, err := doc.NewFromFiles(positions, files, path.Join(module, folder))
		if err != nil {
			t.Fatal(err)
		}
		if p.Name != "main" && len(p.Filenames) > 0 {
			packages = append(packages, p)
		}
	}
	slices.SortFunc(packages, func(a, b *doc.Package) int { return strings.Compare(a.ImportPath, b.ImportPath) })
	return packages
}

func TestPublicPackagesAreDocumented(t *testing.T) {
	for _, p := range publicPackages(t) {
		comments := map[string]string{"the package": p.Doc}
		examples, values, functions := p.Examples, slices.Concat(p.Consts, p.Vars), p.Funcs
		for _, kind := range p.Types {
			comments[kind.Name] = kind.Doc
			examples = append(examples, kind.Examples...)
			values = slices.Concat(values, kind.Consts, kind.Vars)
			functions = slices.Concat(functions, kind.Funcs, kind.Methods)
		}
		for _, function := range functions {
			comments[strings.TrimPrefix(function.Recv+"."+function.Name, ".")] = function.Doc
			examples = append(examples, function.Examples...)
		}
		for _, group := range values {
			for _, spec := range group.Decl.Specs {
				value := spec.(*ast.ValueSpec)
				comments[value.Names[0].Name] = group.Doc + value.Doc.Text()
			}
		}
		for name, comment := range comments {
			if comment == "" {
				t.Errorf("%s: %s has no comment", p.ImportPath, name)
			}
		}
		if !slices.ContainsFunc(examples, func(example *doc.Example) bool { return example.Output != "" }) {
			t.Errorf("%s has no example whose output is checked", p.ImportPath)
		}
	}
}
